import { expectedError } from '../../core/messages/message-error';
import { dropPromise, type FrameBounds, type Framing } from './framing';

export interface FrameSink {
  onFrame(frame: Buffer): void;
  /** A frame is over the limit. It is skipped, unless the splitter is stopped. */
  onOversized(head: Buffer): void;
}

/** Enough of a frame to tell which call it was. */
export const HEAD_BYTES = 200;

const MOST_AROUND_BYTES = 64 * 1024;

const EMPTY = Buffer.alloc(0);

/** Gathers pieces in one buffer: a list would grow large on one byte at a time. */
export class GrowingBuffer {
  length = 0;
  #bytes: Buffer = EMPTY;

  get capacity(): number {
    return this.#bytes.length;
  }

  append(piece: Uint8Array): Buffer {
    if (this.length + piece.length > this.#bytes.length) {
      // Not from the shared pool, where a few bytes would hold on to a whole slab.
      const larger = Buffer.allocUnsafeSlow(Math.max(this.length + piece.length, this.length * 2));
      this.#bytes.copy(larger, 0, 0, this.length);
      this.#bytes = larger;
    }
    this.#bytes.set(piece, this.length);
    return this.#bytes.subarray(0, (this.length += piece.length));
  }
}

/** Finds the frames in a stream of bytes, and holds no more than the limit while it waits. */
export class Splitter {
  readonly #framing: Framing;
  readonly #limit: number;
  readonly #headBytes: number;
  readonly #sink: FrameSink;
  #partial: GrowingBuffer | undefined;
  /** What is left of a frame that is too large. `Infinity` until `find` has seen its end. */
  #skipping = 0;
  #isStopped = false;

  /** A frame over the limit is told of once `headBytes` of it have come. */
  constructor(framing: Framing, limit: number, headBytes: number, sink: FrameSink) {
    this.#framing = framing;
    this.#limit = limit;
    this.#headBytes = headBytes;
    this.#sink = sink;
  }

  get isMidFrame(): boolean {
    return this.#partial !== undefined || this.#skipping > 0;
  }

  get heldBytes(): number {
    return this.#partial?.capacity ?? 0;
  }

  stop(): void {
    this.#isStopped = true;
    this.#partial = undefined;
    this.#skipping = 0;
  }

  /** Returns whether a frame ended in the chunk. Throws what the framing throws. */
  push(chunk: Buffer): boolean {
    const seen = this.#partial?.length ?? 0;
    const bytes = this.#partial?.append(chunk) ?? chunk;
    let [from, hasProgressed] = [0, false];
    if (this.#skipping > 0 && this.#skipping < Infinity) {
      from = Math.min(this.#skipping, bytes.length);
      hasProgressed = (this.#skipping -= from) === 0;
    }
    while (from < bytes.length && !this.#isStopped) {
      const bounds = this.#framing.find(bytes, from, seen);
      const next = bounds ? this.#take(bytes, from, bounds) : this.#wait(bytes, from);
      if (bounds && next >= bounds.next) hasProgressed = true;
      const isStuck = !bounds || next === from;
      from = next;
      if (isStuck) break;
    }
    // Frames are views of the buffer that users may keep, so it is never written over.
    if (from > 0 || this.#isStopped) this.#partial = undefined;
    if (from < bytes.length && !this.#partial && !this.#isStopped) {
      (this.#partial = new GrowingBuffer()).append(bytes.subarray(from));
    }
    return hasProgressed;
  }

  /** The input has ended. Throws if that was inside a frame. */
  end(): void {
    const [rest, wasSkipping] = [this.#partial?.append(EMPTY), this.#skipping > 0];
    this.stop();
    if (!rest || wasSkipping) return;
    if (this.#framing.endsWithInput) return this.#sink.onFrame(rest);
    throw expectedError('INVALID_PAYLOAD', 'The input ended inside a message');
  }

  /** Returns where to go on. */
  #take(bytes: Buffer, from: number, bounds: FrameBounds): number {
    const { start, end, next } = bounds;
    const isWhole = Number.isInteger(start) && Number.isInteger(end) && Number.isInteger(next);
    if (!(isWhole && from <= start && start <= end && end <= next && from < next)) {
      dropPromise(bounds);
      throw new TypeError(
        'A framing found nonsense: give from <= start <= end <= next, past from.',
      );
    }
    if (this.#skipping === Infinity) return this.#skipTo(next, bytes);
    if (end - start > this.#limit) {
      if (bytes.length < Math.min(start + this.#headBytes, end) && this.#headBytes > 0) return from;
      this.#sink.onOversized(bytes.subarray(start, Math.min(start + HEAD_BYTES, end)));
      return this.#skipTo(next, bytes);
    }
    if (next > bytes.length) {
      // What lies around a frame is held too, so it needs a bound of its own.
      const most = this.#limit + Math.max(this.#framing.overhead ?? 0, MOST_AROUND_BYTES);
      if (next - from <= most) return from;
      this.#sink.onOversized(bytes.subarray(from, from + HEAD_BYTES));
      return this.#skipTo(next, bytes);
    }
    if (end > start) this.#sink.onFrame(bytes.subarray(start, end));
    return next;
  }

  #skipTo(next: number, bytes: Buffer): number {
    if (!this.#isStopped) this.#skipping = Math.max(0, next - bytes.length);
    return Math.min(next, bytes.length);
  }

  #wait(bytes: Buffer, from: number): number {
    const overhead = this.#framing.overhead ?? 0;
    if (this.#skipping === 0) {
      if (bytes.length - from <= this.#limit + overhead) return from;
      this.#skipping = Infinity;
      this.#sink.onOversized(bytes.subarray(from, from + HEAD_BYTES));
    }
    // The last bytes may be the start of a delimiter.
    return Math.max(from, bytes.length - overhead);
  }
}
