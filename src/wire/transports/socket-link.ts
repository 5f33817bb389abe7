import type { Writable } from 'node:stream';
import type { MessageError } from '../../core/messages/message-error';
import type { FrameListener, Link, LinkEvents } from '../connection/link';
import type { Frame } from '../framing/framing';
import { lateMessage, unreadReplies, type ConnectionLimits } from '../limits';
import { joined } from './gathering';
import { SocketOutput, type OutputOwner } from './socket-output';
import { GOODBYE_MILLISECONDS } from './sockets';
import { Watch } from './watch';

/** A silent peer that has yet to hang up may be behind on its reading, but is more likely gone. */
const MOST_LINGER_MILLISECONDS = 10_000;

/** What a link is held to. A client gives its server all the time that it takes. */
export interface LinkTerms {
  readonly limits: ConnectionLimits;
  readonly isClient: boolean;
}

/** What the links over Node's streams share: their output, and their patience with the other end. */
export abstract class SocketLink implements Link, OutputOwner {
  abstract readonly wrapping: object;
  abstract readonly halfReadBytes: number;
  abstract readonly isWritable: boolean;
  isReading = true;
  /** Grows whenever the other end has sent something, or read some of what it was behind on. */
  signsOfLife = 0;
  /** Whom it tells. */
  events!: LinkEvents;
  protected readonly terms: LinkTerms;
  protected readonly output: SocketOutput;
  protected frames!: FrameListener;
  #isMidMessage = false;
  #lateMessage: Watch | undefined;
  #lingering: Watch | undefined;

  constructor(stream: Writable, terms: LinkTerms) {
    this.terms = terms;
    this.output = new SocketOutput(stream, terms.limits, this);
  }

  abstract wrap(frame: Frame): Frame;
  abstract end(reason?: MessageError): void;
  abstract destroy(): void;
  abstract send(packed: Frame[]): void;
  protected abstract listen(): void;
  protected abstract pause(isPaused: boolean): void;

  get unsentBytes(): number {
    return this.output.unsentBytes;
  }

  get isBackedUp(): boolean {
    return this.output.isBackedUp;
  }

  start(frames: FrameListener, events: LinkEvents): void {
    const isListening = this.events !== undefined;
    [this.frames, this.events] = [frames, events];
    if (!isListening) this.listen();
  }

  write(wrapped: Frame): void {
    this.output.write(wrapped);
  }

  setReading(isReading: boolean): void {
    if (isReading === this.isReading) return;
    this.isReading = isReading;
    this.pause(!isReading);
    this.#timeReading();
  }

  pack(pieces: Frame[], isKept: boolean): Frame[] {
    return [joined(pieces, isKept)];
  }

  onUnsent(): void {
    this.events.onBurden();
  }

  onProgress(): void {
    this.signsOfLife++;
    if (!this.isBackedUp) this.events.onDrain();
  }

  onStall(): void {
    if (!this.terms.isClient)
      this.events.cutOff(unreadReplies(this.terms.limits.messageTimeout), 'unread');
    else if (this.#lingering) this.destroy();
  }

  /** After each chunk of input: whether it left a message half-sent, and whether it completed any. */
  protected afterRead(isMidMessage: boolean, hasProgressed: boolean): void {
    this.signsOfLife++;
    if (!isMidMessage && !this.#isMidMessage) return;
    this.#isMidMessage = isMidMessage;
    if (hasProgressed) this.#lateMessage?.refresh();
    this.#timeReading();
    this.events.onBurden();
  }

  /**
   * Waits for the other end to hang up too. To close sooner would answer its next bytes with a
   * reset, which wipes out what it has yet to read. A pipe has no reset.
   */
  protected linger(isDismissal: boolean, isPipe = false): void {
    // A closing client's server may be far behind, and the close has a deadline of its own.
    const patience = this.terms.isClient && !isDismissal ? Infinity : MOST_LINGER_MILLISECONDS;
    const mostWait = isPipe ? 0 : patience;
    // Only a server has any use for what comes after it has hung up.
    const isListening = !isDismissal && !this.terms.isClient;
    let [signs, quietSince] = [this.signsOfLife, performance.now()];
    this.#lingering ??= new Watch(GOODBYE_MILLISECONDS, () => {
      const now = performance.now();
      const isStillSending = signs !== this.signsOfLife || !this.isReading;
      signs = this.signsOfLife;
      if (this.unsentBytes > 0 || (isListening && isStillSending)) quietSince = now;
      else if (now >= Math.min(this.output.latestArrival, quietSince + mostWait)) this.destroy();
    });
  }

  protected onClosed(reason: MessageError, isOnPurpose = false): void {
    this.#isMidMessage = false;
    this.output.drop();
    this.#lateMessage?.stop();
    this.#lingering?.stop();
    this.events.onClosed(reason, isOnPurpose);
  }

  /** The time in which we do not read is not the peer's fault. */
  #timeReading(): void {
    const { limits, isClient } = this.terms;
    if (this.#isMidMessage && this.isReading && !isClient) {
      this.#lateMessage ??= new Watch(limits.messageTimeout, () =>
        this.events.onBadInput(lateMessage(limits.messageTimeout), 'late'),
      );
    } else if (this.#lateMessage) {
      this.#lateMessage.stop();
      this.#lateMessage = undefined;
    }
  }
}
