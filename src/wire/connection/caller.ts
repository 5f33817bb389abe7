import type { CallOptions } from '../../core/messages/connection';
import type { DispatchOptions } from '../../core/messages/dispatcher';
import type { Id } from '../../core/messages/id';
import { expectedError, internalError, type MessageError } from '../../core/messages/message-error';
import { cancelledError } from '../../core/messages/refusals';
import { failure, type MessageResponse } from '../../core/messages/response';
import { StreamReader, type StreamSource } from '../../core/streams/stream-reader';
import type { Frame } from '../framing/framing';
import type { Outgoing } from '../json';
import type { OutgoingMessage } from '../protocol';
import { RemoteCalls } from '../remote-calls';
import { checkedEnd, creditedSource, noStreams, STREAM_WINDOW } from '../streams';
import type { WireConnection } from './connection';
import { encodeMessage, isSendersFault } from './encoding';

interface OpenStream {
  reader: StreamReader;
  received: number;
}

/** A writer may count its window in UTF-16 units, each of which takes up to 3 bytes. */
const MOST_UNREAD_BYTES = 3 * STREAM_WINDOW.bytes;

/** What a server may answer without having looked at what is asked of it. */
const BLIND_REFUSALS = ['UNAVAILABLE', 'OVERLOADED', 'TOO_LARGE', 'CANCELLED', 'TIMEOUT'];

/** The half of a connection that sends messages, and waits for their answers and items. */
export class Caller {
  readonly calls: RemoteCalls;
  /** Whether the other end has shown that it knows what a stream is. */
  knowsStreams = false;
  readonly #connection: WireConnection;
  readonly #streams = new Map<number, OpenStream>();
  /** What a client holds back while its server does not read. A call that ends leaves it. */
  readonly #unsent = new Map<number | object, [Frame, OutgoingMessage]>();
  #unsentPushBytes = 0;

