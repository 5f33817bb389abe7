import { show, type Id } from '../../core/id';
import type { Session } from '../../core/message-context';
import { expectedError, internalError, type MessageError } from '../../core/message-error';
import type { Bytes, Frame } from '../framing/framing';
import { tooLarge } from '../limits';
import type { Control, Peer, Protocol } from '../protocol';
import { Caller } from './caller';
import { checkedFrame, encodeControl } from './encoding';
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
  /** Why this end is hanging up. */
  #reason: MessageError | undefined;
  /** Why the other end can answer nothing more. */
  #silence: MessageError | undefined;
  #isPutOut = false;
  #hasEnded = false;
  #deadline: ReturnType<typeof setTimeout> | undefined;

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
    return !this.#hasEnded && !this.#isPutOut;
  }

  /** Whether reading must go on, because an answer, an item or a credit may be on its way. */
  get isExpecting(): boolean {
    return this.#caller?.calls.isWaiting === true || this.responder.hasStreams;
  }

  open(): void {
    this.#lifetime.begin();
    this.link.start(this);
  }

  // What a link tells.

  receive(frame: Bytes): void {
    if (this.#hasEnded) return;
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
    else this.hangUp(this.refused(tooLarge('message', limit), 'size'));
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
    this.finish(reason);
  }

  /** `reason` counts only if neither end has given a better one. It may be told more than once. */
  onClosed(reason: string | MessageError): void {
    if (this.isClosed) return;
    this.isClosed = this.#hasEnded = true;
    if (this.#deadline) clearTimeout(this.#deadline);
    const given = typeof reason === 'string' ? expectedError('UNAVAILABLE', reason) : reason;
    const error = this.farewell ?? this.#reason ?? given;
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
    if (this.#hasEnded) return false;
    const limit = this.endpoint.limits.maxUnsentBytes;
    const fits = this.link.unsentBytes <= limit;
    if (fits) this.link.write(wrapped);
    else
      this.cutOff(
        expectedError('OVERLOADED', `More than the limit of ${limit} bytes went unread`, { limit }),
        'unread',
      );
    return fits;
  }

  /** Returns whether the protocol has such a word. */
  control(control: Control): boolean {
    let frame: Frame | undefined;
    this.guard(() => (frame = encodeControl(this, control)));
    if (frame !== undefined && !this.#hasEnded) this.link.write(frame);
    return frame !== undefined;
  }

  adjustReading(): void {
    const { isExpecting, link } = this;
    const most = isExpecting
      ? Math.max(this.endpoint.limits.maxUnsentBytes, MOST_WAITING_BYTES)
      : MOST_WAITING_BYTES;
    // A client reads on though its server does not, or each could wait for the other.
    const isBehind = link.isBackedUp && !isExpecting && !this.peer.isServer;
    link.setReading(this.responder.inbox.waitingBytes <= most && !isBehind);
  }

  /** Takes no more messages, and ends once those that it has are answered, or at `timeout`. */
  finish(reason: MessageError, timeout?: number): void {
    if (this.#hasEnded) return;
    this.#reason ??= reason;
    this.responder.refusal ??= reason;
    if (timeout !== undefined && !this.#deadline) {
      this.#deadline = setTimeout(() => this.#abandon(), timeout);
      this.#deadline.unref?.();
    }
    this.responder.inbox.proceed();
  }

  /** Answers what is running and drops the rest, then says why. */
  putOut(reason: MessageError): void {
    if (this.#hasEnded || this.#isPutOut) return;
    this.#isPutOut = true;
    this.#reason = reason;
    // The handler that asks for this has yet to return, and its answer is owed too.
    this.responder.refusal = reason;
    this.responder.inbox.occupy();
    this.responder.inbox.refuse(() => true, reason);
    queueMicrotask(() => {
      this.responder.cancelStreams('all');
      this.finish(reason, this.endpoint.limits.messageTimeout);
      this.responder.inbox.release();
    });
  }

  onIdle(): void {
    if (this.isClosed) this.#lifetime.onIdle();
    else if (this.#isPutOut) this.hangUp(this.#reason as MessageError);
    else if (this.responder.refusal) this.#end(undefined);
  }

  /** Says why, and ends without waiting for what runs. */
  hangUp(reason: MessageError): void {
    if (this.#hasEnded) return;
    this.#reason = reason;
    if (!this.link.exchanges) this.sayGoodbye(reason);
    this.#end(reason);
    this.responder.inbox.refuse(({ isAnswerable }) => isAnswerable, reason);
  }

  sayGoodbye(reason: MessageError): void {
    try {
      const frame = checkedFrame('goodbye', this.protocol.goodbye?.(reason));
      if (frame !== undefined) this.link.write(this.link.wrap(frame));
    } catch (error) {
      this.endpoint.report(error);
    }
  }

  /** Drops a peer that is past a limit, with all that is held for it. */
  cutOff(reason: MessageError, kind: string): void {
    this.#reason = this.refused(reason, kind);
    this.link.destroy();
    this.onClosed(reason);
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
    else this.hangUp(internalError(error));
  }

  guard(usersCode: () => unknown): void {
    try {
      usersCode();
    } catch (error) {
      this.fault(error);
    }
  }

  #write(frame: Frame | undefined): void {
    if (frame === undefined || this.#hasEnded) return;
    try {
      this.link.write(this.link.wrap(frame));
    } catch (error) {
      this.fault(error);
    }
  }

  #end(reason: MessageError | undefined): void {
    if (this.#hasEnded) return;
    this.#caller?.flush();
    this.#hasEnded = true;
    this.link.end(reason);
  }

  #abandon(): void {
    this.responder.cancelAll();
    // The cancelled calls are answered first.
    setTimeout(() =>
      this.#isPutOut ? this.hangUp(this.#reason as MessageError) : this.#end(undefined),
    ).unref?.();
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
