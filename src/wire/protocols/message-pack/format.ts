// What MessagePack's specification says of the first bytes of a value.

/** The extension types that are read. BigInt's is the one that msgpackr gave it. */
export const EXTENSIONS = { date: 0xff, bigInt: 0x42, map: 0x4d, set: 0x53 };

export type Kind = 'integer' | 'scalar' | 'text' | 'bytes' | 'extension' | 'array' | 'map';

/** A value's kind, how many bytes give its size, and its size where none do. */
type Format = readonly [kind: Kind, sizeBytes: number, size: number];

const sized = (kind: Kind, widths: number[]): Format[] => widths.map((width) => [kind, width, 0]);
const fixed = (kind: Kind, sizes: number[]): Format[] => sizes.map((size) => [kind, 0, size]);
const upTo = (count: number): number[] => Array.from({ length: count }, (_, index) => index);
const zeros = (count: number): number[] => new Array<number>(count).fill(0);

/** By first byte. */
const FORMATS: (Format | undefined)[] = [
  ...fixed('integer', zeros(128)),
  ...fixed('map', upTo(16)),
  ...fixed('array', upTo(16)),
  ...fixed('text', upTo(32)),
  ['scalar', 0, 0],
  undefined, // 0xc1 is never used.
  ...fixed('scalar', [0, 0]),
  ...sized('bytes', [1, 2, 4]),
  ...sized('extension', [1, 2, 4]),
  ...fixed('scalar', [4, 8]),
  ...fixed('integer', [1, 2, 4, 8, 1, 2, 4, 8]),
  ...fixed('extension', [1, 2, 4, 8, 16]),
  ...sized('text', [1, 2, 4]),
  ...sized('array', [2, 4]),
  ...sized('map', [2, 4]),
  ...fixed('integer', zeros(32)),
];

/** Steps from header to header, and builds nothing. */
export class Cursor {
  readonly bytes: Uint8Array;
  at = 0;
  kind: Kind = 'scalar';
  /** Items of an array, entries of a map, and otherwise bytes after the header. */
  size = 0;
  extension = 0;

  constructor(bytes: Uint8Array) {
    this.bytes = bytes;
  }

  /** How many values the last header says that it holds. */
  get children(): number {
    return this.kind === 'array' ? this.size : this.kind === 'map' ? this.size * 2 : 0;
  }

  /** Moves past a header. Returns false if there is none, or it claims more than is left. */
  readHeader(): boolean {
    const { bytes } = this;
    const format = FORMATS[bytes[this.at++] ?? 0xc1];
    if (!format) return false;
    this.kind = format[0];
    this.size = format[2];
    for (let left = format[1]; left > 0; left--)
      this.size = this.size * 256 + (bytes[this.at++] ?? 0);
    if (this.kind === 'extension') this.extension = bytes[this.at++] ?? 0;
    return (this.children || this.size) <= bytes.length - this.at;
  }

  /** Moves past a whole value, however deep. Returns false if it is not whole. */
  skipValue(): boolean {
    for (let left = 1; left > 0; left += this.children - 1) {
      if (!this.readHeader()) return false;
      if (this.children === 0) this.at += this.size;
    }
    return true;
  }
}

/** The shortest header for a size. That of an extension lacks its last byte, the type. */
export function headerOf(kind: 'array' | 'map' | 'extension', size: number): Uint8Array {
  const first = FORMATS.findIndex(
    (format) => format?.[0] === kind && (format[1] ? size < 256 ** format[1] : size === format[2]),
  );
  const width = FORMATS[first]?.[1] ?? 0;
  return Uint8Array.of(first, ...upTo(width).map((index) => size >>> (8 * (width - 1 - index))));
}

export function concatenated(pieces: Uint8Array[]): Uint8Array {
  const size = pieces.reduce((sum, piece) => sum + piece.length, 0);
  // Decoded bytes are of the same class as their source, and on Node that is a Buffer.
  const bytes: Uint8Array = globalThis.Buffer?.allocUnsafe(size) ?? new Uint8Array(size);
  pieces.reduce((offset, piece) => (bytes.set(piece, offset), offset + piece.length), 0);
  return bytes;
}
