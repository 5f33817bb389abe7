import { expectedError, type MessageError } from '../../core/messages/message-error';
import type { Codec } from '../calls/codec';
import type { FrameListener, Link, LinkEvents } from '../connection/link';
import { copyOf, type Bytes, type Frame } from '../framing/framing';
import { tooMuchUnread, type ConnectionLimits } from '../limits';
import type { Ack, Offer, ResumeWord, ResumeWords } from '../resume-words';
import { AckSchedule } from './ack-schedule';
import { DEAF } from './deaf';
import { KeptFrames } from './kept-frames';

/** What is kept is weighed in steps of this size, since to weigh each frame would slow a large room. */
const WEIGHED_BYTES = 4096;

/** An acknowledgement is asked for each time that this share of a limit has been written. */
const ASKING_SHARE = 1 / 8;

/** A frame of this size is announced. */
const LARGE_BYTES = 32 * 1024;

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
  readonly maxTotalBytes?: number;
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
  readonly #limits: ConnectionLimits;
  readonly #askingBytes: number;
  readonly #isClient: boolean;
  readonly #keeper: Keeper;
  /** While it is away, the last one. */
  #socket: Link;
  #frames: FrameListener = DEAF;
  #events: LinkEvents = DEAF;
  #kept: KeptFrames | undefined;
  /** Present with `#kept`. */
  #acks: AckSchedule | undefined;
  #wasOffered = false;
  #writtenUnkept = 0;
  #weighed = 0;
  #unasked = 0;
  /** Runs while more than the limit has been sent, and none of it is acknowledged. */
  #overdue: ReturnType<typeof setTimeout> | undefined;
  /** How many frames had passed, both ways, when a socket last stalled. */
  #stalledAt = -1;

  constructor(socket: Link, { protocol, endpoint, peer }: Codec, keeper: Keeper) {
    this.#socket = socket;
    this.#words = protocol.resumeWords as ResumeWords;
    this.#limits = endpoint.limits;
    this.#askingBytes =
      Math.min(endpoint.limits.maxUnsentBytes, keeper.maxTotalBytes ?? Infinity) * ASKING_SHARE;
    this.#isClient = peer.isServer === true;
    this.#keeper = keeper;
  }

  // Resuming.

  get isResumable(): boolean {
    return this.#kept !== undefined;
  }

  /** The offer has been made. What a client wrote before it counts, but cannot be sent again. */
  keep(): void {
    if (this.#isClient) this.received = 0;
    this.#kept = new KeptFrames(this.#isClient ? this.#writtenUnkept : 0);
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
    this.acknowledged = kept.acknowledge(received);
    this.say(greeting);
    for (const frame of kept.list()) this.#send(frame);
    this.#events.onDrain();
  }

  acknowledge(wantsAck?: true): void {
    // A peer that asks without end, and reads nothing, must not make answers pile up.
    if (this.#socket.isBackedUp && !wantsAck) return;
    this.#acks?.settle();
    this.say({ type: 'ack', received: this.received, wantsAck });
    this.#showLife();
  }

  say(word: ResumeWord): void {
    if (!this.isAway) this.#socket.write(this.frameOf(word));
  }

  frameOf(word: ResumeWord): Frame {
    return this.wrap(copyOf(this.#words.write(word)));
  }

  stopKeeping(reason = expectedError('UNAVAILABLE', 'It was not resumed')): void {
    const wasKept = this.isResumable;
    if (wasKept) this.say({ type: 'end' });
    this.#forget();
    if (wasKept && this.isAway) this.#events.onClosed(reason);
  }

  stepAside(): void {
    if (this.#isClient && !this.#wasOffered) this.#socket.start(this.#frames, this.#events);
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
   * While it is away, a client holds its messages back, so that a call which times out meanwhile never
   * runs. A server starts no more calls and streams than it has room for.
   */
  get isBackedUp(): boolean {
    if (!this.isAway) return this.#socket.isBackedUp;
    return this.#isClient || this.expectsAcks;
  }

  start(frames: FrameListener, events: LinkEvents): void {
    [this.#frames, this.#events] = [frames, events];
    this.#socket.start(this, this);
  }

  wrap(frame: Frame): Frame {
    return this.#socket.wrap(frame);
  }

  write(wrapped: Frame): void {
    const kept = this.#kept;
    if (!this.isAway) this.#send(wrapped);
    if (!kept) return void this.#writtenUnkept++;
    const before = kept.bytes;
    kept.add(wrapped, this.isAway);
    if ((this.#unasked += kept.bytes - before) > this.#askingBytes) {
      this.#unasked = 0;
      this.acknowledge(true);
    }
    if (this.isAway || kept.bytes > this.#weighed + WEIGHED_BYTES) this.#weigh(kept);
  }

  setReading(isReading: boolean): void {
    if (isReading && !this.isReading) this.#overdue?.refresh?.();
    this.isReading = isReading;
    if (!this.isAway) this.#socket.setReading(isReading);
    this.#showLife();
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
    // The client's ping waits behind a large message, and it must not take that for silence.
    if (this.halfReadBytes > 0) this.#acks?.soon();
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
    if (kind === 'late' && this.#forgivesStall()) this.onClosed(error);
    else this.#events.onBadInput(error, kind);
  }

  cutOff(error: MessageError, kind: string): void {
    if (this.#forgivesStall()) this.onClosed(error);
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
    this.#weigh(kept);
  }

  #count({ length }: Bytes): void {
    this.received++;
    this.#acks?.add(length);
  }

  #send(frame: Frame): void {
    if (frame.length > LARGE_BYTES && this.#kept && !this.#isClient)
      this.say({ type: 'ack', received: this.received, next: frame.length });
    this.#socket.write(frame);
  }

  /** An end that does not read hears no ping, so it speaks unasked. */
  #showLife(): void {
    if (!this.isReading && !this.isAway) this.#acks?.soon();
  }

  #heed(word: ResumeWord): void {
    if (word.type === 'offer' && !this.#wasOffered) this.#keeper.onOffer?.(word);
    if (word.type === 'end') this.#forget();
    if (word.type !== 'ack') return;
    if (word.wantsAck) this.acknowledge();
    const kept = this.#kept;
    if (!kept) return;
    if (!(Number.isInteger(word.received) && word.received <= kept.written)) {
      const problem = 'The other side acknowledged a frame that was not sent';
      return this.#events.onBadInput(expectedError('INVALID_PAYLOAD', problem), 'unreadable');
    }
    if (word.received > this.acknowledged) this.#stopClock();
    this.acknowledged = kept.acknowledge(word.received);
    this.#keeper.onAck(word);
    this.#weigh(kept);
  }

  /** With a socket, replies may pass the limit as on any link, for as long as the peer makes progress. */
  #weigh(kept: KeptFrames): void {
    if (kept !== this.#kept) return;
    const { maxUnsentBytes, messageTimeout } = this.#limits;
    const cutOff = (): void => this.#events.cutOff(tooMuchUnread(maxUnsentBytes), 'unread');
    if ((this.#weighed = kept.bytes) - this.unsentBytes > maxUnsentBytes) {
      if (this.isAway) return cutOff();
      this.#overdue ??= setTimeout(() => {
        this.#stopClock();
        // Its acknowledgements may lie unread.
        if (this.isReading) cutOff();
        else this.#weigh(kept);
      }, messageTimeout);
    }
    this.#events.onBurden();
  }

  #stopClock(): void {
    clearTimeout(this.#overdue);
    this.#overdue = undefined;
  }

  /** A silent network looks like a slow peer. One that stalls again at the same place is too slow indeed. */
  #forgivesStall(): boolean {
    const before = this.#stalledAt;
    this.#stalledAt = this.received + this.acknowledged;
    return this.isResumable && this.#stalledAt !== before;
  }

  #detach(): void {
    if (this.isAway) return;
    this.isAway = true;
    this.#stopClock();
    this.#socket.start(DEAF, DEAF);
    this.#socket.destroy();
  }

  #forget(): void {
    this.#acks?.stop();
    this.#stopClock();
    this.#kept = this.#acks = undefined;
    this.#keeper.onKeepingEnd();
  }
}
