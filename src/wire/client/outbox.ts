import { expectedError, type MessageError } from '../../core/messages/message-error';
import { failure } from '../../core/messages/response';
import { warning } from '../../core/report';
import { Caller, type Carrier, type SentCall } from '../calls/caller';
import type { Endpoint } from '../calls/endpoint';
import type { WireConnection } from '../connection/connection';
import type { Writer } from '../connection/writer';
import type { Frame } from '../framing/framing';
import { CAN_MOVE, type OutgoingMessage } from '../protocol';

type Current = Pick<WireConnection, 'writer' | 'onCall'>;

/** A message of ours, kept as it was encoded until no connection can need it again. */
class Parcel implements SentCall {
  readonly message: OutgoingMessage;
  frame: Frame;
  /** What `frame` was encoded for. */
  encoder: Writer;
  line: Writer | undefined = undefined;
  /** Which frame it was on its line, counting from 1. */
  position = 0;
  readonly #held: Set<Parcel>;

  constructor(message: OutgoingMessage, frame: Frame, encoder: Writer, held: Set<Parcel>) {
    this.message = message;
    this.frame = frame;
    this.encoder = encoder;
    this.#held = held;
  }

  get callId(): number {
    return this.message.callId as number;
  }

  get isCall(): boolean {
    return this.message.callId !== undefined;
  }

  cancel(): void {
    if (this.line) this.line.control({ type: 'cancel', call: this.callId });
    else this.#held.delete(this);
  }

  grant(items: number): void {
    this.line?.control({ type: 'credit', call: this.callId, items });
  }
}

/** Takes a client's messages to its present connection. They wait here while that is behind, or between two. */
export class Outbox implements Carrier {
  readonly caller: Caller;
  /** Whether it has taken any notification. */
  hasNotified = false;
  readonly #endpoint: Endpoint;
  readonly #reconnects: boolean;
  /** Present from the first connection on. Between two, the last still encodes. */
  #current!: Current;
  #canMove = false;
  /** What a message gets while there is no connection, and none is waited for. */
  #absence: MessageError | undefined = expectedError('UNAVAILABLE', 'The client is not connected');
  #move: { ended: Promise<void>; end(): void } | undefined;
  readonly #held = new Set<Parcel>();
  #heldPushBytes = 0;
  /** Set while the user's own first messages on a new connection go ahead of those that waited for it. */
  #isGreeting = false;

  constructor(endpoint: Endpoint, reconnects: boolean) {
    this.#endpoint = endpoint;
    this.#reconnects = reconnects;
    this.caller = new Caller(endpoint, this);
  }

  get takesTrace(): boolean {
    return this.#current.writer.codec.protocol.takesTrace?.(true) ?? true;
  }

  /** Pending while messages wait for the next connection. */
  get moving(): Promise<void> | undefined {
    return this.#move?.ended;
  }

  send(message: OutgoingMessage): SentCall {
    if (this.#absence) throw this.#absence;
    const parcel = this.#pack(message) as Parcel;
    if (!this.#writeAtOnce(parcel)) this.#held.add(parcel);
    return parcel;
  }

  push(message: OutgoingMessage): boolean {
    if (this.#absence || !(this.#move || this.#current.writer.isOpen)) return false;
    const parcel = this.#pack(message);
    if (!parcel) return false;
    this.hasNotified = true;
    if (this.#writeAtOnce(parcel)) return true;
    if (this.#heldPushBytes > this.#endpoint.limits.maxUnsentBytes) return false;
    this.#heldPushBytes += parcel.frame.length;
    this.#held.add(parcel);
    return true;
  }

  /** A connection has opened. What `greet` sends, such as a sign-in, goes first. */
  open(connection: Current, greet: () => void): void {
    this.#current = connection;
    this.#canMove = this.#reconnects && connection.writer.codec.peer.transport !== 'stdio';
    this.#endMove(undefined);
    this.#isGreeting = true;
    greet();
    this.#isGreeting = false;
    this.proceed();
  }

  /** Sends what waits, as far as the connection takes it, or with `isLast` all of it. */
  proceed(isLast = false): void {
    const { writer } = this.#current;
    if (this.#move || this.#absence) return;
    for (const parcel of this.#held) {
      if (!writer.isOpen || (writer.isBackedUp && !isLast)) return;
      this.#held.delete(parcel);
      if (!parcel.isCall) this.#heldPushBytes -= parcel.frame.length;
      if (this.#refit(parcel)) this.#write(parcel);
    }
  }

  /** The server runs no call after so many frames. Those calls wait for the next connection, with all that follows. */
  beginMove(framesTaken: number): void {
    const written = this.caller.callsOn(this.#current.writer) as Parcel[];
    const waiting = [...written.filter(({ position }) => position > framesTaken), ...this.#held];
    this.#held.clear();
    for (const parcel of waiting) {
      parcel.line = undefined;
      this.#held.add(parcel);
    }
    let end!: () => void;
    this.#move = { ended: new Promise((resolve) => (end = resolve)), end };
  }

  /** No connection is near. Calls fail, but the notifications that were taken wait on. */
  refuse(absence: MessageError, forWaitingCalls = absence): void {
    const calls = [...this.#held].filter(({ isCall }) => isCall);
    this.#endMove(absence);
    for (const call of calls) this.#held.delete(call);
    this.caller.fail(calls, failure(forWaitingCalls));
  }

  /** Gives up the notifications that wait, and says so. */
  dropNotifications(why: string): void {
    const dropped = [...this.#held].filter(({ isCall }) => !isCall);
    for (const parcel of dropped) this.#held.delete(parcel);
    this.#heldPushBytes = 0;
    if (dropped.length > 0)
      this.#endpoint.report(warning(`${why}, so notifications were not sent: ${dropped.length}.`));
  }

  #endMove(absence: MessageError | undefined): void {
    this.#absence = absence;
    this.#move?.end();
    this.#move = undefined;
  }

  #pack(message: OutgoingMessage): Parcel | undefined {
    const { writer } = this.#current;
    if (this.#canMove) message[CAN_MOVE] = true;
    const frame = writer.encode(message);
    return frame === undefined ? undefined : new Parcel(message, frame, writer, this.#held);
  }

  /** Encodes a parcel anew if this connection has a protocol of its own. Returns whether it can go. */
  #refit(parcel: Parcel): boolean {
    const [{ writer }, { encoder }] = [this.#current, parcel];
    if (encoder.codec.protocol === writer.codec.protocol && encoder.wrapping === writer.wrapping)
      return true;
    try {
      parcel.frame = writer.wrap(writer.codec.message(parcel.message));
      parcel.encoder = writer;
      return true;
    } catch (error) {
      this.#endpoint.report(error);
      this.caller.fail(
        [parcel],
        failure('UNAVAILABLE', 'The new connection cannot carry the message'),
      );
      return false;
    }
  }

  #writeAtOnce(parcel: Parcel): boolean {
    const { writer } = this.#current;
    const isFirstInLine = this.#held.size === 0 || this.#isGreeting;
    if (this.#move || !isFirstInLine || writer.isBackedUp || !writer.isOpen) return false;
    this.#write(parcel);
    return true;
  }

  #write(parcel: Parcel): void {
    const { writer } = this.#current;
    parcel.line = writer;
    parcel.position = writer.written + 1;
    writer.write(parcel.frame);
    this.#current.onCall();
  }
}
