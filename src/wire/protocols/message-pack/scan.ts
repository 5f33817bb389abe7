import { expectedError, type MessageError } from '../../../core/messages/message-error';
import { tooDeep } from '../../limits';
import { Cursor, EXTENSIONS } from './format';

/** The most that lies around a payload: a batch, a reply, a list of responses, one, and its error. */
const ENVELOPE_LEVELS = 5;

const PROTO = new TextEncoder().encode('__proto__');

/** The header of a value that msgpackr would not read as it was meant. */
export interface Special {
  start: number;
  end: number;
  /** `text` is one that may start with a byte-order mark, which msgpackr would drop. */
  kind: 'map' | 'set' | 'text';
  size: number;
}

export function notMessagePack(reason: string): MessageError {
  return expectedError('INVALID_PAYLOAD', `The message is not valid MessagePack: ${reason}`);
}

/** Walks a frame before it is decoded, so that the decoder meets nothing that it would trust. */
export class Scan {
  readonly specials: Special[] = [];
  hasProtoKey = false;
  readonly #cursor: Cursor;
  readonly #maxDepth: number;

  /** Throws a `MessageError` for a frame that must not be decoded. */
  constructor(frame: Uint8Array, maxDepth: number) {
    this.#cursor = new Cursor(frame);
    this.#maxDepth = maxDepth;
    this.#value(maxDepth + ENVELOPE_LEVELS);
    if (this.#cursor.at < frame.length) throw notMessagePack('more follows its end');
  }

  #header(): Cursor {
    if (this.#cursor.readHeader()) return this.#cursor;
    throw notMessagePack('a value is of no known type, or claims more than the frame holds');
  }

  #value(levels: number): void {
    const start = this.#cursor.at;
    const { kind, size, bytes, at } = this.#header();
    if (kind === 'text' && size >= 3 && bytes[at] === 0xef && bytes[at + 1] === 0xbb)
      this.specials.push({ start, end: at, kind, size });
    if (kind === 'array' || kind === 'map') this.#children(levels);
    else if (kind === 'extension') this.#extension(start, levels);
    else this.#cursor.at += size;
  }

  #children(levels: number): void {
    if (levels === 0) throw tooDeep(this.#maxDepth);
    const { kind, size } = this.#cursor;
    for (let left = size; left > 0; left--) {
      if (kind === 'map') this.#key();
      this.#value(levels - 1);
    }
  }

  #key(): void {
    const { kind, size, bytes, at } = this.#header();
    if (kind !== 'text' && kind !== 'integer')
      throw notMessagePack('a key is neither text nor an integer');
    if (size === PROTO.length && PROTO.every((byte, index) => bytes[at + index] === byte))
      this.hasProtoKey = true;
    this.#cursor.at += size;
  }

  #extension(start: number, levels: number): void {
    const cursor = this.#cursor;
    const { extension, size, at: end } = cursor;
    const isMap = extension === EXTENSIONS.map;
    let isSound: boolean;
    if (isMap || extension === EXTENSIONS.set) {
      this.specials.push({ start, end, kind: isMap ? 'map' : 'set', size });
      isSound = this.#header().kind === 'array' && !(isMap && cursor.size % 2 === 1);
      if (isSound) this.#children(levels);
      isSound &&= cursor.at === end + size;
    } else if (extension === EXTENSIONS.date) isSound = size === 4 || size === 8 || size === 12;
    else if (extension === EXTENSIONS.bigInt) isSound = size > 0;
    else throw notMessagePack(`the extension type ${extension} is not known`);
    if (!isSound) throw notMessagePack(`a value of the extension type ${extension} is malformed`);
    cursor.at = end + size;
  }
}
