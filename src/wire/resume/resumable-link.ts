import { expectedError, type MessageError } from '../../core/messages/message-error';
import type { Codec } from '../calls/codec';
import type { FrameListener, Link, LinkEvents } from '../connection/link';
import { copyOf, type Bytes, type Frame } from '../framing/framing';
import type { Ack, Offer, ResumeWord, ResumeWords } from '../resume-words';
import { AckSchedule } from './ack-schedule';
import { DEAF } from './deaf';
import { KeptFrames } from './kept-frames';
import type { KeptLimit } from './kept-limit';
import type { LifeSigns } from './life-signs';

/** A client that has written so much with no offer takes it that none will come. */
const MOST_EARLY_BYTES = 4 * 1024 * 1024;

/** An acknowledgement is asked for each time that this share of a limit has been written. */
const ASKING_SHARE = 1 / 8;

/** The server's or the client's own half of resuming. */
export interface Keeper {
  /** May be told of more than one, until a frame has been counted. */
  onFirstFrame(frame: Bytes): void;
  onAck(ack: Ack): void;
  /** The socket is lost, and the link waits for `attach`. */
  onAway(reason: MessageError): void;
  /** It will not resume from now on. This may be told more than once. */
  onKeepingEnd(): void;

  // A client's alone.
  onInvitation?(): void;
  onOffer?(offer: Offer): void;

  // A server's alone.
  readonly limit?: KeptLimit;
  readonly signs?: LifeSigns;
  /** Whether a drop after so many written frames is to be taken for the end. */
  isUnwanted?(written: number): boolean;
}

/**
 * A link that outlasts its sockets, so that the connection above it sees no drop. It counts the frames
 * each way, keeps those that it has written until they are acknowledged, and writes them again to the
 * next socket. Before `keep` and after `stopKeeping` it only passes things on.
 */
export class ResumableLink implements Link, FrameListener, LinkEvents {
  /** How many frames have come: to a server since the first, and to a client since the offer. */
  received = 0;
  /** How many of those that it has written are known to have arrived. */
  acknowledged = 0;
  isAway = false;
  isReading = true;
  readonly #words: ResumeWords;
  readonly #mostBytes: number;
  readonly #askingBytes: number;
  readonly #isClient: boolean;
  readonly #keeper: Keeper;
  /** While it is away, the last one. */
  #socket: Link;
  #frames: FrameListener = DEAF;
  #events: LinkEvents = DEAF;
  #kept: KeptFrames | undefined;
  /** What a client has written while an offer may be on its way. */
  #early: KeptFrames | undefined;
  /** Present with `#kept`. */
  #acks: AckSchedule | undefined;
  #wasOffered = false;
  /** A client's frames count from its first, and a server's from the offer. */
  #writtenBeforeOffer = 0;
  #unasked = 0;
  /** Set from when a client keeps all that it may, until a word of the server's has made room. */
  #isFull = false;

