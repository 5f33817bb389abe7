import type { Frame } from '../framing/framing';

/** Room for a burst of small replies, out of the shared pool. */
const TRAY_BYTES = 1024;

/** The last join is remembered up to this size, since each member of a room is sent the same frames in turn. */
const MOST_REMEMBERED_BYTES = 64 * 1024;

let lastJoin: { pieces: Frame[]; bytes: Uint8Array } | undefined;

function areSame(first: Frame[], second: Frame[]): boolean {
  return first.length === second.length && first.every((each, index) => each === second[index]);
}

/** `isKept` says that the bytes will wait, and so must not hold on to a slab of the shared pool. */
export function joined(pieces: Frame[], isKept: boolean): Uint8Array {
  if (pieces.every((piece) => typeof piece === 'string')) return Buffer.from(pieces.join(''));
  if (pieces.length === 1 && !isKept) return pieces[0] as Uint8Array;
  if (lastJoin && !isKept && areSame(lastJoin.pieces, pieces)) return lastJoin.bytes;
  const parts = pieces.map((piece) => (typeof piece === 'string' ? Buffer.from(piece) : piece));
  const size = parts.reduce((sum, part) => sum + part.length, 0);
  const bytes = isKept ? Buffer.allocUnsafeSlow(size) : Buffer.allocUnsafe(size);
  let offset = 0;
  for (const part of parts) {
    bytes.set(part, offset);
    offset += part.length;
  }
  if (size <= MOST_REMEMBERED_BYTES) lastJoin = { pieces, bytes };
  return bytes;
}

/** The frames that one turn of the event loop has written to a link. */
export class Gathering {
  count = 0;
  bytes = 0;
  readonly #pieces: Frame[] = [];
  /** Lent frames are copied here side by side, since a buffer for each would cost more than its message. */
  #tray: Buffer | undefined;
  #filled = 0;

  add(frame: Frame): void {
    this.#closeTray();
    this.#pieces.push(frame);
    this.count++;
    this.bytes += frame.length;
  }

  addCopy(frame: Uint8Array): void {
    if (this.#tray && this.#filled + frame.length > this.#tray.length) this.#closeTray();
    (this.#tray ??= Buffer.allocUnsafe(Math.max(frame.length, TRAY_BYTES))).set(
      frame,
      this.#filled,
    );
    this.#filled += frame.length;
    this.count++;
    this.bytes += frame.length;
  }

  pieces(): Frame[] {
    this.#closeTray();
    return this.#pieces;
  }

  #closeTray(): void {
    if (!this.#tray) return;
    this.#pieces.push(this.#tray.subarray(0, this.#filled));
    this.#tray = undefined;
    this.#filled = 0;
  }
}
