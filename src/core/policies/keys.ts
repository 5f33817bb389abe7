import type { Context } from '../messages/context';
import { isThenable } from '../messages/thenable';
import { warning } from '../report';
import type { Attempt } from './policy';

/** Any type but one that could never work: a list, a promise, or that of a missing `return`. */
type Usable<Key> = unknown extends Key
  ? unknown
  : void extends Key
    ? Remedy
    : [Key] extends [readonly unknown[] | PromiseLike<unknown>]
      ? Remedy
      : unknown;

type Remedy = { 'a key is text, a number or an object that lasts': never };

/** Says whose turn, or whose count, a message belongs to. */
export type KeyFunction<Payload = unknown, Key = unknown> = (
  payload: Payload,
  context: Context<Payload>,
) => Key & Usable<Key>;

/** `7` and `'7'` are one key, as with ids. An object counts by its identity. */
export function keyOf(key: KeyFunction, attempt: Attempt): unknown {
  const { context } = attempt;
  const value = key(context.payload, context);
  if (typeof value === 'number' || typeof value === 'bigint') return String(value);
  if (!isObject(value)) return value;
  if (Array.isArray(value) || isThenable(value)) {
    throw new TypeError('A key is a list or a promise, which equals no other: return text.');
  }
  if (key(context.payload, context) !== value) {
    throw new TypeError('A key is a new object each time, which equals no other: return text.');
  }
  if (attempt.delivery?.isRemote) warnOfSentObject(key, value, attempt);
  return value;
}

const examined = new WeakSet<KeyFunction>();

/** Only a warning, since a schema or a hook may have put an object that lasts into the payload. */
function warnOfSentObject(key: KeyFunction, value: object, attempt: Attempt): void {
  if (examined.has(key)) return;
  examined.add(key);
  const parts = new Set([attempt.context.payload]);
  for (const part of parts) {
    if (!isObject(part) || ArrayBuffer.isView(part)) continue;
    for (const each of Object.values(part)) if (isObject(each)) parts.add(each);
  }
  if (!parts.has(value)) return;
  const { controller, method } = attempt.context.route ?? {};
  const problem = `The key of ${controller}.${method} is an object from the payload.`;
  attempt.report(warning(`${problem} Each that is sent is new, and equals no other: return text.`));
}

function isObject(value: unknown): value is object {
  return typeof value === 'object' && value !== null;
}
