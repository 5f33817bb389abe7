import type { Id } from '../core/messages/id';
import { describeCause } from '../core/messages/cause';

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** A key that is spelt as the whole path wins, as in the flat logs that use "event.name". */
export function fieldReader(path: string): (record: unknown) => unknown {
  if (path === '.') return (record) => record;
  const keys = path.split('.');
  return (record) => {
    if (Object.hasOwn(record as object, path)) return (record as Record<string, unknown>)[path];
    let value = record;
    for (const key of keys) {
      if (typeof value !== 'object' || value === null || !Object.hasOwn(value, key))
        return undefined;
      value = (value as Record<string, unknown>)[key];
    }
    return value;
  };
}

/** The fault lies with the value and its sender, not with the protocol that was to carry it. */
export class UnwritableValue extends TypeError {}

/** `undefined` becomes `null`. Throws for what JSON cannot hold: a cycle, a BigInt, a function. */
export function toJson(value: unknown): string {
  if (value === undefined) return 'null';
  let text: string | undefined;
  try {
    // Numbers too: V8 caches what `${number}` makes, so it piles up in the old generation.
    text = JSON.stringify(value);
  } catch (cause) {
    const problem = `The value cannot be written as JSON: ${describeCause(cause)}`;
    throw new UnwritableValue(problem, { cause });
  }
  if (text !== undefined) return text;
  throw new UnwritableValue(`The value cannot be written as JSON: it is a ${typeof value}`);
}

export interface Outgoing {
  id: Id;
  payload: unknown;
  meta?: Readonly<Record<string, string>> | undefined;
}

/** The members `id`, `payload` and `meta` of a JSON object, from a payload that is JSON already. */
export function messageFields({ id, meta }: Outgoing, payload: string | undefined): string {
  const payloadField = payload === undefined ? '' : `,"payload":${payload}`;
  return `"id":${toJson(id)}${payloadField}${meta ? `,"meta":${toJson(meta)}` : ''}`;
}

export function payloadJson({ payload }: Outgoing): string | undefined {
  return payload === undefined ? undefined : toJson(payload);
}

/** Made at first use, so that importing needs no `TextDecoder`. */
let strictDecoder: InstanceType<typeof TextDecoder> | undefined;

/** `undefined` if the bytes are not UTF-8. */
export function decodeUtf8(bytes: Uint8Array): string | undefined {
  // A Buffer's own way is quicker, but puts U+FFFD in place of bad bytes.
  const text = 'readUInt8' in bytes ? bytes.toString() : '\uFFFD';
  if (!text.includes('\uFFFD')) return text;
  strictDecoder ??= new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });
  try {
    return strictDecoder.decode(bytes);
  } catch {
    return undefined;
  }
}

/** How bytes, a `Map` and a `Set` look in JSON. Only a text that has one of these is looked into. */
const SUSPECT = /\{(?:\}|"0":|"type":"Buffer")/;

/** The kind of a part of `value` that did not survive as `text`, its JSON. */
export function lostInJson(value: unknown, text: string | Uint8Array): string | undefined {
  return typeof value === 'object' && SUSPECT.test(text as string) ? lostPart(value) : undefined;
}

function lostPart(value: unknown): string | undefined {
  if (typeof value !== 'object' || value === null) return undefined;
  if (ArrayBuffer.isView(value) && 'readUInt8' in value) return 'Buffer';
  if ('toJSON' in value) return undefined;
  const kind = (value as { [Symbol.toStringTag]?: string })[Symbol.toStringTag] ?? '';
  if (ArrayBuffer.isView(value) || ['Map', 'Set', 'ArrayBuffer'].includes(kind)) return kind;
  for (const part of Object.values(value)) {
    const lost = lostPart(part);
    if (lost) return lost;
  }
  return undefined;
}

/** Whether parsed JSON holds an integer past 2^53. It may be too deep for a recursive walk. */
export function holdsLargeInteger(value: unknown): boolean {
  const parts = [value];
  for (const part of parts) {
    if (typeof part === 'number' && Math.abs(part) > Number.MAX_SAFE_INTEGER) return true;
    if (typeof part === 'object') for (const each of Object.values(part ?? {})) parts.push(each);
  }
  return false;
}
