import type { CallOptions } from '../../core/messages/connection';
import type { Id } from '../../core/messages/id';
import { expectedError } from '../../core/messages/message-error';
import type { MessageResponse } from '../../core/messages/response';
import { StreamReader } from '../../core/streams/stream-reader';
import { Caller, type Carrier, type SentCall } from '../calls/caller';
import type { OutgoingMessage } from '../protocol';
import type { Answers } from './answers';
import type { Writer } from './writer';

class WrittenCall implements SentCall {
  readonly callId: number;
  readonly line: Writer;
  readonly #position: number;

  constructor(callId: number, line: Writer) {
    this.callId = callId;
    this.line = line;
    this.#position = line.written;
  }

  cancel(): void {
    this.line.cancel(this.callId, this.#position);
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

/** What a connection's handlers send unasked: pushes, calls, and requests for streams. */
export class Sender implements Carrier {
  readonly line: Writer;
  readonly #answers: Answers;
  readonly #events: { onCall(): void };
  readonly #voice: Voice | undefined;

  constructor(answers: Answers, events: { onCall(): void }, voice: Voice | undefined) {
    this.line = answers.line;
    this.#answers = answers;
    this.#events = events;
    this.#voice = voice;
  }

  get takesTrace(): boolean {
    return this.line.codec.takesTrace(this.#answers.isPigeonhole);
  }

  get #silence(): MessageResponse | undefined {
    return this.#answers.silence;
  }

  #speak<Result>(send: (caller: Caller) => Result): Result {
    const caller = this.#answers.callerOr(() => new Caller(this.line.codec.endpoint, this));
    return this.#voice ? this.#voice.ahead(() => send(caller)) : send(caller);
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

  // What its own caller asks.

  send(message: OutgoingMessage): SentCall {
    if (!this.push(message))
      throw expectedError('UNAVAILABLE', 'The connection cannot take the message');
    const call = new WrittenCall(message.callId as number, this.line);
    this.#events.onCall();
    return call;
  }

  push(message: OutgoingMessage): boolean {
    const frame = this.line.encode(message);
    return frame !== undefined && this.line.push(frame);
  }
}
