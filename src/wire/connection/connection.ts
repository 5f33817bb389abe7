import type { Session } from '../../core/messages/context';
import { expectedError, internalError, type MessageError } from '../../core/messages/message-error';
import { cancelledError } from '../../core/messages/refusals';
import { closingError } from '../calls/closing';
import type { Codec } from '../calls/codec';
import type { Work } from '../calls/open-calls';
import { Answers } from './answers';
import type { HandleOwner } from './handle';
import type { Handlers, HandlersSetting } from './handlers';
import { Lifecycle, type Closer } from './lifecycle';
import type { Link, LinkEvents } from './link';
import { Receiver } from './receiver';
import type { Voice } from './sender';
import { Writer } from './writer';

/** The maker of a connection supplies these, so that a page which has no controllers loads none. */
export type MakeHandlers = (setting: HandlersSetting) => Handlers;

/** Whoever made a connection. */
export interface Owner {
  readonly voice?: Voice;
  /** Its `heldBytes` may have grown. */
  weigh?(): void;
  /** The other end has read what it was behind on. */
  onDrain?(): void;
  /** The server runs no call after so many frames. */
  readonly onGoingAway?: (framesTaken: number) => void;
  /** The link is gone. Returns what the calls that were cut short get. */
  onDropped?(reason: MessageError, isRefusal: boolean): MessageError;
  /** All that it accepted has ended. `rest` is there while handlers that nobody waits for run on. */
  onEnded(rest: Promise<unknown> | undefined): void;
}

/**
 * Joins a link and a protocol to a dispatcher, at a server's end or a client's. It makes the parts
 * and holds the ways to end, each of which drains or closes its lifecycle. No frame passes through
 * it: one goes from the link to the receiver, then the responder, then the writer.
 */
export class WireConnection implements LinkEvents, Closer, HandleOwner {
  readonly writer: Writer;
  readonly #handlers: Handlers | undefined;
  readonly #link: Link;
  readonly #owner: Owner;
  readonly #lifecycle: Lifecycle = new Lifecycle(this);
  readonly #answers: Answers;
  readonly #receiver: Receiver;