  constructor(socket: Link, { protocol, endpoint, peer }: Codec, keeper: Keeper) {
    this.#socket = socket;
    this.#words = protocol.resumeWords as ResumeWords;
    this.#mostBytes = keeper.limit?.bytes ?? endpoint.limits.maxUnsentBytes;
    this.#askingBytes = this.#mostBytes * ASKING_SHARE;
    this.#isClient = peer.isServer === true;
    if (this.#isClient) this.#early = new KeptFrames(0);
    this.#keeper = keeper;
  }

  // Resuming.

  get isResumable(): boolean {
    return this.#kept !== undefined;
  }

  /** The offer has been made. */
  keep(): void {
    if (this.#isClient) this.received = 0;
    this.#kept = this.#early ?? new KeptFrames(this.#isClient ? this.#writtenBeforeOffer : 0);
    this.#early = undefined;
    this.#acks = new AckSchedule(() => this.acknowledge());
    this.#wasOffered = true;
  }

  /** Whether it can go on without a gap, for a peer that has had so many frames. */
  continues(received: number): boolean {
    return this.#kept?.continues(received) === true;
  }

  /** Goes on over this socket, with `greeting` ahead of what the other end has missed. */
  attach(socket: Link, received: number, greeting: ResumeWord): void {
    const kept = this.#kept as KeptFrames;
    this.#detach();
    [this.#socket, this.isAway] = [socket, false];
    socket.start(this, this);
    socket.setReading(this.isReading);
    kept.acknowledge((this.acknowledged = received));
    this.say(greeting);
    for (const frame of kept.list()) this.#send(frame);
    this.#events.onDrain();
  }

  acknowledge(wantsAck?: true): void {
    // A peer that asks without end, and reads nothing, must not make answers pile up.
    if (this.#socket.isBackedUp && !wantsAck) return;
    this.#acks?.settle();
    this.say({ type: 'ack', received: this.received, wantsAck });
    this.#keeper.signs?.whileDeaf();
  }

  acknowledgeSoon(): void {
    this.#acks?.soon();
  }

  say(word: ResumeWord): void {
    if (!this.isAway) this.#socket.write(this.frameOf(word));
  }

  frameOf(word: ResumeWord): Frame {
    return this.wrap(copyOf(this.#words.write(word)));
  }

  stopKeeping(reason = expectedError('UNAVAILABLE', 'The server did not resume it')): void {
    const wasKept = this.isResumable;
    if (wasKept) this.say({ type: 'end' });
    this.#forget();
    if (wasKept && this.isAway) this.#events.onClosed(reason);
  }

  stepAside(): void {
    this.#early = undefined;
    if (this.#isClient && !this.#wasOffered) this.#socket.start(this.#frames, this.#events);
  }

  withdraw(position: number, standIn: () => Frame): void {
    const number = this.#isClient ? position : position - this.#writtenBeforeOffer;
    (this.#kept ?? this.#early)?.replace(number, standIn);
  }

  // As a link.

  get wrapping(): object {
    return this.#socket.wrapping;
  }

  get isWritable(): boolean {
    return this.isResumable || (!this.isAway && this.#socket.isWritable);
  }

  get unsentBytes(): number {
    return this.isAway ? 0 : this.#socket.unsentBytes;
  }

  get keptBytes(): number | undefined {
    return this.#kept?.bytes;
  }

  get expectsAcks(): boolean {
    return (this.keptBytes ?? 0) > this.#askingBytes;
  }

  get halfReadBytes(): number {
    return this.isAway ? 0 : this.#socket.halfReadBytes;
  }

  /**
   * A client holds its messages back while it is away, or keeps all that it may. While its client is
   * away, a server starts no more calls and streams than it has room for.
   */
  get isBackedUp(): boolean {
    if (this.isAway) return this.#isClient || this.expectsAcks;
    return this.#socket.isBackedUp || (this.#isFull && this.isResumable);
  }

  start(frames: FrameListener, events: LinkEvents): void {
    [this.#frames, this.#events] = [frames, events];
    this.#keeper.limit?.watch(this, events);
    this.#socket.start(this, this);
  }

  wrap(frame: Frame): Frame {
    return this.#socket.wrap(frame);
  }

  write(wrapped: Frame): void {
    const kept = this.#kept;
    if (!this.isAway) this.#send(wrapped);
    if (!kept) return this.#wasOffered ? undefined : this.#onEarlyWrite(wrapped);
    const before = kept.bytes;
    kept.add(wrapped, this.isAway);
    if ((this.#unasked += kept.bytes - before) > this.#askingBytes) {
      this.#unasked = 0;
      this.acknowledge(true);
    }
    this.#isFull ||= this.#isClient && kept.bytes > this.#mostBytes;
    this.#keeper.limit?.onKept(kept.bytes);
  }

  setReading(isReading: boolean): void {
    if (isReading && !this.isReading) this.#keeper.limit?.onReadingAgain();
    this.isReading = isReading;
    if (!this.isAway) this.#socket.setReading(isReading);
    this.#keeper.signs?.whileDeaf();
  }

  end(reason?: MessageError): void {
    this.stopKeeping();
    if (!this.isAway) this.#socket.end(reason);
  }

  destroy(): void {
    this.stopKeeping();
    this.#socket.destroy();
  }

  // What its socket tells.

  get owesAnswers(): boolean {
    return this.#events.owesAnswers;
  }

  onFrame(frame: Bytes): void {
    if (this.received === 0) this.#keeper.onFirstFrame(frame);
    const word = this.#wasOffered || this.#isClient ? this.#words.read(frame) : undefined;
    if (word) return this.#heed(word);
    this.#count(frame);
    this.#frames.onFrame(frame);
  }

  onOversized(head: Bytes): void {
    this.#count(head);
    this.#frames.onOversized(head);
  }

  onInvitation(): void {
    this.#keeper.onInvitation?.();
  }

  onBurden(): void {
    this.#keeper.signs?.whileHalfRead();
    this.#events.onBurden();
  }

  onDrain(): void {
    if (this.#kept) this.acknowledge();
    this.#events.onDrain();
  }

  onInputEnd(patience: number): void {
    this.#events.onInputEnd(patience);
  }

  onBadInput(error: MessageError, kind: string): void {
    if (kind === 'late' && this.#keeper.limit?.forgivesStall()) this.onClosed(error);
    else this.#events.onBadInput(error, kind);
  }

  cutOff(error: MessageError, kind: string): void {
    if (this.#keeper.limit?.forgivesStall()) this.onClosed(error);
    else this.#events.cutOff(error, kind);
  }

  fail(error: unknown): void {
    this.#events.fail(error);
  }

  onClosed(reason: MessageError, isOnPurpose = false): void {
    const kept = this.#kept;
    if (!kept || isOnPurpose || this.#keeper.isUnwanted?.(kept.written)) {
      this.#forget();
      return this.#events.onClosed(reason);
    }
    this.#detach();
    kept.settleIn();
    this.#keeper.onAway(reason);
    this.#keeper.limit?.weigh();
  }

  #onEarlyWrite(wrapped: Frame): void {
    this.#writtenBeforeOffer++;
    this.#early?.add(wrapped, false);
    if (this.#early && this.#early.bytes > MOST_EARLY_BYTES) this.#early = undefined;
  }

  #count({ length }: Bytes): void {
    this.received++;
    this.#acks?.add(length);
  }

  #send(frame: Frame): void {
    this.#keeper.signs?.announce(frame);
    this.#socket.write(frame);
  }

  #heed(word: ResumeWord): void {
    if (word.type === 'offer' && !this.#wasOffered) this.#keeper.onOffer?.(word);
    if (word.type === 'end') this.#forget();
    if (word.type === 'ack') this.#onAck(word);
    if (!this.#isFull || (this.keptBytes ?? 0) > this.#mostBytes) return;
    this.#isFull = false;
    if (!this.isBackedUp) this.#events.onDrain();
  }

  #onAck(word: Ack): void {
    if (word.wantsAck) this.acknowledge();
    const kept = this.#kept;
    if (!kept) return;
    if (!(Number.isInteger(word.received) && word.received <= kept.written)) {
      const problem = 'The other side acknowledged a frame that was not sent, or gave no number';
      return this.#events.onBadInput(expectedError('INVALID_PAYLOAD', problem), 'unreadable');
    }
    if (word.received > this.acknowledged) {
      this.#keeper.limit?.stopClock();
      kept.acknowledge((this.acknowledged = word.received));
    }
    this.#keeper.onAck(word);
    this.#keeper.limit?.weigh();
  }

  #detach(): void {
    if (this.isAway) return;
    this.isAway = true;
    this.#keeper.limit?.stopClock();
    this.#socket.start(DEAF, DEAF);
    this.#socket.destroy();
  }

  #forget(): void {
    this.#acks?.stop();
    this.#keeper.limit?.stopClock();
    this.#kept = this.#early = this.#acks = undefined;
    this.#keeper.onKeepingEnd();
  }
}
