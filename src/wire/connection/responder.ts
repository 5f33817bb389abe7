import { expectedError, type MessageError } from '../../core/messages/message-error';
import { cancelledError } from '../../core/messages/refusals';
import { failure } from '../../core/messages/response';
import { isDeeperThan, tooDeep } from '../limits';
import type { Control, IncomingMessage } from '../protocol';
import type { WireConnection } from './connection';
import { answer } from './encoding';
import { Inbox, type InboxOwner } from './inbox';
import { IncomingCall, noStreamHere } from './incoming-call';
import type { Reply } from './link';

/** What holds a waiting message, besides its own bytes. */
const OVERHEAD_BYTES = 128;

/** The half of a connection that runs what the other end sends. */
export class Responder implements InboxOwner {
  readonly connection: WireConnection;
  readonly inbox: Inbox<IncomingCall>;
  /** Why no more messages are taken, if so. */
  refusal: MessageError | undefined = undefined;
  /** Set until the listeners of `Connected` have ended. */
  isStarting = false;
  /** Not keyed by `replyTo`, because a peer may use one twice. */
  #running: Set<IncomingCall> | undefined;
  #streams: Set<IncomingCall> | undefined;

  constructor(connection: WireConnection) {
    const { isOrdered, limits } = connection.endpoint;
    this.connection = connection;
    this.inbox = new Inbox(isOrdered ? 1 : limits.maxInFlight, this);
  }

  get running(): Set<IncomingCall> {
    return (this.#running ??= new Set());
  }

  get hasStreams(): boolean {
    return (this.#streams?.size ?? 0) > 0;
  }

  get isIdle(): boolean {
    return this.inbox.isIdle && !this.isStarting && !this.#running?.size;
  }

  get isHeld(): boolean {
    return this.isStarting || (!this.connection.isClosed && this.connection.link.isBackedUp);
  }

  get heldBytes(): number {
    let bytes = this.inbox.waitingBytes;
    if (this.#streams) for (const { writer } of this.#streams) bytes += writer?.heldBytes ?? 0;
    return bytes;
  }

  accept(message: IncomingMessage, bytes: number, reply: Reply, isInBatch: boolean): void {
    const { connection } = this;
    const { maxDepth } = connection.endpoint.limits;
    const { id, payload, verb, replyTo } = message;
    let { refusal } = this;
    // Each level of nesting takes a byte at least.
    if ((bytes > maxDepth || isInBatch) && isDeeperThan(payload, maxDepth)) {
      refusal = connection.refused(tooDeep(maxDepth), 'depth', id);
    } else if (verb === 'stream' && (isInBatch || replyTo === undefined)) refusal = noStreamHere();
    if (refusal) return answer(connection, failure(refusal), message, reply);
    const isAskedFor =
      connection.link.exchanges?.wantsStream && !isInBatch && !verb && replyTo !== undefined;
    const isStream = isAskedFor && connection.protocol.verbs?.includes('stream');
    const whole = isStream ? { ...message, verb: 'stream' as const } : message;
    this.inbox.add(new IncomingCall(this, whole, bytes + OVERHEAD_BYTES, reply));
  }

  /** Returns why not, if the stream may not open. */
  addStream(call: IncomingCall): MessageError | undefined {
    const limit = this.connection.endpoint.limits.maxStreams;
    if ((this.#streams ??= new Set()).size < limit) {
      this.#streams.add(call);
      return void this.connection.adjustReading();
    }
    const problem = `The connection has its limit of ${limit} open streams`;
    return this.connection.refused(
      expectedError('OVERLOADED', problem, { limit }),
      'streams',
      call.message.id,
    );
  }

  /** A cancelled generator that has yet to end still counts toward the limit. */
  removeStream(call: IncomingCall): void {
    const remove = (): void => void this.#streams?.delete(call);
    if (call.lingering) void call.lingering.then(remove);
    else remove();
    this.inbox.proceed();
  }

  cancel({ call, isSilent = false }: Control & { type: 'cancel' }): void {
    const isMeant = (each: IncomingCall): boolean => {
      if (call === undefined || each.message.replyTo !== call) return false;
      each.isSilent = isSilent;
      return true;
    };
    this.#cancel(isMeant);
  }

  /** Answers every open call with `CANCELLED`. Notifications run on: nobody waits for them. */
  cancelAll(): void {
    this.#cancel((call) => call.isAnswerable);
    for (const call of this.#running ?? []) call.stopUnreadStream();
  }

  /** `isCredited` picks those that need the other end to go on. */
  cancelStreams(which: 'all' | 'credited'): void {
    this.#cancel(
      ({ message }) => message.verb === 'stream' && (which === 'all' || !!message.window),
    );
  }

  grant({ call, items }: Control & { type: 'credit' }): void {
    if (!Number.isSafeInteger(items) || items < 1) return;
    for (const each of this.#streams ?? [])
      if (each.message.replyTo === call) each.writer?.grant(items);
  }

  /** The other end has read what it was behind on. Calls go first, and the streams take turns. */
  proceed(): void {
    this.inbox.proceed();
    const streams = [...(this.#streams ?? [])];
    for (const stream of streams) stream.writer?.resume();
    if (streams[0] && this.#streams?.delete(streams[0])) this.#streams.add(streams[0]);
  }

  onWaitingChange(): void {
    this.connection.adjustReading();
    this.connection.owner.weigh();
  }

  onIdle(): void {
    if (this.isIdle) this.connection.onIdle();
  }

  /** Where order is asked for, to wait is the point, unless what waits blocks an answer's way in. */
  onStall(error: MessageError): boolean {
    const { endpoint, callerIfAny } = this.connection;
    const isDeadlocked =
      callerIfAny?.calls.isWaiting && this.inbox.waitingBytes > this.connection.mostWaitingBytes;
    if (endpoint.isOrdered && !isDeadlocked) return false;
    this.connection.refused(error, 'in flight');
    return true;
  }

  #cancel(matches: (call: IncomingCall) => boolean): void {
    const running = [...(this.#running ?? [])].filter(matches);
    this.inbox.refuse(matches, cancelledError());
    for (const call of running) call.signal?.abort();
  }
}
