import type { Session } from '../../core/messages/context';
import { show, type Id } from '../../core/messages/id';
import { expectedError, internalError, type MessageError } from '../../core/messages/message-error';
import type { Bytes, Frame } from '../framing/framing';
import { tooLarge } from '../limits';
import type { Control, Peer, Protocol } from '../protocol';
import { Caller } from './caller';
import { encodeControl } from './encoding';
import { Ending } from './ending';
import type { ConnectionHandle } from './handle';
import { Lifetime } from './lifetime';
import type { Endpoint, Link, Owner, Reply } from './link';
import { receive, receiveOne } from './receive';
import { Responder } from './responder';

/** Reading goes on until this much waits, so that a cancellation or a goodbye is still seen. */
const MOST_WAITING_BYTES = 256 * 1024;

export const CLOSING = 'The server is closing';

/** Joins a link and a protocol to a dispatcher. It serves a server's end and a client's alike. */
export class WireConnection {
  readonly endpoint: Endpoint;
  readonly link: Link;
  readonly protocol: Protocol;
  readonly peer: Peer;
  readonly owner: Owner;
  readonly responder: Responder;
  readonly ending = new Ending(this);
  isClosed = false;
  /** Whether the other end has shown that it knows our extensions. */
  isPigeonhole: boolean;
  /** What the other end said last without naming a call, which is why it is about to hang up. */
  farewell: MessageError | undefined = undefined;
  /** The replies that wait for the rest of their batches. */
  batchBytes = 0;
  /** How many frames have come. */
  received = 0;
  readonly #lifetime: Lifetime;
  readonly #reply: Reply;
  #caller: Caller | undefined;
  /** Why the other end can answer nothing more. */
  #silence: MessageError | undefined;

  constructor(
    endpoint: Endpoint,
    link: Link,
    protocol: Protocol,
    peer: Peer,
    owner: Owner,
    fields?: object,
  ) {
    this.endpoint = endpoint;
    this.link = link;
    this.protocol = protocol;
    this.peer = peer;
    this.owner = owner;
    this.isPigeonhole = peer.isServer === true;
    this.responder = new Responder(this);
    this.#lifetime = new Lifetime(this, fields);
    this.#reply = link.exchanges?.reply ?? ((frame): void => this.#write(frame));
  }

  get session(): Session {
    return this.#lifetime.session;
  }

  get handle(): ConnectionHandle | undefined {
    return this.#lifetime.handle;
  }