  constructor(codec: Codec, link: Link, owner: Owner, makeHandlers: MakeHandlers | undefined) {
    const lifecycle = this.#lifecycle;
    const writer = (this.writer = new Writer(codec, link, this));
    const { voice } = owner;
    const answers = (this.#answers = new Answers(writer, voice?.caller));
    this.#link = link;
    this.#owner = owner;
    this.#handlers = makeHandlers?.({ writer, answers, ledger: lifecycle, voice, owner: this });
    this.#receiver = new Receiver(writer, {
      lifecycle,
      responder: this.#handlers?.responder,
      answers,
      goingAway: this.#handlers?.goingAway,
      link,
      events: this,
      onGoingAway: owner.onGoingAway,
    });
  }

  get session(): Session | undefined {
    return this.#handlers?.session;
  }

  get work(): Work | undefined {
    return this.#handlers?.responder.work;
  }

  /** What the other end makes this one hold: half-read, waiting and unsent. */
  get heldBytes(): number {
    const waiting = this.#handlers?.responder.heldBytes ?? 0;
    if (this.#lifecycle.state === 'closed') return waiting;
    return (
      waiting + this.#link.halfReadBytes + this.writer.heldBytes + (this.#handlers?.roomBytes ?? 0)
    );
  }

  get owesAnswers(): boolean {
    return Boolean(this.work?.answerable);
  }

  get takesPushes(): boolean {
    return this.writer.isOpen && !this.#lifecycle.ending?.isDismissal;
  }

  get hasMoved(): boolean {
    return this.#handlers?.goingAway.isAcknowledged === true;
  }

  /** Returns a promise while the listeners of `Connected` run. */
  open(): Promise<void> | undefined {
    // A listener may put the client out before `begin` has returned.
    this.#lifecycle.owe(this);
    const starting = this.#handlers?.begin();
    this.#link.start(this.#receiver, this);
    if (!starting) return void this.#lifecycle.settle(this);
    return starting.then(() => {
      this.#handlers?.responder.proceed();
      this.#lifecycle.settle(this);
    });
  }

  onBurden(): void {
    this.#link.setReading(this.#handlers?.mayRead ?? true);
    this.#owner.weigh?.();
  }

  /** This end has sent a call, so reading must go on for its answer. */
  onCall(): void {
    if (!this.#link.isReading) this.onBurden();
  }

  onDrain(): void {
    this.#owner.onDrain?.();
    this.#handlers?.responder.proceed();
    this.onBurden();
  }

  /** This end is a client, and has moved to another connection. What runs here still ends here. */
  retire(reason: MessageError): void {
    this.#answers.stopSending(reason);
    this.#handlers?.announceEnd(reason);
  }

  // The ways to drain.

  /** This end's server is closing. */
  goAway(): void {
    if (this.#lifecycle.state === 'open')
      this.#handlers?.goingAway.announce(this.#receiver.received);
    this.drain(closingError());
  }

  /** Takes no more calls, and hangs up once nothing is owed. */
  drain(reason: MessageError): void {
    this.#lifecycle.drain({ reason, isDismissal: false });
    this.#link.stopKeeping?.();
  }

  onInputEnd(patience: number): void {
    const reason = expectedError('UNAVAILABLE', 'The other side hung up');
    this.#lifecycle.drain({ reason, isDismissal: false }, patience);
    this.#expectNothing(reason);
    // Any other client may be waiting for what its notifications push. Ours waits only for this.
    if (this.#handlers?.goingAway.canMove && !this.owesAnswers) this.hangUp();
  }

  /** What came before it is still answered. */
  onBadInput(error: MessageError, kind: string): void {
    if (this.#lifecycle.ending?.isDismissal) return;
    this.#dismiss(this.writer.codec.refused(error, kind));
    this.#expectNothing(expectedError('UNAVAILABLE', `The connection dropped: ${error.message}`));
  }

  /** Answers what is running and drops the rest, then says why. */
  putOut(reason: MessageError): void {
    if (!this.takesPushes) return;
    this.#dismiss(reason);
    this.#handlers?.dismiss(reason);
  }

  /** A drain's deadline has passed. */
  stopWaiting(): void {
    void Promise.resolve(this.#handlers?.cancel()).then(() => this.hangUp());
  }

  /** The deadline of its server's or client's close has passed, so nothing more may start. */
  abandon(): void {
    this.#handlers?.abandon();
    if (this.#lifecycle.state !== 'closed') this.stopWaiting();
  }

  hangUp(): void {
    const { ending } = this.#lifecycle;
    this.#handlers?.responder.answerWaiting(ending?.reason ?? cancelledError());
    if (!this.writer.isOpen) return;
    if (ending?.isDismissal) this.writer.goodbye(ending.reason);
    this.writer.end(ending?.isDismissal ? ending.reason : undefined);
    // Messages that waited for the peer to read need not any longer.
    this.#handlers?.responder.proceed();
    this.onBurden();
  }

  // The ways to close at once.

  /** A protocol that fails harms its own connection alone. */
  fail(error: unknown): void {
    const reason = internalError(error);
    this.writer.codec.endpoint.report(error);
    if (this.writer.isOpen) {
      this.writer.goodbye(reason);
      this.writer.end(reason);
    }
    this.#close(reason);
  }

  cutOff(error: MessageError, kind: string): void {
    if (this.#lifecycle.state !== 'closed') this.writer.codec.refused(error, kind);
    this.#close(error);
    this.#link.destroy();
  }

  /** Its server holds too much, and must have all that waits here back. */
  shed(error: MessageError): void {
    this.cutOff(error, 'total');
    this.#handlers?.responder.dropWaiting(error.message);
  }

  /** `given` counts only if neither end has told a better reason. */
  onClosed(given: MessageError): void {
    this.#close(this.#receiver.farewell ?? this.#lifecycle.ending?.reason ?? given);
  }

  #close(reason: MessageError): void {
    if (!this.#lifecycle.close()) return;
    const { farewell, received } = this.#receiver;
    // On TCP a refusal comes as the first and last word on a connection that is already open.
    const lost = this.#owner.onDropped?.(
      reason,
      farewell !== undefined && received === 1 && !this.#receiver.wasToldToMove,
    );
    this.#answers.giveUp(
      lost ?? expectedError('UNAVAILABLE', `The connection dropped: ${reason.message}`),
    );
    this.#handlers?.goingAway.stopWaiting();
    void Promise.resolve(this.#handlers?.end(reason)).then(() =>
      this.#owner.onEnded(this.work?.rest()),
    );
  }

  #dismiss(reason: MessageError): void {
    const { messageTimeout } = this.writer.codec.endpoint.limits;
    this.#lifecycle.drain({ reason, isDismissal: true }, messageTimeout);
    this.#link.stopKeeping?.();
  }

  /** No answer or credit can come any longer. */
  #expectNothing(reason: MessageError): void {
    this.#answers.giveUp(reason);
    this.#handlers?.cancelCreditedStreams();
    this.#handlers?.goingAway.stopWaiting();
  }
}
