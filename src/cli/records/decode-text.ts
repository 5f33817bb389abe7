import { isUtf8 } from 'node:buffer';

export type Encoding = 'UTF-8' | 'UTF-16LE' | 'UTF-16BE';

/** Stands where bytes were no text. No valid input decodes to a lone surrogate. */
const BAD_BYTES = '\uDC80';
const REPLACEMENT = Buffer.from('\uFFFD');

export function hasBadBytes(text: string): boolean {
  return /\p{Surrogate}/u.test(text);
}

/** JSON starts in ASCII, so without a byte-order mark the zero bytes give the encoding away. */
function sniff(start: Buffer): Encoding {
  const hex = start.toString('hex', 0, 4);
  if (/^(?:fffe0000|0000feff|000000..|..000000)/.test(hex)) {
    throw new Error('The input is UTF-32 or not text at all: save it as UTF-8.');
  }
  if (/^(?:1f8b|504b0304)/.test(hex)) throw new Error('The input is compressed: unpack it first.');
  if (/^(?:fffe|..00)/.test(hex)) return 'UTF-16LE';
  return /^(?:feff|00)/.test(hex) ? 'UTF-16BE' : 'UTF-8';
}

/** How many bytes at the end may belong to a character that the next chunk completes. */
function unfinished(bytes: Buffer, encoding: Encoding): number {
  if (encoding !== 'UTF-8') return bytes.length % 2;
  for (let back = 1; back <= Math.min(3, bytes.length); back++) {
    const byte = bytes[bytes.length - back] as number;
    if (byte < 0x80) break;
    if (byte >= 0xc0) return back < (byte >= 0xf0 ? 4 : byte >= 0xe0 ? 3 : 2) ? back : 0;
  }
  return 0;
}

function decode(bytes: Buffer, encoding: Encoding): string {
  if (encoding !== 'UTF-8') {
    return (encoding === 'UTF-16BE' ? Buffer.from(bytes).swap16() : bytes).toString('utf16le');
  }
  if (isUtf8(bytes)) return bytes.toString();
  // Node marks bad bytes with U+FFFD, which the input may also hold in its own right.
  const parts: string[] = [];
  for (let start = 0, end = 0; end < bytes.length; start = end + REPLACEMENT.length) {
    end = bytes.indexOf(REPLACEMENT, start);
    if (end === -1) end = bytes.length;
    parts.push(bytes.toString('utf8', start, end).replaceAll('\uFFFD', BAD_BYTES));
  }
  return parts.join('\uFFFD');
}

/** Decodes a stream of UTF-8 or UTF-16. Bad bytes are marked, so only their own record is refused. */
export class TextDecoding {
  #encoding: Encoding | undefined;
  #held: Buffer = Buffer.alloc(0);

  push(chunk: Buffer): string {
    this.#held = this.#held.length > 0 ? Buffer.concat([this.#held, chunk]) : chunk;
    return this.#encoding || this.#held.length >= 4 ? this.#decodeHeld() : '';
  }

  end(): string {
    return this.#decodeHeld() + (this.#held.length > 0 ? BAD_BYTES : '');
  }

  #decodeHeld(): string {
    const held = this.#held;
    this.#encoding ??= sniff(held);
    const whole = held.length - unfinished(held, this.#encoding);
    this.#held = held.subarray(whole);
    return decode(held.subarray(0, whole), this.#encoding);
  }
}
