import { types } from 'node:util';
import { describeCause } from '../../../core/messages/cause';

// A member may speak MessagePack, so what JSON would mangle crosses machines as { $tag, value }.

const TAG = '$tag';

function tagged(tag: string, value: unknown): object {
  return { [TAG]: tag, value };
}

function replace(this: Record<string, unknown>, key: string, asJson: unknown): unknown {
  const value = this[key];
  if (typeof value === 'bigint') return tagged('bigint', String(value));
  if (typeof value === 'number' && !Number.isFinite(value)) return tagged('number', String(value));
  if (typeof value !== 'object' || value === null) return asJson;
  if (types.isDate(value)) return tagged('date', value.getTime());
  if (types.isMap(value)) return tagged('map', [...value]);
  if (types.isSet(value)) return tagged('set', [...value]);
  if (types.isUint8Array(value))
    return tagged(
      Buffer.isBuffer(value) ? 'buffer' : 'bytes',
      Buffer.from(value).toString('base64'),
    );
  if (ArrayBuffer.isView(value) || types.isAnyArrayBuffer(value))
    throw new TypeError('give bytes as a Uint8Array or a Buffer');
  const isLookalike = typeof asJson === 'object' && asJson !== null && Object.hasOwn(asJson, TAG);
  return isLookalike ? tagged('object', Object.entries(asJson)) : asJson;
}

const REVIVERS = new Map<unknown, (value: never) => unknown>([
  ['bigint', BigInt],
  ['number', Number],
  ['date', (time: number): unknown => new Date(time)],
  ['map', (entries: []): unknown => new Map(entries)],
  ['set', (items: []): unknown => new Set(items)],
  ['buffer', (text: string): unknown => Buffer.from(text, 'base64')],
  ['bytes', (text: string): unknown => new Uint8Array(Buffer.from(text, 'base64'))],
  ['object', Object.fromEntries],
]);

function revive(_: string, parsed: { [TAG]?: unknown; value: never } | null): unknown {
  const reviver = REVIVERS.get(parsed?.[TAG]);
  return reviver && parsed ? reviver(parsed.value) : parsed;
}

export function encode(message: object): Buffer {
  try {
    return Buffer.from(JSON.stringify(message, replace));
  } catch (cause) {
    throw new TypeError(`The value cannot go to other machines: ${describeCause(cause)}`, {
      cause,
    });
  }
}

/** `undefined` if the text is unreadable. */
export function decode(text: string): unknown {
  try {
    return JSON.parse(text, text.includes(TAG) ? revive : undefined);
  } catch {
    return undefined;
  }
}
