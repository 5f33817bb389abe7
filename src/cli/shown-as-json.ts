import { failure, success, type MessageResponse } from '../index';

export function asJson(value: unknown): unknown {
  if (typeof value === 'bigint') return String(value);
  if (typeof value !== 'object' || value === null) return value;
  if (value instanceof Uint8Array) return Buffer.from(value).toString('base64');
  if (Array.isArray(value) || value instanceof Map || value instanceof Set)
    return [...(value as Iterable<unknown>)].map(asJson);
  if (Object.getPrototypeOf(value) !== Object.prototype) return value;
  return Object.fromEntries(Object.entries(value).map(([key, each]) => [key, asJson(each)]));
}

/** A binary protocol can answer with what JSON would lose: a BigInt, bytes, a `Map` or a `Set`. */
export function shownAsJson(response: MessageResponse): MessageResponse {
  if (response.ok) return success(asJson(response.value));
  const { code, message, data } = response.error;
  return failure(code, message, asJson(data));
}
