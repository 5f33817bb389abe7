import { Cancellation } from '../../core/cancellation';
import { backoff, type Deadline } from '../../core/deadline';
import {
  expectedError,
  isMessageError,
  type MessageError,
} from '../../core/messages/message-error';
import { cancelledError } from '../../core/messages/refusals';
import { failure } from '../../core/messages/response';
import { checkOptions } from '../../core/options';
import { describeCause } from '../../core/registry/startup-error';
import type { Report } from '../../core/report';
import type { Caller } from '../calls/caller';
import { closingError, goingAwayError, isFinal, OUT_OF_TIME } from '../calls/closing';
import type { Codec } from '../calls/codec';
import type { Endpoint } from '../calls/endpoint';
import { WireConnection } from '../connection/connection';
import type { Link } from '../connection/link';
import { withLimits } from '../limits';
import { marked } from '../protocol';
import { tryToConnect, type ClientLink, type Dial } from './dial';
import { watchForSilence } from './heartbeat';
import type { ClientOptions, ConnectOptions } from './options';
import { Outbox } from './outbox';
import { isNews, type Destination, type ServerAddress } from './server-address';
import { MOVE_MILLISECONDS, type Status, type Uplink } from './uplink';

/** A server that sends the client on this soon after the last one did is not left at full speed. */
const HASTY_MOVE_MILLISECONDS = 1000;

/** What a connection that is given up gets for its last bytes. */
const LAST_BYTES_MILLISECONDS = 1000;

/** Whoever gives a close less time than this knows that nothing is confirmed, and needs no warning. */
const HURRIED_MILLISECONDS = 1000;

/** With less of a move's time left, the try that has just failed was its last. */
const LEAST_TRY_MILLISECONDS = 50;

interface Pauses {
  delay: number;
  maxDelay: number;
}

function notConnected({ code, message, data }: MessageError): MessageError {
  return expectedError(code, `The client is not connected: ${message}`, data);
}

export function pausesOf({ reconnect = true }: ConnectOptions, report: Report): Pauses | undefined {
  const pauses = typeof reconnect === 'object' ? reconnect : {};
  checkOptions('reconnect', pauses, ['delay', 'maxDelay'], report);
  return reconnect ? withLimits({ delay: 100, maxDelay: 10_000 }, pauses) : undefined;
}

/**
 * Keeps a connection open. When one drops it opens the next after a growing pause, and when its
 * server is going away, at once.
 */