  get caller(): Caller {
    if (this.#caller) return this.#caller;
    this.#caller = new Caller(this);
    if (this.#silence) this.#caller.fail(this.#silence);
    return this.#caller;
  }

  get callerIfAny(): Caller | undefined {
    return this.#caller;
  }

  /** What the other end makes this one hold: half-read, waiting and unsent. */
  get heldBytes(): number {
    const { link, responder, batchBytes } = this;
    return (
      link.halfReadBytes +
      link.unsentBytes +
      responder.heldBytes +
      batchBytes +
      this.#lifetime.heldBytes
    );
  }

  get takesPushes(): boolean {
    return !this.ending.isOver && !this.ending.isPutOut;
  }

  /** Whether reading must go on, because an answer, an item or a credit may be on its way. */
  get isExpecting(): boolean {
    return this.#caller?.calls.isWaiting === true || this.responder.hasStreams;
  }

  /** Past this, reading pauses. */
  get mostWaitingBytes(): number {
    return Math.max(this.isExpecting ? this.endpoint.limits.maxUnsentBytes : 0, MOST_WAITING_BYTES);
  }

  open(): void {
    this.#lifetime.begin();
    this.link.start(this);
  }

  // What a link tells.

  receive(frame: Bytes): void {
    if (this.ending.isOver) return;
    this.received++;
    // An error that named no call was no farewell, if more follows.
    this.farewell = undefined;
    try {
      receive(this, frame, this.#reply);
    } catch (error) {
      this.fault(error);
    }
  }

  /** A frame over the limit is skipped if the protocol can refuse it alone. If not, this hangs up. */
  onOversized(head: Bytes): void {
    const limit = this.endpoint.limits.maxMessageBytes;
    const decoded = this.protocol.oversized?.(head, this.peer, limit);
    if (decoded) receiveOne(this, decoded, 0, this.#reply, false);
    else this.ending.hangUp(this.refused(tooLarge('message', limit), 'size'));
  }

  onDrain(): void {
    this.#caller?.proceed();
    this.responder.proceed();
    this.adjustReading();
    this.owner.weigh();
  }

  /** The other end has finished sending, but may still read. */
  onInputEnd(): void {
    const reason = expectedError('UNAVAILABLE', 'The other side hung up');
    this.#giveUpCalls(reason);
    this.responder.cancelStreams('credited');
    this.ending.finish(reason);
  }

  /** `reason` counts only if neither end has given a better one. It may be told more than once. */
  onClosed(reason: string | MessageError): void {
    if (this.isClosed) return;
    this.isClosed = true;
    this.ending.onClosed();
    const given = typeof reason === 'string' ? expectedError('UNAVAILABLE', reason) : reason;
    const error = this.farewell ?? this.ending.reason ?? given;
    if (!this.link.exchanges) this.#giveUpCalls(this.owner.onDropped?.(error) ?? dropped(error));
    this.#lifetime.end(error.message);
  }

  // What this end does.

  /** Returns false if the link cannot take it. */
  notify(id: Id, payload: unknown): boolean {
    if (!this.takesPushes || this.link.exchanges?.reply) return false;
    if (!this.protocol.send) return this.cannotPush() ?? false;
    const isSent = this.caller.push(id, payload);
    if (isSent) this.onPushed(id, payload);
    return isSent;
  }

  onPushed(id: Id, payload: unknown): void {
    for (const observer of this.endpoint.backend?.observers ?? []) {
      if (this.handle) observer.onPush?.(this.handle, id, payload);
    }
  }

  cannotPush(): undefined {
    return void this.endpoint.warn(
      'no send',
      () => 'A push is lost, since its protocol has no send: add one.',
    );
  }

  /** Writes what was not asked for. A peer that is too far behind is cut off instead. */
  push(wrapped: Frame): boolean {
    if (this.ending.isOver) return false;
    const limit = this.endpoint.limits.maxUnsentBytes;
    const fits = this.link.unsentBytes <= limit;
    if (fits) this.link.write(wrapped);
    else
      this.ending.cutOff(
        expectedError('OVERLOADED', `More than the limit of ${limit} bytes went unread`, { limit }),
        'unread',
      );
    return fits;
  }

  /** Returns whether the protocol has such a word. */
  control(control: Control): boolean {
    let frame: Frame | undefined;
    this.guard(() => (frame = encodeControl(this, control)));
    if (frame !== undefined && !this.ending.isOver) this.link.write(frame);
    return frame !== undefined;
  }

  adjustReading(): void {
    const { link } = this;
    // A client reads on though its server does not, or each could wait for the other.
    const isBehind = link.isBackedUp && !this.isExpecting && !this.peer.isServer;
    link.setReading(this.responder.inbox.waitingBytes <= this.mostWaitingBytes && !isBehind);
  }

  onIdle(): void {
    if (this.isClosed) this.#lifetime.onIdle();
    else this.ending.onAnswered();
  }

  /** Tells the operator of a refusal that only the peer would otherwise learn of. */
  refused(error: MessageError, kind: string, id?: unknown): MessageError {
    this.endpoint.warn(kind, () => refusalNote(error, this.peer, id));
    return error;
  }

  /** A protocol that fails harms its own connection alone. */
  fault(error: unknown): void {
    this.endpoint.report(error);
    // An HTTP client has no connection to end, so the one exchange fails.
    if (this.peer.isServer && this.link.exchanges) this.farewell = internalError(error);
    else this.ending.hangUp(internalError(error));
  }

  guard(usersCode: () => unknown): void {
    try {
      usersCode();
    } catch (error) {
      this.fault(error);
    }
  }

  #write(frame: Frame | undefined): void {
    if (frame === undefined || this.ending.isOver) return;
    try {
      this.link.write(this.link.wrap(frame));
    } catch (error) {
      this.fault(error);
    }
  }

  #giveUpCalls(error: MessageError): void {
    this.#silence ??= error;
    this.#caller?.fail(error);
  }
}

function dropped({ message }: MessageError): MessageError {
  return expectedError('UNAVAILABLE', `The connection dropped: ${message}`);
}

export function refusalNote(
  error: MessageError,
  peer: Pick<Peer, 'transport' | 'remoteAddress'>,
  id?: unknown,
): string {
  const what = id === undefined ? '' : `, message ${show(id)}`;
  return `${error.message} (${error.code} on ${peer.transport}, ${peer.remoteAddress ?? 'no address'}${what}).`;
}
