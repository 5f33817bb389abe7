import { Cancellation } from '../../core/cancellation';
import type { Deadline } from '../../core/deadline';
import {
  expectedError,
  isMessageError,
  type MessageError,
} from '../../core/messages/message-error';
import { cancelledError } from '../../core/messages/refusals';
import { failure } from '../../core/messages/response';
import { describeCause } from '../../core/messages/cause';
import type { Caller } from '../calls/caller';
import { closingError, goingAwayError, isFinal, OUT_OF_TIME } from '../calls/closing';
import type { Codec } from '../calls/codec';
import type { Endpoint } from '../calls/endpoint';
import type { Offer } from '../resume-words';
import { ClientConnection } from './client-connection';
import type { Comeback } from './comeback';
import { tryToConnect, type ClientLink, type Dial } from './dial';
import type { ClientOptions } from './options';
import { Outbox } from './outbox';
import { isNews, type Destination, type ServerAddress } from './server-address';
import { pausesOf, Tries } from './tries';
import { MOVE_MILLISECONDS, type Status, type Uplink } from './uplink';

/** A server that sends the client on this soon after the last one did is not left at full speed. */
const HASTY_MOVE_MILLISECONDS = 1000;

/** A socket of a connection that resumes was sound if it lasted so long. A poor line drops many such. */
const SOUND_SOCKET_MILLISECONDS = 1000;

/** What a connection that is given up gets for its last bytes. */
const LAST_BYTES_MILLISECONDS = 1000;

/** Whoever gives a close less time than this knows that nothing is confirmed, and needs no warning. */
const HURRIED_MILLISECONDS = 1000;

/** With less time left for a move or a return, the try that has just failed was its last. */
const LEAST_TRY_MILLISECONDS = 50;

function notConnected({ code, message, data }: MessageError): MessageError {
  return expectedError(code, `The client is not connected: ${message}`, data);
}

/**
 * Keeps a connection open. When its socket drops it tries again after a growing pause, to resume it
 * or else to open the next. When its server is going away, it opens the next at once.
 */
export class Reconnector implements Uplink {
  readonly #dials: Record<string, Dial>;
  readonly #address: ServerAddress;
  readonly #options: ClientOptions;
  readonly #endpoint: Endpoint;
  readonly #status: Status;
  /** `undefined` for a client that does not reconnect. */
  #tries: Tries | undefined;
  readonly #outbox: Outbox;
  #isStopped = false;
  /** The one that new messages go to. */
  #current: ClientConnection | undefined;
  /** With those on which earlier messages still run. */
  readonly #connections = new Set<ClientConnection>();
  #connectedAt = 0;
  #movedAt = -Infinity;

  constructor(
    dials: Record<string, Dial>,
    address: ServerAddress,
    options: ClientOptions,
    endpoint: Endpoint,
    status: Status,
  ) {
    const pauses = pausesOf(options, endpoint.report);
    this.#dials = dials;
    this.#address = address;
    this.#options = options;
    this.#endpoint = endpoint;
    this.#status = status;
    this.#tries = pauses && new Tries(pauses, (stop) => this.#try(stop));
    this.#outbox = new Outbox(endpoint);
  }

  get caller(): Caller {
    return this.#outbox.caller;
  }