export class Reconnector implements Uplink {
  readonly #dials: Record<string, Dial>;
  readonly #address: ServerAddress;
  readonly #options: ClientOptions;
  readonly #endpoint: Endpoint;
  readonly #status: Status;
  /** `undefined` for a client that does not reconnect. */
  #pauses: Pauses | undefined;
  readonly #outbox: Outbox;
  readonly #stopped = new Cancellation();
  /** The one that new messages go to. */
  #current: WireConnection | undefined;
  /** With those on which earlier messages still run. */
  readonly #connections = new Map<WireConnection, { link: Link; ended: Promise<void> }>();
  #failures = 0;
  #movedAt = -Infinity;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(
    dials: Record<string, Dial>,
    address: ServerAddress,
    options: ClientOptions,
    endpoint: Endpoint,
    status: Status,
  ) {
    this.#dials = dials;
    this.#address = address;
    this.#options = options;
    this.#endpoint = endpoint;
    this.#status = status;
    this.#pauses = pausesOf(options, endpoint.report);
    this.#outbox = new Outbox(endpoint);
  }

  get caller(): Caller {
    return this.#outbox.caller;
  }

  /** Rejects with a `MessageError` if it cannot connect, and with any other for a mistake. */
  async open(given?: Destination): Promise<void> {
    const destination = given ?? (await this.#address.askInTime(Object.keys(this.#dials)));
    const dial = this.#dials[destination.url.protocol.slice(0, -1)] as Dial;
    const client = { options: this.#options, endpoint: this.#endpoint };
    await tryToConnect(dial, destination, client, this.#stopped, (link, codec) =>
      this.#begin(link, codec),
    );
  }

  handedOver(): Promise<void> {
    return this.#outbox.moved();
  }

  async close(deadline: Deadline): Promise<void> {
    const begun = performance.now();
    const reason = expectedError('UNAVAILABLE', 'The client is closing');
    this.#outbox.proceed(true);
    this.#stop(reason.message);
    for (const connection of this.#connections.keys()) connection.drain(reason);
    const endings = [...this.#connections.values()].map(({ ended }) => ended);
    if (await deadline.isMetBy(Promise.all(endings))) return;
    const isBehind = [...this.#connections.values()].some(({ link }) => link.isBackedUp);
    if (isBehind || performance.now() - begun > HURRIED_MILLISECONDS)
      this.#outbox.doubtNotifications(OUT_OF_TIME);
    for (const [connection, { link }] of this.#connections) {
      connection.abandon();
      setTimeout(() => link.destroy(), LAST_BYTES_MILLISECONDS).unref?.();
    }
  }

  #begin(link: ClientLink, codec: Codec): void {
    const { front, pingInterval } = this.#options;
    if (pingInterval && !link.ping && !codec.hasWord('ping'))
      throw new TypeError('pingInterval needs a protocol whose control has a ping');
    const [openedAt, isChild] = [performance.now(), codec.peer.transport === 'stdio'];
    // A child process does not come back. Its client is still told when to stop sending.
    const heedsGoingAway = isChild || this.#options.reconnect !== false;
    if (isChild) this.#pauses = undefined;
    let onEnded!: () => void;
    const ended = new Promise<void>((resolve) => (onEnded = resolve));
    const connection: WireConnection = new WireConnection(codec, link, {
      voice: this.#outbox,
      onDrain: () => this.#outbox.proceed(),
      onGoingAway: (framesTaken) =>
        heedsGoingAway ? this.#move(connection, framesTaken) : undefined,
      onDropped: (reason, isRefusal) => {
        stopWatching?.();
        return this.#onDropped(connection, reason, isRefusal, performance.now() - openedAt);
      },
      onEnded: () => (this.#connections.delete(connection), onEnded()),
    });
    const stopWatching = pingInterval ? watchForSilence(link, connection, pingInterval) : undefined;
    this.#current = connection;
    this.#connections.set(connection, { link, ended });
    this.#outbox.open(connection, heedsGoingAway, () => {
      // Tells the server that its calls may carry meta, and to wait for this client when it closes.
      const pong = { type: 'pong' } as const;
      if (front || this.#movedAt > -Infinity)
        connection.writer.control(heedsGoingAway ? marked(pong) : pong);
      const starting = connection.open();
      this.#status.tell('connected');
      return starting;
    });
  }

  #move(connection: WireConnection, framesTaken: number): void {
    connection.writer.goodbye(goingAwayError(framesTaken));
    if (connection !== this.#current) return;
    const [now, reason] = [performance.now(), closingError()];
    const isHasty = now - this.#movedAt < HASTY_MOVE_MILLISECONDS;
    [this.#current, this.#movedAt] = [undefined, now];
    this.#outbox.beginMove(framesTaken);
    connection.retire(reason);
    if (!this.#pauses) return this.#stop(reason.message, reason);
    if (!isHasty) this.#failures = 0;
    if (isHasty) this.#tryLater(this.#pauses, reason);
    else this.#try(this.#pauses);
    this.#status.tell('reconnecting', reason);
  }

  /** Returns what the calls that were cut short get. */
  #onDropped(
    connection: WireConnection,
    reason: MessageError,
    isRefusal: boolean,
    lifetime: number,
  ): MessageError {
    const { code, data } = isRefusal || isFinal(reason) ? reason : expectedError('UNAVAILABLE', '');
    const lost = expectedError(code, `The connection dropped: ${reason.message}`, data);
    if (connection !== this.#current) {
      if (this.#stopped.aborted && (isRefusal || isFinal(reason)))
        this.#outbox.doubtNotifications(lost.message);
      else if (isFinal(reason)) this.#onPutOutLate(reason);
      return lost;
    }
    this.#current = undefined;
    const absence = notConnected(expectedError(code, reason.message, data));
    this.#outbox.onDropped(absence, lost, isRefusal && !isFinal(reason));
    if (!this.#pauses || isFinal(reason)) this.#stop(reason.message, reason);
    else {
      // A server that accepts and then hangs up must not be asked again at full speed.
      if (lifetime > this.#pauses.maxDelay) this.#failures = 0;
      this.#tryLater(this.#pauses, expectedError(code, reason.message, data));
      this.#status.tell('reconnecting', reason);
    }
    return lost;
  }

  /** A server has put the client out after it had moved on. Its running calls are still answered. */
  #onPutOutLate(reason: MessageError): void {
    this.#outbox.refuse(notConnected(reason));
    this.#stop(reason.message, reason);
    for (const connection of this.#connections.keys()) {
      this.caller.endStreamsOn(connection.writer, failure(cancelledError()));
      void this.caller
        .ended(this.caller.callsOn(connection.writer))
        .then(() => connection.drain(reason));
    }
  }

  #try(pauses: Pauses): void {
    this.open().catch((error: unknown) => {
      if (this.#stopped.aborted) return;
      const reason = isMessageError(error)
        ? error
        : expectedError('UNAVAILABLE', describeCause(error));
      if (isFinal(reason)) {
        this.#outbox.refuse(notConnected(reason));
        return this.#stop(reason.message, reason);
      }
      this.#tryLater(pauses, reason);
      // That the server is still away is no news. That it refuses, or that no token could be had, is.
      if (isNews(error) && reason.message !== this.#status.reason?.message)
        this.#status.tell('reconnecting', reason);
    });
  }

  #tryLater(pauses: Pauses, reason: MessageError): void {
    const pause = backoff(this.#failures++, pauses);
    const left = this.#movedAt + MOVE_MILLISECONDS - performance.now();
    const isMoving = this.#outbox.isMoving && left > LEAST_TRY_MILLISECONDS;
    if (!isMoving) this.#outbox.refuse(notConnected(reason));
    // A move's last try comes as its time runs out.
    this.#timer = setTimeout(() => this.#try(pauses), isMoving ? Math.min(pause, left) : pause);
  }

  /** Makes no further connection. */
  #stop(why: string, reason?: MessageError): void {
    if (this.#stopped.aborted) return;
    clearTimeout(this.#timer);
    this.#stopped.abort();
    this.#current = undefined;
    if (this.#outbox.isMoving) this.#outbox.refuse(expectedError('UNAVAILABLE', why));
    this.#outbox.dropNotifications(why);
    this.#status.tell('closed', reason);
  }
}