  constructor(connection: WireConnection) {
    const { timeout, meta } = connection.endpoint;
    this.#connection = connection;
    this.calls = new RemoteCalls({ timeout, meta }, (callId) => this.#abandon(callId));
  }

  call(
    id: unknown,
    payload: unknown,
    options?: CallOptions,
    verb?: 'publish',
  ): Promise<MessageResponse> {
    return this.calls.start(id, payload, options, (message, callId) =>
      this.#transmit(this.#traced(message, options), callId, verb),
    );
  }

  stream(id: unknown, payload: unknown, options?: DispatchOptions): StreamReader {
    return new StreamReader((reader) => this.open(reader, id, payload, options), options?.signal);
  }

  /** A stream is a call without a deadline, whose items come ahead of its answer. */
  open(
    reader: StreamReader,
    id: unknown,
    payload: unknown,
    options?: DispatchOptions,
  ): StreamSource {
    const stream: OpenStream = { reader, received: 0 };
    const { link } = this.#connection;
    let callId = 0;
    const ended = this.calls.start(
      id,
      payload,
      { meta: options?.meta, timeout: Infinity },
      (message, number) => {
        this.#streams.set((callId = number), stream);
        this.#transmit(this.#traced(message, options), number, 'stream');
      },
    );
    void ended.then((response) => {
      this.#streams.delete(callId);
      reader.end(checkedEnd(response, stream.received));
    });
    const cancel = (): void => this.calls.abandon(callId, failure(cancelledError()));
    if (link.exchanges) return { cancel, onTaken: () => link.exchanges?.proceed?.(callId) };
    return creditedSource(
      (items) => this.#connection.control({ type: 'credit', call: callId, items }),
      cancel,
    );
  }

  /** How many items of a stream have arrived and not been read. */
  unread(callId: number): number {
    return this.#streams.get(callId)?.reader.unread ?? 0;
  }

  onItem(callId: number, item: unknown, bytes: number): void {
    const stream = this.#streams.get(callId);
    // A stream that has lost an item takes no later one.
    if (!stream || !this.calls.has(callId)) return;
    const { reader } = stream;
    const isOverdrawn =
      reader.unread > STREAM_WINDOW.items || reader.unreadBytes > MOST_UNREAD_BYTES;
    if (isOverdrawn && !this.#connection.link.exchanges) {
      const problem = 'The other side sent more items than it had credit for';
      return this.calls.abandon(callId, failure('OVERLOADED', problem));
    }
    this.knowsStreams = true;
    stream.received++;
    reader.push(item, bytes);
  }

  onAnswer(callId: number, response: MessageResponse): void {
    if (response.ok || !this.#streams.has(callId)) this.calls.settle(callId, response);
    // An item that is too large to read ends its stream, whose writer has yet to learn of that.
    else if (response.error.code === 'TOO_LARGE') this.calls.abandon(callId, response);
    else this.calls.settle(callId, this.#isMisunderstood(response.error) ? noStreams() : response);
  }

  /** A frame that could not be read may have been an item of any open stream. */
  onUnreadable({ code, message, data }: MessageError): void {
    this.endStreams(failure(code, `The stream may have lost an item: ${message}`, data));
  }

  endStreams(last: MessageResponse): void {
    for (const callId of this.#streams.keys()) this.calls.abandon(callId, last);
  }

  /** Returns false if the link cannot take it. Throws what is the sender's fault. */
  push(id: Id, payload: unknown, meta?: Outgoing['meta']): boolean {
    const message = { id, payload, meta };
    return this.#send(this.#encode(message), message);
  }

  /** Sends what was held back. */
  proceed(): void {
    const { link } = this.#connection;
    for (const [key, [frame, message]] of this.#unsent) {
      if (link.isBackedUp) return;
      this.#unsent.delete(key);
      if (message.callId === undefined) this.#unsentPushBytes -= frame.length;
      link.write(frame, message);
    }
  }

  /** Hands every push that was held back to the link, which is about to end. */
  flush(): void {
    for (const [frame, message] of this.#unsent.values())
      this.#connection.link.write(frame, message);
    this.#unsent.clear();
  }

  fail(error: MessageError): void {
    this.#unsent.clear();
    this.calls.settleAll(failure(error));
    void this.calls.close({ timeout: 0 }, failure(error));
  }

  /** A server without streams gives the request to its hooks and fallback, which may say anything. */
  #isMisunderstood({ code }: MessageError): boolean {
    const connection = this.#connection;
    if (this.knowsStreams || !connection.peer.isServer || BLIND_REFUSALS.includes(code))
      return false;
    return connection.protocol.control?.({ type: 'pong' }) !== undefined;
  }

  #traced(message: Outgoing, options: CallOptions | undefined): Outgoing {
    const { endpoint, protocol, isPigeonhole } = this.#connection;
    const observers = endpoint.backend?.observers ?? [];
    if (observers.length === 0 && !options?.trace) return message;
    if (!(protocol.takesTrace?.(isPigeonhole) ?? true)) return message;
    const traces = observers.map((each) => each.traceMeta?.());
    const meta = Object.assign({}, ...traces, options?.trace, message.meta) as Record<
      string,
      string
    >;
    return Object.keys(meta).length > 0 ? { ...message, meta } : message;
  }

  #transmit({ id, payload, meta }: Outgoing, callId: number, verb: OutgoingMessage['verb']): void {
    const window = verb === 'stream' ? STREAM_WINDOW : undefined;
    const message = { id, payload, meta, callId, verb, window };
    if (!this.#send(this.#encode(message), message)) {
      throw expectedError('UNAVAILABLE', 'The connection cannot take the message');
    }
    this.#connection.adjustReading();
  }

  #encode(message: OutgoingMessage): Frame | undefined {
    try {
      return this.#connection.link.wrap(encodeMessage(this.#connection, message));
    } catch (error) {
      if (isSendersFault(error)) throw error;
      this.#connection.endpoint.report(error);
      if (message.callId !== undefined) throw internalError(error);
      return undefined;
    }
  }

  #send(frame: Frame | undefined, message: OutgoingMessage): boolean {
    const connection = this.#connection;
    if (frame === undefined || !connection.peer.isServer)
      return frame !== undefined && connection.push(frame);
    if (connection.isClosed) return false;
    if (this.#unsent.size === 0 && !connection.link.isBackedUp)
      connection.link.write(frame, message);
    else {
      if (message.callId === undefined) {
        if (this.#unsentPushBytes > connection.endpoint.limits.maxUnsentBytes) return false;
        this.#unsentPushBytes += frame.length;
      }
      this.#unsent.set(message.callId ?? message, [frame, message]);
    }
    return true;
  }

  #abandon(callId: number): void {
    const { link } = this.#connection;
    if (this.#unsent.delete(callId)) return;
    if (link.exchanges) link.exchanges.abort?.(callId);
    else this.#connection.control({ type: 'cancel', call: callId });
  }
}
