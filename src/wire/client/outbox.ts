import { finishesWithin } from '../../core/deadline';
import { expectedError, type MessageError } from '../../core/messages/message-error';
import { failure } from '../../core/messages/response';
import { warning } from '../../core/report';
import { Caller, type Carrier, type SentCall } from '../calls/caller';
import type { Endpoint } from '../calls/endpoint';
import type { WireConnection } from '../connection/connection';
import type { Voice } from '../connection/sender';
import { CAN_MOVE, type Mark, type OutgoingMessage } from '../protocol';
import { Parcel } from './parcel';
import { MOVE_MILLISECONDS } from './uplink';

const SLOW_GREETING = `Signing in again took over ${MOVE_MILLISECONDS} ms, so the messages that waited for it go ahead.`;

type Current = Pick<WireConnection, 'writer' | 'onCall'>;

/**
 * Messages are refused while a client is `absent`, and wait while it is `moving`. On a new connection
 * the user's `greeting` goes first, and what has waited goes once its answer is no longer `awaited`.
 */
type State = 'absent' | 'moving' | 'greeting' | 'awaited' | 'connected';

/** Takes a client's messages to its present connection. They wait here while that is behind, or between two. */
export class Outbox implements Carrier, Voice {
  readonly caller: Caller;
  readonly #endpoint: Endpoint;
  #state: State = 'absent';
  #absence = expectedError('UNAVAILABLE', 'The client is not connected');
  /** Present from the first connection on. Between two, the last still encodes. */
  #current!: Current;
  #mark: Mark | undefined;
  readonly #held = new Set<Parcel>();
  #heldPushBytes = 0;
  /** Which frame of the present connection its last notification was, or 0. */
  #lastNotified = 0;
  #onChange: (() => void) | undefined;

  constructor(endpoint: Endpoint) {
    this.#endpoint = endpoint;
    this.caller = new Caller(endpoint, this);
  }

  get takesTrace(): boolean {
    return this.#current.writer.codec.takesTrace(true);
  }

  get isMoving(): boolean {
    return this.#state === 'moving';
  }

