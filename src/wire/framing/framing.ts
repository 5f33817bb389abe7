import { show } from '../../core/messages/id';
import { expectedError } from '../../core/messages/message-error';
import { isThenable } from '../../core/messages/thenable';
import { checkOptions } from '../../core/options';

/** A `Buffer` on Node, and a plain `Uint8Array` in a browser. */
export type Bytes = typeof globalThis extends {
  Buffer: { isBuffer(value: unknown): value is infer NodeBuffer };
}
  ? NodeBuffer
  : Uint8Array;

export type Frame = string | Uint8Array;

/** Where a frame lies in a stream of bytes, and where the next begins. */
export interface FrameBounds {
  start: number;
  end: number;
  next: number;
}

/** Cuts a stream of bytes into frames. Buffering and limits are not its concern. */
export interface Framing {
  /**
   * Finds the frame at `from`, or gives `undefined` until more has come. Its end may lie past the
   * bytes. It has seen those before `seen` already. An empty frame is passed over.
   */
  find(bytes: Bytes, from: number, seen: number): FrameBounds | undefined;
  /** Adds what `find` takes off. */
  wrap?(frame: Frame): Frame;
  /** The most bytes that may come besides a frame before `find` knows it. The default is 0. */
  readonly overhead?: number;
  /** @internal Whether the end of the input ends a frame too. */
  readonly endsWithInput?: boolean;
}

export function isFrame(value: unknown): value is Frame {
  if (typeof value === 'string') return true;
  return ArrayBuffer.isView(value) && (value as Uint8Array).BYTES_PER_ELEMENT === 1;
}

/** A frame may wait to be sent, and by then users' code may have written the next into its buffer. */
export function copyOf(frame: Frame): Frame {
  if (typeof frame === 'string') return frame;
  return globalThis.Buffer?.from(frame) ?? new Uint8Array(frame);
}

/** For what users' code gave and is refused: were it async, its rejection would end the process. */
export function dropPromise(given: unknown): void {
  if (isThenable(given)) Promise.resolve(given).catch(() => undefined);
}

const [RETURN, NEWLINE] = [0x0d, 0x0a];

/**
 * Ends each frame with a delimiter. By default that is `\n`, and `\r\n` is read too.
 *
 * @example
 * const framing = lines({ delimiter: '\0' });
 */
export function lines(options: { delimiter?: string | Uint8Array | undefined } = {}): Framing {
  checkOptions('lines', options, ['delimiter']);
  const { delimiter = '\n' } = options;
  const mark = typeof delimiter === 'string' ? new TextEncoder().encode(delimiter) : delimiter;
  if (!ArrayBuffer.isView(mark) || mark.length === 0) {
    throw new TypeError(`The delimiter is ${show(delimiter)}: give text or bytes, not empty.`);
  }
  const takesReturn = options.delimiter === undefined;
  const sought = mark.length === 1 ? (mark[0] as number) : mark;
  return {
    overhead: mark.length - 1 + Number(takesReturn),
    find(bytes, start, seen): FrameBounds | undefined {
      const end = bytes.indexOf(sought, Math.max(start, seen - mark.length + 1));
      if (end === -1) return undefined;
      const hasReturn = takesReturn && end > start && bytes[end - 1] === RETURN;
      return { start, end: hasReturn ? end - 1 : end, next: end + mark.length };
    },
    wrap(frame): Frame {
      const isText = typeof frame === 'string' && typeof delimiter === 'string';
      const line = isText ? frame + delimiter : Buffer.concat([Buffer.from(frame), mark]);
      const at = typeof line === 'string' ? line.indexOf(delimiter as string) : line.indexOf(mark);
      // Otherwise a user's text could pass for a frame of its own.
      if (at === line.length - (isText ? delimiter.length : mark.length)) return line;
      throw new TypeError(
        'The frame holds its delimiter: escape it, and let lines() add the last.',
      );
    },
  };
}

/** JSON holds no raw newline, and a text that was cut short cannot pass for a whole one. */
export const JSON_LINES: Framing = {
  endsWithInput: true,
  find(bytes, start, seen) {
    const end = bytes.indexOf(NEWLINE, Math.max(start, seen));
    return end === -1 ? undefined : { start, end, next: end + 1 };
  },
  wrap: (frame) => `${frame as string}\n`,
};

interface LengthField {
  /** The bytes before the length. The default is 0. */
  offset?: number | undefined;
  /** The bytes of the length, from 1 to 8. */
  size: number;
  littleEndian?: boolean | undefined;
  /** Added to the length: negative where it counts the header, positive for a trailer. */
  adjust?: number | undefined;
}

/**
 * Reads frames of `offset + size + length + adjust` bytes. They pass whole, header included.
 *
 * @example
 * const modbus = lengthPrefixed({ offset: 4, size: 2 });
 */
export function lengthPrefixed(field: LengthField): Framing {
  checkOptions('lengthPrefixed', field, ['offset', 'size', 'littleEndian', 'adjust']);
  const { offset = 0, size, littleEndian = false, adjust = 0 } = { ...field };
  if (!Number.isInteger(size) || size < 1 || size > 8) {
    throw new RangeError(`size is ${show(size)}: give the length field's bytes, from 1 to 8.`);
  }
  if (!Number.isInteger(offset) || offset < 0 || !Number.isInteger(adjust)) {
    throw new RangeError('Give offset as a whole number from 0 up, and adjust as a whole number.');
  }
  const header = offset + size;
  return {
    overhead: header,
    find(bytes, start): FrameBounds | undefined {
      if (bytes.length - start < header) return undefined;
      let length = 0;
      for (let index = 0; index < size; index++) {
        const at = littleEndian ? header - 1 - index : offset + index;
        length = length * 256 + (bytes[start + at] as number);
      }
      if (length + adjust < 0) {
        throw expectedError(
          'INVALID_PAYLOAD',
          `A frame's length, ${length}, is shorter than its header`,
        );
      }
      const end = start + header + length + adjust;
      return { start, end, next: end };
    },
  };
}
