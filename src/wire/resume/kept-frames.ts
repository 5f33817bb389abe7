import type { Frame } from '../framing/framing';

/** What holds a frame, besides its own bytes. */
const OVERHEAD_BYTES = 100;

/** Past so many, frames are likely to stay for long. */
const MOST_BORROWED = 1024;

/** A small frame lies in a slab of Node's shared pool, and would keep all of that alive. */
function apart(frame: Frame): Frame {
  const isInSlab = typeof frame !== 'string' && frame.buffer.byteLength > frame.length;
  return isInSlab ? new Uint8Array(frame) : frame;
}

/** The frames that have been written and not yet acknowledged, counted from the start of a connection. */
export class KeptFrames {
  bytes = 0;
  #frames: (Frame | undefined)[] = [];
  /** Where the oldest stands. Those before it are removed in lots. */
  #head = 0;
  #acknowledged: number;

  /** The first so many frames were written before anything was kept. */
  constructor(written: number) {
    this.#acknowledged = written;
  }

  get written(): number {
    return this.#acknowledged + this.#frames.length - this.#head;
  }

  add(frame: Frame, isForLong: boolean): void {
    const staysLong = isForLong || this.#frames.length - this.#head > MOST_BORROWED;
    this.#frames.push(staysLong ? apart(frame) : frame);
    this.bytes += frame.length + OVERHEAD_BYTES;
  }

  /** Those that are here now may stay for long. */
  settleIn(): void {
    this.#frames = this.list().map(apart);
    this.#head = 0;
  }

  /** Whether all is here that follows the first so many. */
  continues(received: number): boolean {
    return Number.isInteger(received) && received >= this.#acknowledged && received <= this.written;
  }

  /** Lets go of the first so many, which must have been written. */
  acknowledge(received: number): void {
    for (; this.#acknowledged < received; this.#acknowledged++) {
      this.bytes -= (this.#frames[this.#head] as Frame).length + OVERHEAD_BYTES;
      this.#frames[this.#head++] = undefined;
    }
    if (this.#head * 2 >= this.#frames.length) [this.#frames, this.#head] = [this.list(), 0];
  }

  /** If the frame of this number, counting from 1, is still here, another takes its place. */
  replace(number: number, standIn: () => Frame): void {
    const at = this.#head + number - 1 - this.#acknowledged;
    const frame = this.#frames[at];
    if (frame !== undefined) this.bytes += (this.#frames[at] = standIn()).length - frame.length;
  }

  list(): Frame[] {
    return this.#frames.slice(this.#head) as Frame[];
  }
}