  /** Present while the present connection waits to be resumed. */
  get #returning(): Comeback | undefined {
    const comeback = this.#current?.comeback;
    return comeback?.link.isAway ? comeback : undefined;
  }

  /** Rejects with a `MessageError` if it cannot connect, and with any other for a mistake. */
  async open(given?: Destination, stop = new Cancellation()): Promise<void> {
    const destination = given ?? (await this.#address.askInTime(Object.keys(this.#dials)));
    const dial = this.#dials[destination.url.protocol.slice(0, -1)] as Dial;
    const client = { options: this.#options, endpoint: this.#endpoint, returning: this.#returning };
    await tryToConnect(dial, destination, client, stop, (socket, codec, offer) =>
      offer?.received === undefined
        ? this.#begin(socket, codec, offer)
        : this.#resume(socket, offer),
    );
  }

  async handedOver(): Promise<void> {
    const outbox = this.#outbox;
    await outbox.moved();
    const comeback = this.#current?.comeback;
    while (
      comeback?.link.isResumable &&
      (outbox.holdsNotifications || outbox.hasNotifiedSince(comeback.link.acknowledged))
    )
      await comeback.nextAck();
    await outbox.moved();
  }

  async close(deadline: Deadline): Promise<void> {
    const begun = performance.now();
    const reason = expectedError('UNAVAILABLE', 'The client is closing');
    if (!this.#returning) this.#outbox.proceed(true);
    this.#stop(reason.message);
    for (const { wire } of this.#connections) wire.drain(reason);
    const endings = [...this.#connections].map(({ ended }) => ended);
    if (await deadline.isMetBy(Promise.all(endings))) return;
    const isBehind = [...this.#connections].some(({ link }) => link.isBackedUp);
    if (isBehind || performance.now() - begun > HURRIED_MILLISECONDS)
      this.#outbox.doubtNotifications(OUT_OF_TIME);
    for (const { wire, link } of this.#connections) {
      wire.abandon();
      setTimeout(() => link.destroy(), LAST_BYTES_MILLISECONDS).unref?.();
    }
  }

  #begin(socket: ClientLink, codec: Codec, offer: Offer | undefined): void {
    this.#returning?.link.stopKeeping();
    const connection: ClientConnection = new ClientConnection(socket, codec, this.#options, {
      voice: this.#outbox,
      onDrain: () => this.#outbox.proceed(),
      onGoingAway: (framesTaken) => connection.mark && this.#move(connection, framesTaken),
      onAway: (reason) => this.#onSocketLost(reason),
      onDropped: (reason, isRefusal) => this.#onDropped(connection, reason, isRefusal),
    });
    this.#tries?.stop();
    if (codec.peer.transport === 'stdio') this.#tries = undefined;
    [this.#current, this.#connectedAt] = [connection, performance.now()];
    this.#connections.add(connection);
    void connection.ended.then(() => this.#connections.delete(connection));
    this.#outbox.open(connection.wire, connection.mark, () => {
      const starting = connection.open(!!this.#options.front || this.#movedAt > -Infinity, offer);
      this.#status.tellConnected(false);
      return starting;
    });
  }

  #resume(socket: ClientLink, offer: Offer): void {
    if (!this.#returning?.resume(socket, offer)) return;
    this.#tries?.stop();
    this.#connectedAt = performance.now();
    this.#status.tellConnected(true);
  }

  #move(connection: ClientConnection, framesTaken: number): void {
    connection.wire.writer.goodbye(goingAwayError(framesTaken));
    connection.link.stopKeeping?.();
    if (connection !== this.#current) return;
    const [now, reason] = [performance.now(), closingError()];
    const isHasty = now - this.#movedAt < HASTY_MOVE_MILLISECONDS;
    [this.#current, this.#movedAt] = [undefined, now];
    this.#outbox.beginMove(framesTaken);
    connection.wire.retire(reason);
    if (!this.#tries) return this.#stop(reason.message, reason);
    if (isHasty) this.#tryLater(reason);
    else this.#tries.anew();
    this.#status.tell('reconnecting', reason);
  }

  #onSocketLost(reason: MessageError, absence = reason): void {
    const lifetime = performance.now() - this.#connectedAt;
    this.#tries?.forgive(lifetime, this.#returning && SOUND_SOCKET_MILLISECONDS);
    this.#tryLater(absence);
    this.#status.tell('reconnecting', reason);
  }

  /** Returns what the calls that were cut short get. */
  #onDropped(connection: ClientConnection, reason: MessageError, isRefusal: boolean): MessageError {
    const { code, data } = isRefusal || isFinal(reason) ? reason : expectedError('UNAVAILABLE', '');
    const lost = expectedError(code, `The connection dropped: ${reason.message}`, data);
    const resumable = connection.comeback?.link;
    if (resumable?.isAway && this.#outbox.hasNotifiedSince(resumable.acknowledged))
      this.#outbox.doubtNotifications(lost.message);
    if (connection !== this.#current) {
      if (this.#isStopped && (isRefusal || isFinal(reason)))
        this.#outbox.doubtNotifications(lost.message);
      else if (isFinal(reason)) this.#onPutOutLate(reason);
      return lost;
    }
    this.#current = undefined;
    const absence = expectedError(code, reason.message, data);
    this.#outbox.onDropped(notConnected(absence), lost, isRefusal && !isFinal(reason));
    if (!this.#tries || isFinal(reason)) this.#stop(reason.message, reason);
    else if (resumable?.isAway) this.#tryLater(absence);
    else this.#onSocketLost(reason, absence);
    return lost;
  }

  /** A server has put the client out after it had moved on. Its running calls are still answered. */
  #onPutOutLate(reason: MessageError): void {
    this.#outbox.refuse(notConnected(reason));
    this.#stop(reason.message, reason);
    for (const { wire } of this.#connections) {
      this.caller.endStreamsOn(wire.writer, failure(cancelledError()));
      void this.caller.ended(this.caller.callsOn(wire.writer)).then(() => wire.drain(reason));
    }
  }

  #try(stop: Cancellation): void {
    this.open(undefined, stop).catch((error: unknown) => {
      if (stop.aborted) return;
      const reason = isMessageError(error)
        ? error
        : expectedError('UNAVAILABLE', describeCause(error));
      if (isFinal(reason)) {
        this.#outbox.refuse(notConnected(reason));
        return this.#stop(reason.message, reason);
      }
      this.#tryLater(reason);
      // That the server is still away is no news. That it refuses, or that no token could be had, is.
      if (isNews(error) && reason.message !== this.#status.reason?.message)
        this.#status.tell('reconnecting', reason);
    });
  }

  #tryLater(reason: MessageError): void {
    const returning = this.#returning;
    // However long the pauses have grown, some tries come while the server still waits.
    if (returning)
      return this.#tries?.later(Math.max(returning.timeLeft / 2, LEAST_TRY_MILLISECONDS));
    const left = this.#movedAt + MOVE_MILLISECONDS - performance.now();
    const isMoving = this.#outbox.isMoving && left > LEAST_TRY_MILLISECONDS;
    if (!isMoving) this.#outbox.refuse(notConnected(reason));
    // A move's last try comes as its time runs out.
    this.#tries?.later(isMoving ? left : Infinity);
  }

  /** Makes no further connection. */
  #stop(why: string, reason?: MessageError): void {
    if (this.#isStopped) return;
    const returning = this.#returning;
    [this.#isStopped, this.#current] = [true, undefined];
    this.#tries?.stop();
    this.#tries = undefined;
    if (this.#outbox.isMoving || (returning && !reason))
      this.#outbox.refuse(expectedError('UNAVAILABLE', why));
    this.#outbox.dropNotifications(why);
    for (const { comeback } of this.#connections)
      comeback?.link.stopKeeping(expectedError('UNAVAILABLE', why));
    this.#status.tell('closed', reason);
  }
}
