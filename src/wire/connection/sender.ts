import type { CallOptions } from '../../core/messages/connection';
import type { Id } from '../../core/messages/id';
import { expectedError, type MessageError } from '../../core/messages/message-error';
import { failure, type MessageResponse } from '../../core/messages/response';
import { StreamReader } from '../../core/streams/stream-reader';
import { Caller, type Answerer, type Carrier, type SentCall } from '../calls/caller';
import type { Control, OutgoingMessage } from '../protocol';
import type { Writer } from './writer';

class WrittenCall implements SentCall {
  readonly callId: number;
  readonly line: Writer;

  constructor(callId: number, line: Writer) {
    this.callId = callId;
    this.line = line;
  }

  cancel(): void {
    this.line.control({ type: 'cancel', call: this.callId });
  }

  grant(items: number): void {
    this.line.control({ type: 'credit', call: this.callId, items });
  }
}

/** How the handlers of a client's connection speak: through its caller, which outlasts the connection. */
export interface Voice {
  readonly caller: Caller;
  /** What `send` sends goes ahead of the messages that wait for this connection to be ready. */
  ahead<Result>(send: () => Result): Result;
}

/** The half of a connection that speaks first: its pushes, its calls and the streams that it reads. */
export class Sender implements Carrier, Answerer {
  readonly line: Writer;
  readonly #events: { onCall(): void };
  readonly #voice: Voice | undefined;
  #own: Caller | undefined;
  /** What new calls get, once none can be sent. */
  #silence: MessageResponse | undefined;
  /** Whether the other end has shown that it knows our extensions. */
  #isPigeonhole = false;
  #knowsStreams = false;

  constructor(line: Writer, events: { onCall(): void }, voice: Voice | undefined) {
    this.line = line;
    this.#events = events;
    this.#voice = voice;
  }

  get isWaiting(): boolean {
    return this.#callerIfAny?.isWaiting === true;
  }

  get takesTrace(): boolean {
    return this.line.codec.takesTrace(this.#isPigeonhole);
  }

  get mayLackStreams(): boolean {
    const { codec } = this.line;
    return codec.peer.isServer === true && !this.#knowsStreams && codec.hasWord('pong');
  }

  get #callerIfAny(): Caller | undefined {
    return this.#voice?.caller ?? this.#own;
  }

  #speak<Result>(send: (caller: Caller) => Result): Result {
    const voice = this.#voice;
    if (voice) return voice.ahead(() => send(voice.caller));
    return send((this.#own ??= new Caller(this.line.codec.endpoint, this)));
  }

  call(id: unknown, payload: unknown, options?: CallOptions): Promise<MessageResponse> {
    return this.#silence
      ? Promise.resolve(this.#silence)
      : this.#speak((caller) => caller.call(id, payload, options));
  }

  stream(id: unknown, payload: unknown, options?: CallOptions): StreamReader {
    return new StreamReader((reader) => {
      if (!this.#silence) return this.#speak((caller) => caller.open(reader, id, payload, options));
      reader.end(this.#silence);
      return { onTaken: () => undefined, cancel: () => undefined };
    }, options?.signal);
  }

  notify(id: Id, payload: unknown): boolean {
    if (!this.line.isOpen || !this.line.codec.canPush()) return false;
    if (!this.#voice) return this.push({ id, payload, meta: undefined });
    return !this.#silence && this.#speak((caller) => caller.notify(id, payload));
  }

  /** Ends the streams that this end reads. */
  endStreams(last: MessageResponse): void {
    this.#callerIfAny?.endStreamsOn(this.line, last);
  }

  /** A client's new messages go to another connection, which the handlers of this one must not reach. */
  stopSending(error: MessageError): void {
    this.#silence ??= failure(error);
  }

  /** No more answers can come. */
  giveUp(error: MessageError): void {
    this.stopSending(error);
    const caller = this.#callerIfAny;
    caller?.fail(caller.callsOn(this.line), failure(error));
    void this.#own?.close(0);
  }

  // What the other end says.

  onAnswer(callId: number, response: MessageResponse): void {
    this.#callerIfAny?.onAnswer(this, callId, response);
  }

  heed(control: Control, bytes: number): void {
    const { type } = control;
    this.#isPigeonhole ||= type === 'ping' || type === 'pong';
    this.#knowsStreams ||= type === 'item' || type === 'pong';
    if (type === 'item') this.#callerIfAny?.onItem(this, Number(control.call), control.item, bytes);
  }

  // What its own caller asks.

  send(message: OutgoingMessage): SentCall {
    if (!this.push(message))
      throw expectedError('UNAVAILABLE', 'The connection cannot take the message');
    this.#events.onCall();
    return new WrittenCall(message.callId as number, this.line);
  }

  push(message: OutgoingMessage): boolean {
    const frame = this.line.encode(message);
    return frame !== undefined && this.line.push(frame);
  }
}
