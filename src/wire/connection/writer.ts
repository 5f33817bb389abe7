import type { MessageError } from '../../core/messages/message-error';
import type { BatchOutlet } from '../calls/batch';
import type { Codec, Outlet } from '../calls/codec';
import type { Channel } from '../calls/outgoing-streams';
import { copyOf, type Frame } from '../framing/framing';
import { tooMuchUnread } from '../limits';
import type { Control, IncomingMessage, OutgoingMessage } from '../protocol';
import type { Holdback, Outflow } from './holdback';
import type { Link, LinkEvents } from './link';

/** Up to this share of the limit, pushes are taken to be unsent. Asking each socket of a large room is slow. */
const UNCHECKED_SHARE = 1 / 256;

const PONG: Control = { type: 'pong' };

/** What a writer tells of. */
type Troubles = Pick<LinkEvents, 'onBurden' | 'onDrain' | 'cutOff' | 'fail'>;

/** Puts frames on a link: answers, items, words about calls, and what this end sends unasked. */
export class Writer implements BatchOutlet, Channel {
  readonly codec: Codec;
  /** How many frames it has written. */
  written = 0;
  readonly #link: Link;
  readonly #troubles: Troubles;
  #holdback: Holdback | undefined;
  #batchBytes = 0;
  /** No less than what is unsent of the pushes. */
  #pushBytes = 0;

  constructor(codec: Codec, link: Link, troubles: Troubles) {
    this.codec = codec;
    this.#link = link;
    this.#troubles = troubles;
  }

  get isOpen(): boolean {
    return this.#link.isWritable;
  }

  get isBackedUp(): boolean {
    return this.#link.isBackedUp || this.#holdback?.isFull === true;
  }

  get wrapping(): object {
    return this.#link.wrapping;
  }

  get unsentBytes(): number {
    return this.#link.unsentBytes + this.#batchBytes;
  }

  get heldBytes(): number {
    return this.#undeliveredBytes(true) + this.#batchBytes;
  }

  get expectsAcks(): boolean {
    return this.#link.expectsAcks === true;
  }

  /** What is kept includes what is unsent. */
  #undeliveredBytes(countsKept: boolean): number {
    const { unsentBytes, keptBytes = 0 } = this.#link;
    return Math.max(unsentBytes, countsKept ? keptBytes : 0) + (this.#holdback?.bytes ?? 0);
  }

  /** Made at the first need, which most connections never have. */
  holdbackOr(make: (outflow: Outflow) => Holdback): Holdback {
    return (this.#holdback ??= make({
      write: (wrapped) => this.#link.write(wrapped),
      onDrain: () => this.#troubles.onDrain(),
    }));
  }

  /** Hangs up after all that was written. */
  end(reason: MessageError | undefined): void {
    this.#holdback?.releaseAll();
    this.#link.end(reason);
  }

  wrap(frame: Frame): Frame {
    return this.#link.wrap(frame);
  }

  write(wrapped: Frame): void {
    this.written++;
    if (this.#holdback?.isHolding) this.#holdback.add(wrapped);
    else this.#link.write(wrapped);
  }

  reply(frame: Frame | undefined): void {
    if (frame === undefined) return;
    try {
      if (typeof frame === 'string' || !this.#link.writeLent || this.#holdback?.isHolding)
        return this.write(this.wrap(copyOf(frame)));
      this.#link.writeLent(frame);
      this.written++;
    } catch (error) {
      this.fail(error);
    }
  }

  fail(error: unknown): void {
    this.#troubles.fail(error);
  }

  hold(bytes: number): void {
    this.#batchBytes += bytes;
    if (bytes > 0) this.#troubles.onBurden();
  }

  openStream(asked: IncomingMessage['window']): IncomingMessage['window'] {
    return asked;
  }

  vouchForStream(): void {
    this.control(PONG);
  }

  /** Frames that are kept are known by their positions, and their peer has other signs of life. */
  get forPings(): Outlet {
    return (this.#link.keptBytes === undefined && this.#holdback?.bypassOf(this)) || this;
  }

  /** If the call's own frame was lost with a socket, it is not sent again, so its handler never starts. */
  cancel(call: number, position: number): void {
    const nothing = (): Frame => this.wrap(this.codec.control(PONG) as Frame);
    this.#link.withdraw?.(position, nothing);
    this.control({ type: 'cancel', call });
  }

  /** Writes nothing if the protocol has no such word. */
  control(control: Control, outlet: Outlet = this): void {
    try {
      if (this.isOpen) outlet.reply(this.codec.control(control));
    } catch (error) {
      this.fail(error);
    }
  }

  goodbye(error: MessageError): void {
    const frame = this.isOpen ? this.codec.goodbye(error) : undefined;
    try {
      if (frame !== undefined) this.write(this.wrap(frame));
    } catch (cause) {
      this.codec.endpoint.report(cause);
    }
  }

  /** A message, ready for `write` or `push`. Throws the sender's faults, and logs the protocol's. */
  encode(message: OutgoingMessage): Frame | undefined {
    try {
      return this.wrap(this.codec.message(message));
    } catch (error) {
      return void this.codec.failedToSend(message, error);
    }
  }

  /** Writes what was not asked for. A peer that is too far behind on such frames is cut off instead. */
  push(wrapped: Frame): boolean {
    if (!this.isOpen) return false;
    const limit = this.codec.endpoint.limits.maxUnsentBytes;
    // Replies do not count: the peer asked for them, and no more of its messages start while they wait.
    // While this end does not read, what is kept may have been acknowledged long ago.
    if (this.#pushBytes > limit * UNCHECKED_SHARE)
      this.#pushBytes = Math.min(this.#pushBytes, this.#undeliveredBytes(this.#link.isReading));
    if (this.#pushBytes > limit) {
      this.#troubles.cutOff(tooMuchUnread(limit), 'unread');
      return false;
    }
    this.#pushBytes += wrapped.length;
    this.write(wrapped);
    return true;
  }
}
