import { TRACE, type CallOptions } from '../../core/messages/connection';
import type { Id } from '../../core/messages/id';
import { cancelledError } from '../../core/messages/refusals';
import { failure, type MessageResponse } from '../../core/messages/response';
import type { StreamReader, StreamSource } from '../../core/streams/stream-reader';
import type { Outgoing } from '../json';
import type { OutgoingMessage } from '../protocol';
import { RemoteCalls } from '../remote-calls';
import { checkedEnd, creditedSource, noStreams, STREAM_WINDOW } from '../streams';
import type { Endpoint } from './endpoint';

/** A writer may count its window in UTF-16 units, each of which takes up to 3 bytes. */
const MOST_UNREAD_BYTES = 3 * STREAM_WINDOW.bytes;

/** What a server may answer without having looked at what is asked of it. */
const BLIND_REFUSALS = ['UNAVAILABLE', 'OVERLOADED', 'TOO_LARGE', 'CANCELLED', 'TIMEOUT'];

export const CALL_OPTIONS = ['meta', 'signal', 'timeout'];

/** A call that a carrier has taken. */
export interface SentCall {
  readonly callId: number;
  /** What it was written to, which alone may answer it. `undefined` while it is held back. */
  readonly line: object | undefined;
  /** Its answer is no longer wanted. */
  cancel(): void;
  /** Its stream's reader has taken so many more items. */
  grant(items: number): void;
}

/** Takes a caller's messages to the other end. */
export interface Carrier {
  /** Whether a trace may be added to a call unasked. */
  readonly takesTrace: boolean;
  /** Throws what keeps the call from going. */
  send(message: OutgoingMessage, timeout: number): SentCall;
  /** Returns false if it cannot take the message. Throws what is the sender's fault. */
  push(message: OutgoingMessage): boolean;
}

/** What is known of the end that answers. */
export interface Answerer {
  readonly line: object;
  /** Whether it may be a server from before there were streams. */
  readonly mayLackStreams: boolean;
}

interface OpenStream {
  reader: StreamReader;
  received: number;
}

/** Sends messages, and waits for their answers and items. A client's outlasts its connections. */
export class Caller {
  readonly #endpoint: Endpoint;
  readonly #carrier: Carrier;
  readonly #calls: RemoteCalls<SentCall>;
  readonly #streams = new Map<number, OpenStream>();

  constructor(endpoint: Endpoint, carrier: Carrier) {
    this.#endpoint = endpoint;
    this.#carrier = carrier;
    this.#calls = new RemoteCalls(endpoint, (_, sent) => sent?.cancel());
  }

  get isClosed(): boolean {
    return this.#calls.isClosed;
  }

  get isWaiting(): boolean {
    return this.#calls.isWaiting;
  }

  call(
    id: unknown,
    payload: unknown,
    options?: CallOptions,
    verb?: 'publish',
  ): Promise<MessageResponse> {
    return this.#calls.start(id, payload, options, (message, callId) =>
      this.#transmit(message, options, callId, verb),
    );
  }

  /** A stream is a call without a deadline, whose items come ahead of its answer. */
  open(reader: StreamReader, id: unknown, payload: unknown, options?: CallOptions): StreamSource {
    const stream: OpenStream = { reader, received: 0 };
    let callId = 0;
    const ended = this.#calls.start(
      id,
      payload,
      { meta: options?.meta, timeout: Infinity },
      (message, number) => {
        this.#streams.set((callId = number), stream);
        return this.#transmit(message, options, number, 'stream');
      },
    );
    void ended.then((response) => {
      this.#streams.delete(callId);
      reader.end(checkedEnd(response, stream.received));
    });
    return creditedSource(
      (items) => this.#calls.receiptOf(callId)?.grant(items),
      () => this.#calls.abandon(callId, failure(cancelledError())),
    );
  }

  notify(id: Id, payload: unknown): boolean {
    return this.#carrier.push({ id, payload, meta: undefined });
  }

  onItem({ line }: Answerer, callId: number, item: unknown, bytes: number): void {
    const stream = this.#streams.get(callId);
    // A stream that has lost an item takes no later one.
    if (!stream || this.#calls.receiptOf(callId)?.line !== line) return;
    const { reader } = stream;
    if (reader.unread > STREAM_WINDOW.items || reader.unreadBytes > MOST_UNREAD_BYTES) {
      const problem = 'The other side sent more items than it had credit for';
      return this.#calls.abandon(callId, failure('OVERLOADED', problem));
    }
    stream.received++;
    reader.push(item, bytes);
  }

  onAnswer(from: Answerer, callId: number, response: MessageResponse): void {
    if (this.#calls.receiptOf(callId)?.line !== from.line) return;
    if (response.ok || !this.#streams.has(callId)) return this.#calls.settle(callId, response);
    const { code } = response.error;
    // An item that is too large to read ends its stream, whose writer has yet to learn of that.
    if (code === 'TOO_LARGE') return this.#calls.abandon(callId, response);
    // A server without streams gives the request to its hooks and fallback, which may say anything.
    const isMisunderstood = !BLIND_REFUSALS.includes(code) && from.mayLackStreams;
    this.#calls.settle(callId, isMisunderstood ? noStreams() : response);
  }

  /** The open calls that were written to a line, or that are held back, oldest first. */
  callsOn(line: object | undefined): SentCall[] {
    return this.#calls.receipts().filter((sent) => sent.line === line);
  }

  ended(calls: SentCall[]): Promise<unknown> {
    return Promise.all(calls.map(({ callId }) => this.#calls.ended(callId)));
  }

  /** No answer can come. */
  fail(calls: SentCall[], response: MessageResponse): void {
    for (const { callId } of calls) this.#calls.settle(callId, response);
  }

  endStreamsOn(line: object, last: MessageResponse): void {
    for (const callId of this.#streams.keys())
      if (this.#calls.receiptOf(callId)?.line === line) this.#calls.abandon(callId, last);
  }

  /** Takes the messages that `send` sends, even during a close. */
  admit<Result>(send: () => Result): Result {
    return this.#calls.admit(send);
  }

  /** Refuses new calls and waits for the others. Those that outlast the timeout are cancelled. */
  close(timeout: number): Promise<void> {
    return this.#calls.close({ timeout });
  }

  #transmit(
    { id, payload, meta }: Outgoing,
    options: CallOptions | undefined,
    callId: number,
    verb: OutgoingMessage['verb'],
  ): SentCall {
    const window = verb === 'stream' ? STREAM_WINDOW : undefined;
    const message = { id, payload, meta: this.#traced(meta, options), callId, verb, window };
    return this.#carrier.send(message, options?.timeout ?? this.#calls.timeout);
  }

  #traced(own: Outgoing['meta'], options: CallOptions | undefined): Outgoing['meta'] {
    const observers = this.#endpoint.backend?.observers;
    if ((!observers?.length && !options?.[TRACE]) || !this.#carrier.takesTrace) return own;
    const traces = observers?.map((each) => each.traceMeta?.()) ?? [];
    const meta = Object.assign({}, ...traces, options?.[TRACE], own) as Record<string, string>;
    return Object.keys(meta).length > 0 ? meta : own;
  }
}
