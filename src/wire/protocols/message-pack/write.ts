import { describeCause } from '../../../core/messages/cause';
import { UnwritableValue } from '../../json';
import { MOST_DEPTH } from '../../limits';
import { concatenated, EXTENSIONS, headerOf } from './format';
import { newPackr } from './load-msgpackr';

const packr = newPackr({ mapsAsObjects: true });

/** A part that holds one of our extensions, and so has been written already. */
class Written {
  readonly bytes: Uint8Array;

  constructor(pieces: Uint8Array[]) {
    this.bytes = concatenated(pieces);
  }
}

const isWritten = (part: unknown): part is Written => part instanceof Written;

function bytesOf(part: unknown): Uint8Array {
  return isWritten(part) ? part.bytes : packr.pack(part);
}

function extension(type: number, data: Uint8Array): Written {
  return new Written([headerOf('extension', data.length), Uint8Array.of(type), data]);
}

/** A 64-bit integer that a number can hold is read as a number, so such a BigInt needs the extension. */
function preparedBigInt(value: bigint): unknown {
  const isLarge = value > 2n ** 53n || value < -(2n ** 53n);
  if (isLarge && value >= -(2n ** 63n) && value < 2n ** 64n) return value;
  const size = ((value < 0n ? ~value : value).toString(2).length >> 3) + 1;
  const digits = BigInt.asUintN(size * 8, value)
    .toString(16)
    .padStart(size * 2, '0');
  const data = Uint8Array.from(digits.match(/../g) ?? [], (pair) => parseInt(pair, 16));
  return extension(EXTENSIONS.bigInt, data);
}

/** msgpackr would write a whole number past 32 bits as a float. A BigInt it writes as an integer. */
function preparedNumber(value: number): unknown {
  const isWide = value >= 2 ** 32 || value < -(2 ** 31);
  return isWide && Number.isSafeInteger(value) ? BigInt(value) : value;
}

function preparedArray(items: Iterable<unknown>, depth: number): unknown {
  const parts: unknown[] = [];
  for (const item of items) parts.push(prepared(item, depth + 1) ?? null);
  if (!parts.some(isWritten)) return parts;
  return new Written([headerOf('array', parts.length), ...parts.map(bytesOf)]);
}

/** As a `Map`, which msgpackr writes as a plain map whatever its keys are called. */
function preparedObject(object: Record<string, unknown>, depth: number): unknown {
  const fields = new Map<string, unknown>();
  let hasWritten = false;
  for (const key of Object.keys(object)) {
    const part = prepared(object[key], depth + 1);
    if (part !== undefined) fields.set(key, part);
    hasWritten ||= isWritten(part);
  }
  if (!hasWritten) return fields;
  return new Written([headerOf('map', fields.size), ...[...fields].flat().map(bytesOf)]);
}

/** By its tag, since a value may come from another realm. */
function kindOf(value: object): string {
  return Object.prototype.toString.call(value).slice(8, -1);
}

const OWN_KINDS = /^(?:Date|Map|Set|ArrayBuffer|DataView|.+Array)$/;

/** What stands for a value, as in JSON. The kinds that MessagePack holds stand for themselves. */
function standIn(value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value;
  const [kind, { toJSON }] = [kindOf(value), value as { toJSON?: unknown }];
  if (typeof toJSON === 'function' && !OWN_KINDS.test(kind)) return toJSON.call(value, '');
  return kind === 'String' || kind === 'Number' || kind === 'Boolean' ? value.valueOf() : value;
}

/** What msgpackr is given for a value, or `undefined` for one that JSON would leave out. */
function prepared(given: unknown, depth: number): unknown {
  const value = standIn(given);
  if (typeof value === 'bigint') return preparedBigInt(value);
  if (typeof value === 'number') return preparedNumber(value);
  if (typeof value === 'function' || typeof value === 'symbol') return undefined;
  if (typeof value !== 'object' || value === null) return value;
  if (depth > MOST_DEPTH) throw new Error(`it holds itself, or is over ${MOST_DEPTH} levels deep`);
  if (Array.isArray(value)) return preparedArray(value, depth);
  const kind = kindOf(value);
  if (ArrayBuffer.isView(value)) {
    if (kind === 'Uint8Array' || kind === 'Uint8ClampedArray' || kind === 'DataView')
      return new Uint8Array(value.buffer, value.byteOffset, value.byteLength);
    throw new Error(`it holds a ${kind}. Send its bytes, or an array`);
  }
  switch (kind) {
    case 'ArrayBuffer':
      return new Uint8Array(value as ArrayBuffer);
    case 'Date':
      if (Number.isNaN(Number(value))) throw new Error('it holds an invalid Date');
      return new Date(Number(value));
    case 'Map': {
      const items = [...(value as Map<unknown, unknown>)].flat();
      return extension(EXTENSIONS.map, bytesOf(preparedArray(items, depth)));
    }
    case 'Set':
      return extension(EXTENSIONS.set, bytesOf(preparedArray(value as Set<unknown>, depth)));
    default:
      return preparedObject(value as Record<string, unknown>, depth);
  }
}

function written<Result>(write: () => Result): Result {
  try {
    return write();
  } catch (cause) {
    const problem = `The value cannot be written as MessagePack: ${describeCause(cause)}`;
    throw new UnwritableValue(problem, { cause });
  }
}

/** Whether a value is written as a map or an array. Throws for one that would be left out. */
export function isStructured(given: unknown): boolean {
  return written(() => {
    const value = standIn(given);
    if (value === undefined || typeof value === 'function' || typeof value === 'symbol')
      throw new Error(`it is a ${typeof value}`);
    return typeof value === 'object' && value !== null && !OWN_KINDS.test(kindOf(value));
  });
}

export function toMessagePack(value: object): Uint8Array {
  return written(() => bytesOf(prepared(value, 0)));
}
