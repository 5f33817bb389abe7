import { isUtf8 } from 'node:buffer';

/** Where a framer delivers what it finds in a stream of bytes. */
export interface FrameSink {
  /** `undefined` stands for a frame that is not UTF-8. */
  frame(text: string | undefined): void;
  /** A frame over the limit is being skipped. `head` is how it begins. */
  oversized(head: string): void;
  /** The stream cannot be followed any further. */
  broken(reason: string): void;
}

export interface Framer {
  /** Whether part of a frame has come and the rest has not. */
  readonly isMidFrame: boolean;
  push(chunk: Buffer): void;
  /** The stream has ended. */
  end(): void;
  /** Frames a text for the way back. */
  wrap(text: string): string;
}

export const HEAD_BYTES = 200;

export function decodeUtf8(bytes: Buffer, start = 0, end = bytes.length): string | undefined {
  const text = bytes.toString('utf8', start, end);
  return text.includes('\uFFFD') && !isUtf8(bytes.subarray(start, end)) ? undefined : text;
}

/** Gathers the pieces of a frame in one buffer: a list would grow large on one byte at a time. */
export class PartialFrame {
  length = 0;
  #bytes = Buffer.alloc(0);

  append(piece: Buffer): void {
    if (this.length + piece.length > this.#bytes.length) {
      const larger = Buffer.allocUnsafe(Math.max(this.length + piece.length, this.length * 2));
      this.#bytes.copy(larger, 0, 0, this.length);
      this.#bytes = larger;
    }
    this.length += piece.copy(this.#bytes, this.length);
  }

  /** Empties it, so that an idle connection holds no buffer. */
  take(): Buffer {
    const whole = this.#bytes.subarray(0, this.length);
    this.#bytes = Buffer.alloc(0);
    this.length = 0;
    return whole;
  }
}