  send(message: OutgoingMessage): SentCall {
    if (this.#state === 'absent') throw this.#absence;
    const parcel = this.#pack(message) as Parcel;
    if (this.#isClear()) this.#write(parcel);
    else this.#held.add(parcel);
    return parcel;
  }

  push(message: OutgoingMessage): boolean {
    if (this.#state === 'absent' || !(this.isMoving || this.#current.writer.isOpen)) return false;
    const parcel = this.#pack(message);
    if (!parcel) return false;
    if (this.#isClear()) this.#write(parcel);
    else if (this.#heldPushBytes > this.#endpoint.limits.maxUnsentBytes) return false;
    else {
      this.#heldPushBytes += parcel.bytes;
      this.#held.add(parcel);
    }
    return true;
  }

  /**
   * A connection has opened, and `greet` tells the user. After a move, other messages wait until
   * the promise that it gives has resolved and the calls that it has made, such as a sign-in, are answered.
   */
  open(
    connection: Current,
    mark: Mark | undefined,
    greet: () => Promise<unknown> | undefined,
  ): void {
    const hasWaited = this.isMoving || this.#held.size > 0;
    [this.#current, this.#mark, this.#lastNotified] = [connection, mark, 0];
    this.#enter('awaited');
    const greeting = this.ahead(greet);
    const release = (): void => {
      if (this.#current !== connection || this.#state !== 'awaited') return;
      this.#enter('connected');
      this.proceed();
    };
    if (!hasWaited) return release();
    const sent = this.caller.callsOn(connection.writer) as Parcel[];
    const calls = sent.filter(({ message }) => message.verb !== 'stream');
    if (!greeting && calls.length === 0) return release();
    const greeted = Promise.all([greeting, this.caller.ended(calls)]);
    void finishesWithin(greeted, MOVE_MILLISECONDS, false).then((isInTime) => {
      if (!isInTime && this.#state === 'awaited' && this.#held.size > 0)
        this.#endpoint.report(warning(SLOW_GREETING));
      release();
    });
  }

  /** A closing client lets these through too, since what it has yet to send may need them. */
  ahead<Result>(send: () => Result): Result {
    if (this.#state !== 'awaited') return send();
    this.#state = 'greeting';
    try {
      return this.caller.admit(send);
    } finally {
      if (this.#state === 'greeting') this.#state = 'awaited';
    }
  }

  /** Sends what waits, as far as the connection takes it, or with `isLast` all of it. */
  proceed(isLast = false): void {
    const { writer } = this.#current;
    if (this.#state !== 'connected') return;
    for (const parcel of this.#held) {
      if (!writer.isOpen || (writer.isBackedUp && !isLast)) return;
      this.#held.delete(parcel);
      if (!parcel.isCall) this.#heldPushBytes -= parcel.bytes;
      try {
        this.#write(parcel);
      } catch (error) {
        this.#endpoint.report(error);
        this.caller.fail(
          [parcel],
          failure('UNAVAILABLE', 'The new connection cannot carry the message'),
        );
      }
    }
  }

  /** Resolves once no notification waits for a move to end. */
  async moved(): Promise<void> {
    while (this.#heldPushBytes > 0 && (this.isMoving || this.#state === 'awaited'))
      await new Promise<void>((resolve) => (this.#onChange = resolve));
  }

  get holdsNotifications(): boolean {
    return this.#heldPushBytes > 0;
  }

  /** Whether a notification was written after the first so many frames of the present connection. */
  hasNotifiedSince(frames: number): boolean {
    return this.#lastNotified > frames;
  }

  /** The server runs no call after so many frames. Those calls wait for the next connection, with all that follows. */
  beginMove(framesTaken: number): void {
    const written = this.caller.callsOn(this.#current.writer) as Parcel[];
    const waiting = [...written.filter(({ position }) => position > framesTaken), ...this.#held];
    this.#held.clear();
    for (const parcel of waiting) {
      parcel.recall();
      this.#held.add(parcel);
    }
    this.#enter('moving');
  }

  /** No connection is near. Calls fail, but the notifications that were taken wait on. */
  refuse(absence: MessageError, forWaitingCalls = absence): void {
    const calls = [...this.#held].filter(({ isCall }) => isCall);
    this.#absence = absence;
    this.#enter('absent');
    for (const call of calls) this.#held.delete(call);
    this.caller.fail(calls, failure(forWaitingCalls));
  }

  /** The connection has dropped. What waited behind its lost messages is given up, but not what waited for a move. */
  onDropped(absence: MessageError, lost: MessageError, isRefusal: boolean): void {
    const isAfterMove = this.#state === 'awaited';
    this.refuse(absence, lost);
    if (!isAfterMove) this.dropNotifications(lost.message);
    if (isRefusal) this.doubtNotifications(lost.message);
  }

  /** Gives up the notifications that wait, and says so. */
  dropNotifications(why: string): void {
    const dropped = [...this.#held].filter(({ isCall }) => !isCall);
    for (const parcel of dropped) this.#held.delete(parcel);
    this.#heldPushBytes = 0;
    if (dropped.length > 0)
      this.#endpoint.report(warning(`${why}, so notifications were not sent: ${dropped.length}.`));
  }

  /** Says that those which were written may have gone unread, if there were any. */
  doubtNotifications(why: string): void {
    if (this.#lastNotified > 0)
      this.#endpoint.report(warning(`${why}, so notifications may not have run.`));
  }

  #enter(state: State): void {
    this.#state = state;
    this.#onChange?.();
  }

  #pack(message: OutgoingMessage): Parcel | undefined {
    const { writer } = this.#current;
    if (this.#mark) message[CAN_MOVE] = this.#mark;
    const frame = writer.encode(message);
    return frame === undefined ? undefined : new Parcel(message, frame, writer, this.#held);
  }

  /** Whether a new message may go at once. */
  #isClear(): boolean {
    const { writer } = this.#current;
    if (this.#state === 'greeting') return writer.isOpen;
    return (
      this.#state === 'connected' && this.#held.size === 0 && writer.isOpen && !writer.isBackedUp
    );
  }

  #write(parcel: Parcel): void {
    parcel.writeTo(this.#current.writer);
    if (parcel.isCall) this.#current.onCall();
    else this.#lastNotified = parcel.position;
  }
}
