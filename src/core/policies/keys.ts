import type { MessageContext } from '../messages/context';
import { isThenable } from '../messages/thenable';
import { warning } from '../report';
import type { Attempt } from './policy';

/** Says whose turn, or whose count, a message belongs to. It is a method, so that it may take a `Context` too. */
export type KeyFunction<Payload = unknown> = {
  key(payload: Payload, context: MessageContext<Payload>): unknown;
}['key'];

/**
 * Fits only a function that gives a list, a promise or nothing. An overload for these refuses them,
 * since a condition on the usual parameter would refuse every generic function too.
 */
export type UnusableKeyFunction<Payload, Key> = (
  payload: Payload,
  context: MessageContext<Payload>,
) => Key &
  (unknown extends Key
    ? never
    : void extends Key
      ? unknown
      : [Key] extends [readonly unknown[] | PromiseLike<unknown>]
        ? unknown
        : never);

/** It is no decorator, so the compiler shows this name. */
export interface KeyMustBeTextANumberOrAnObjectThatLasts {
  readonly isDecorator: false;
}

/** `7` and `'7'` are one key, as with ids. An object counts by its identity. */
export function keyOf(key: KeyFunction, attempt: Attempt): unknown {
  try {
    return checkedKey(key, attempt);
  } catch (error) {
    attempt.delivery?.onOwnWork?.();
    throw error;
  }
}

function checkedKey(key: KeyFunction, attempt: Attempt): unknown {
  const { context } = attempt;
  const value = key(context.payload, context);
  if (typeof value === 'number' || typeof value === 'bigint') return String(value);
  if (!isObject(value)) return value;
  if (Array.isArray(value) || isThenable(value)) {
    throw new TypeError(
      `${placeOf(context)} is a list or a promise, which equals no other: return text.`,
    );
  }
  if (key(context.payload, context) !== value) {
    throw new TypeError(
      `${placeOf(context)} is a new object each time, which equals no other: return text.`,
    );
  }
  if (attempt.delivery?.isRemote && !examined.has(key)) {
    examined.add(key);
    // Only a warning, since a schema or a hook may have put an object that lasts there.
    if (comesWithMessage(value, context))
      attempt.report(warning(`${placeOf(context)} ${NOT_LASTING}`));
  }
  return value;
}

const examined = new WeakSet<KeyFunction>();

const NOT_LASTING =
  'is an object that comes with the message. If each message has a new one, no two share a key: return text.';

function placeOf({ route }: MessageContext): string {
  return `The key of ${route?.controller}.${route?.method}`;
}

function comesWithMessage(
  value: object,
  { payload, meta, state, session, connection }: MessageContext,
): boolean {
  if (value === connection) return false;
  // Without a connection, as on HTTP, each message has a session of its own.
  if (value === session) return !connection;
  const parts = new Set(connection ? [payload] : [payload, session]);
  for (const part of parts) {
    if (!isObject(part) || ArrayBuffer.isView(part)) continue;
    for (const each of Object.values(part)) if (isObject(each)) parts.add(each);
  }
  return parts.has(value) || [meta, state, ...Object.values(state)].includes(value);
}

function isObject(value: unknown): value is object {
  return typeof value === 'object' && value !== null;
}
