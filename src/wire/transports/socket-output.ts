import type { Writable } from 'node:stream';
import type { Frame } from '../framing/framing';
import { DEFAULT_MESSAGE_BYTES, type ConnectionLimits } from '../limits';
import { Gathering } from './gathering';
import { Watch } from './watch';

/** A peer that is this far behind is given nothing more until it has caught up. */
const BACKED_UP_BYTES = 256 * 1024;

// On a socket the system call is the main cost, so what one turn of the event loop writes is
// gathered. It goes before the loop moves on, so a lone message waits for nothing. A longer burst
// goes in parts, so that the other side works on one while we make the next.
const MOST_GATHERED = 32;
const MOST_GATHERED_BYTES = 64 * 1024;

/** The slowest line that is allowed for, where nothing shows how far a peer has read: 4 KiB a second. */
const MILLISECONDS_A_BYTE = 1000 / 4096;

let unflushed: SocketOutput[] = [];

function flushAll(): void {
  const outputs = unflushed;
  unflushed = [];
  for (const output of outputs) output.flush(true);
}

interface Handle {
  writeQueueSize?: number;
  /** The plain socket under a TLS one. */
  _parent?: Handle;
}

/** A stream counts a write only once all of it has gone. Its handle, which is not documented, knows better. */
function queuedBytes(stream: Writable): number {
  const handle = (stream as { _handle?: Handle })._handle;
  return (handle?._parent ?? handle)?.writeQueueSize ?? stream.writableLength;
}

export interface OutputOwner {
  /** The gathered frames as what is written. */
  pack(pieces: Frame[], isKept: boolean): Frame[];
  send(packed: Frame[]): void;
  /** Something has been left unsent. */
  onUnsent(): void;
  /** The peer has read some of what it was behind on. */
  onProgress(): void;
  /** It has read none of it for a whole `messageTimeout`. */
  onStall(): void;
}

/** What a link writes to a Node stream: gathered, held back while the peer is behind, and watched. */
export class SocketOutput {
  isBackedUp = false;
  /** When a slow line would have delivered all that was sent. The buffers on the way hide the truth. */
  latestArrival = 0;
  readonly #stream: Writable;
  readonly #limits: ConnectionLimits;
  readonly #owner: OutputOwner;
  #gathered: Gathering | undefined;
  /** Kept out of the socket, where dropping the peer would free it only in a later turn. */
  #backlog: Frame[][] | undefined;
  #backlogBytes = 0;
  #isListed = false;
  #stall: Watch | undefined;

  constructor(stream: Writable, limits: ConnectionLimits, owner: OutputOwner) {
    this.#stream = stream;
    this.#limits = limits;
    this.#owner = owner;
  }

  get unsentBytes(): number {
    return this.#stream.writableLength + (this.#gathered?.bytes ?? 0) + this.#backlogBytes;
  }

  write(wrapped: Frame): void {
    (this.#gathered ??= new Gathering()).add(wrapped);
    this.#flushInTime(this.#gathered);
  }

  writeLent(wrapped: Uint8Array): void {
    (this.#gathered ??= new Gathering()).addCopy(wrapped);
    this.#flushInTime(this.#gathered);
  }

  flush(isTurnOver = false): void {
    const gathered = this.#gathered;
    if (isTurnOver) this.#isListed = false;
    this.#gathered = undefined;
    if (!gathered || !this.#stream.writable) return;
    const packed = this.#owner.pack(gathered.pieces(), this.#stream.writableLength > 0);
    if (this.isBackedUp) {
      (this.#backlog ??= []).push(packed);
      for (const { length } of packed) this.#backlogBytes += length;
    } else this.#send(packed, gathered.bytes);
    this.check();
  }

  /** Sees whether the peer has fallen behind, after any write to the stream. */
  check(): void {
    const unsent = this.#stream.writableLength;
    if (unsent === 0 || this.#stream.destroyed) return;
    if (!this.isBackedUp && unsent >= this.#mark()) {
      this.isBackedUp = true;
      this.#stream.once('drain', () => this.#onDrain());
      this.#watchForStall();
    }
    this.#owner.onUnsent();
  }

  /** Hands everything to the stream, which is about to end. */
  finish(): void {
    this.flush();
    if (this.#stream.writable) this.#sendBacklog(Infinity);
    if (this.#stream.writableLength > 0) this.#watchForStall();
  }

  /** The peer has shown that it has all that would have arrived by `arrival`. */
  confirm(arrival: number): void {
    this.latestArrival -= Math.max(arrival - performance.now(), 0);
  }

  drop(): void {
    this.#stall?.stop();
    this.#backlog = this.#gathered = undefined;
    this.#backlogBytes = 0;
  }

  #flushInTime({ count, bytes }: Gathering): void {
    if (count === MOST_GATHERED || bytes >= MOST_GATHERED_BYTES) return this.flush();
    if (this.#isListed) return;
    this.#isListed = true;
    if (unflushed.push(this) === 1) process.nextTick(flushAll);
  }

  #send(packed: Frame[], bytes: number): void {
    const now = performance.now();
    const arrival = Math.max(this.latestArrival, now) + bytes * MILLISECONDS_A_BYTE;
    const most = Math.max(this.#limits.maxMessageBytes, DEFAULT_MESSAGE_BYTES);
    this.latestArrival = Math.min(arrival, now + most * MILLISECONDS_A_BYTE);
    this.#owner.send(packed);
  }

  #sendBacklog(mark: number): void {
    let sent = 0;
    for (const packed of this.#backlog ?? []) {
      if (this.#stream.writableLength >= mark) break;
      const bytes = packed.reduce((sum, { length }) => sum + length, 0);
      this.#backlogBytes -= bytes;
      this.#send(packed, bytes);
      sent++;
    }
    this.#backlog = sent < (this.#backlog?.length ?? 0) ? this.#backlog?.slice(sent) : undefined;
  }

  /** Never below the stream's own mark, since only past that does it promise a 'drain'. */
  #mark(): number {
    const wanted = Math.min(BACKED_UP_BYTES, this.#limits.maxUnsentBytes / 2);
    return Math.max(wanted, this.#stream.writableHighWaterMark);
  }

  #onDrain(): void {
    this.#stall?.stop();
    this.isBackedUp = false;
    this.#sendBacklog(this.#mark());
    this.check();
    this.#owner.onProgress();
  }

  #watchForStall(): void {
    const stream = this.#stream;
    let [length, queued] = [stream.writableLength, queuedBytes(stream)];
    this.#stall?.stop();
    this.#stall = new Watch(this.#limits.messageTimeout, () => {
      const hasProgressed = stream.writableLength < length || queuedBytes(stream) < queued;
      [length, queued] = [stream.writableLength, queuedBytes(stream)];
      if (hasProgressed) this.#owner.onProgress();
      else if (length > 0) this.#owner.onStall();
    });
  }
}
