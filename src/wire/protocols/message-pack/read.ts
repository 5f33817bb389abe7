import { isMessageError } from '../../../core/messages/message-error';
import type { Parsed } from '../json-text';
import { concatenated, Cursor } from './format';
import { newPackr } from './load-msgpackr';
import { notMessagePack, Scan, type Special } from './scan';

const plain = newPackr({ mapsAsObjects: true });

/** It keeps every key as it came, where the other would rename `__proto__`. */
const exact = newPackr({ mapsAsObjects: false });

const keepsMark = new TextDecoder('utf-8', { ignoreBOM: true });

/**
 * Makes a value `{ true: array }`, `{ false: array }` or `{ nil: bytes }`. The scan lets no such key
 * in, so none can be forged.
 */
function markOf({ kind, size }: Special): Uint8Array {
  if (kind !== 'text') return Uint8Array.of(0x81, kind === 'map' ? 0xc3 : 0xc2);
  return Uint8Array.of(0x81, 0xc0, 0xc6, size >>> 24, size >>> 16, size >>> 8, size);
}

function marked(frame: Uint8Array, specials: Special[]): Uint8Array {
  const pieces: Uint8Array[] = [];
  let from = 0;
  for (const special of specials) {
    pieces.push(frame.subarray(from, special.start), markOf(special));
    from = special.end;
  }
  return concatenated([...pieces, frame.subarray(from)]);
}

function revived(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(revived);
  if (!(value instanceof Map)) return value;
  if (value.has(null)) return keepsMark.decode(value.get(null) as Uint8Array);
  if (value.has(false)) return new Set(revived(value.get(false)) as unknown[]);
  if (!value.has(true))
    return Object.fromEntries([...value].map(([key, each]) => [String(key), revived(each)]));
  const [items, map] = [revived(value.get(true)) as unknown[], new Map<unknown, unknown>()];
  for (let index = 0; index < items.length; index += 2) map.set(items[index], items[index + 1]);
  return map;
}

/** Which call a refused frame is about, as far as its outermost map can be followed. */
function callIn(frame: Uint8Array): { replyTo?: number | string | bigint; callId?: number } {
  const cursor = new Cursor(frame);
  const nextScalar = (): unknown => {
    const start = cursor.at;
    const isScalar = cursor.readHeader() && ['text', 'integer'].includes(cursor.kind);
    cursor.at = start;
    if (!cursor.skipValue()) cursor.at = frame.length;
    return isScalar ? plain.unpack(frame.subarray(start, cursor.at)) : undefined;
  };
  if (!cursor.readHeader() || cursor.kind !== 'map') return {};
  let [id, isAnswer]: [unknown, boolean] = [undefined, false];
  for (let left = cursor.size; left > 0 && cursor.at < frame.length; left--) {
    const [key, value] = [nextScalar(), nextScalar()];
    if (key === 'id') id = value;
    isAnswer ||= key === 'result' || key === 'error';
  }
  return isAnswer ? { callId: Number(id) } : { replyTo: id as number | string | bigint };
}

export function parseMessagePack(frame: Uint8Array, maxDepth: number): Parsed {
  try {
    const { specials, hasProtoKey } = new Scan(frame, maxDepth);
    // A view of its own, since msgpackr leaves a property on what it is given.
    if (specials.length === 0 && !hasProtoKey) return { value: plain.unpack(frame.subarray()) };
    return { value: revived(exact.unpack(marked(frame, specials))) };
  } catch (error) {
    const refusal = isMessageError(error) ? error : notMessagePack('it could not be decoded');
    return { error: refusal, ...callIn(frame) };
  }
}
