import { describeCause } from '../../core/startup-error';

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function isMeta(value: unknown): value is Record<string, string> {
  return isRecord(value) && Object.values(value).every((each) => typeof each === 'string');
}

/** `undefined` becomes `null`. Throws for what JSON cannot hold: a cycle, a BigInt, a function. */
export function toJson(value: unknown): string {
  if (value === undefined) return 'null';
  let text: string | undefined;
  try {
    text = JSON.stringify(value);
  } catch (cause) {
    throw new TypeError(`The value cannot be written as JSON: ${describeCause(cause)}`, { cause });
  }
  if (text !== undefined) return text;
  throw new TypeError(`The value cannot be written as JSON: it is a ${typeof value}`);
}

/** A flat object or array is one level deep. */
export function isDeeperThan(value: unknown, levels: number): boolean {
  if (typeof value !== 'object' || value === null) return false;
  if (levels === 0) return true;
  const children = Array.isArray(value) ? (value as unknown[]) : Object.values(value);
  return children.some((child) => isDeeperThan(child, levels - 1));
}

/** Counts bytes only when the length leaves it in doubt: a UTF-16 unit takes 1 to 3 in UTF-8. */
export function isLargerThan(text: string, bytes: number): boolean {
  if (text.length * 3 <= bytes) return false;
  return text.length > bytes || new TextEncoder().encode(text).length > bytes;
}
