import { entry } from '../entry';
import { isConnectionEvent } from '../messages/connection';
import { show } from '../messages/id';
import { expectedError } from '../messages/message-error';
import { checkOptions } from '../options';
import type { ClassOrMethodDecorator } from '../registry/both-modes';
import type { PolicyRecord } from '../registry/declaration';
import {
  keyOf,
  type KeyFunction,
  type KeyMustBeTextANumberOrAnObjectThatLasts,
  type UnusableKeyFunction,
} from './keys';
import { policyDecorator, type Attempt, type Call } from './policy';

interface RateLimitOptions<Payload> {
  /** How many messages may run in any stretch of `per` milliseconds. */
  limit: number;
  per: number;
  /** Whose count a message goes on. Default: its connection's, or on HTTP its address's. */
  key?: KeyFunction<Payload> | undefined;
}

export interface RateLimitRecord extends PolicyRecord, RateLimitOptions<unknown> {
  readonly kind: 'rate limit';
}

/** Keys that are text and have a message in their window. Past this, a new one is refused. */
const MOST_KEYS = 100_000;

/**
 * Refuses what comes too fast with `OVERLOADED`, and says in `data.retryAfter` how long to wait.
 *
 * Example: `@RateLimit({ limit: 5, per: 1_000 })`
 */
export function RateLimit<Payload, Key>(options: {
  limit: number;
  per: number;
  key: UnusableKeyFunction<Payload, Key>;
}): KeyMustBeTextANumberOrAnObjectThatLasts;
export function RateLimit<Payload>(options: RateLimitOptions<Payload>): ClassOrMethodDecorator;
export function RateLimit(options: RateLimitOptions<unknown>): unknown {
  return policyDecorator<RateLimitRecord>('RateLimit', (warn) => {
    checkOptions('@RateLimit', options, ['limit', 'per', 'key'], warn);
    const { limit, per, key } = { ...options };
    if (!Number.isInteger(limit) || limit < 1) {
      throw new RangeError(`Give limit as a whole number from 1 up, not ${show(limit)}.`);
    }
    if (!Number.isFinite(per) || per <= 0) {
      throw new RangeError(`Give per as milliseconds above 0, not ${show(per)}.`);
    }
    if (key !== undefined && typeof key !== 'function') {
      throw new TypeError('Give key as a function of the payload and the context.');
    }
    return { kind: 'rate limit', name: `RateLimit(${limit} per ${per})`, limit, per, key };
  });
}

export function withRateLimit(
  next: Call,
  { limit, per, key }: RateLimitRecord,
  windows: RateWindows,
): Call {
  return (attempt) => {
    if (isConnectionEvent(attempt.context.id)) return next(attempt);
    const retryAfter = windows.take(key ? shortened(keyOf(key, attempt)) : senderOf(attempt));
    if (retryAfter === 0) return next(attempt);
    const problem = `The limit is ${limit} in ${per} ms: try again in ${retryAfter} ms`;
    const error = expectedError('OVERLOADED', problem, { limit, retryAfter });
    return attempt.turnAway(error, { retryAfter, isForAll: !key });
  };
}

const LONGEST_KEY = 256;

/** A key is kept for a whole window, and a peer may choose it, so a long one is kept as its hash. */
function shortened(key: unknown): unknown {
  if (typeof key !== 'string' || key.length <= LONGEST_KEY) return key;
  let [high, low] = [key.length, 0];
  for (let at = 0; at < key.length; at++) {
    low = Math.imul(low ^ key.charCodeAt(at), 0x01000193);
    high = Math.imul(high ^ (low >>> 13), 0x5bd1e995) + low;
  }
  // No other key is a number, since `keyOf` makes those text.
  return (high >>> 11) * 2 ** 32 + (low >>> 0);
}

/** Each POST is a session of its own, so there the address must do. */
function senderOf(attempt: Attempt): unknown {
  if (attempt.delivery?.connection) return attempt.delivery.connection;
  let first = attempt;
  while (first.parent) first = first.parent;
  const client = first.delivery?.client;
  return client ? client.remoteAddress : attempt.context.session;
}

/** When a key's last messages ran: a ring, whose oldest entry is at `next`. */
interface Window {
  times: number[];
  next: number;
  endsAt: number;
}

export class RateWindows {
  readonly #limit: number;
  readonly #per: number;
  readonly #ofObjects = new WeakMap<object, Window>();
  readonly #ofValues = new Map<unknown, Window>();
  #sweepAt = 0;

  constructor(limit: number, per: number) {
    this.#limit = limit;
    this.#per = per;
  }

  /** Counts a message and returns 0, or returns the milliseconds until one may run. */
  take(key: unknown): number {
    const now = performance.now();
    const window = this.#windowOf(key, now);
    const freeAt = window ? (window.times[window.next] ?? -Infinity) + this.#per : this.#sweepAt;
    if (!window || freeAt > now) return Math.ceil(freeAt - now);
    window.times[window.next] = now;
    window.next = (window.next + 1) % this.#limit;
    window.endsAt = now + this.#per;
    return 0;
  }

  #windowOf(key: unknown, now: number): Window | undefined {
    const fresh = (): Window => ({ times: [], next: 0, endsAt: 0 });
    if (typeof key === 'object' && key !== null) return entry(this.#ofObjects, key, fresh);
    const windows = this.#ofValues;
    if (now >= this.#sweepAt) {
      for (const [each, { endsAt }] of windows) if (endsAt <= now) windows.delete(each);
      this.#sweepAt = now + Math.min(this.#per, 10_000);
    }
    return windows.size < MOST_KEYS ? entry(windows, key, fresh) : windows.get(key);
  }
}
