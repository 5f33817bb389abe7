import { inspect } from 'node:util';
import type { Snapshot } from './feed';

const MOST_CHARACTERS = 16_384;

function asJson(value: unknown): string | undefined {
  if (value === undefined) return '';
  if (ArrayBuffer.isView(value) || value instanceof Map || value instanceof Set) return undefined;
  try {
    return JSON.stringify(value);
  } catch {
    return undefined;
  }
}

/** A value as it is at this moment, since a handler may change it, in bounded space. */
export function snapshot(value: unknown, most = MOST_CHARACTERS): Snapshot {
  const json = asJson(value);
  const text = json ?? inspect(value, { customInspect: Buffer.isBuffer(value) });
  if (text.length <= most) return { text, isExact: json !== undefined };
  // A slice would keep the whole string alive.
  return { text: `${Buffer.from(text.slice(0, most)).toString()}…`, isExact: false };
}
