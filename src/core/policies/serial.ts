import { isConnectionEvent } from '../connection';
import type { Context } from '../context';
import type { ClassOrMethodDecorator } from '../decorate';
import { entry } from '../entry';
import type { Call } from '../handler';
import { show } from '../id';
import type { MessageContext } from '../message-context';
import { failure } from '../response';
import { isThenable } from '../thenable';
import { policyDecorator } from './policy';

const MOST_WAITING = 10_000;

type Locks = Map<unknown, Lock>;

/** By front controller, then by the controller's name, so that a reload keeps the same locks. */
const allLocks = new WeakMap<object, Map<string, Locks>>();

/**
 * Runs one message at a time for each key, first come first served. The methods of one controller
 * share their keys. Without `key`, all its serial messages take turns.
 *
 * Example: `@Serial((move: Move) => move.table)`
 */
export function Serial<Payload>(
  key?: (payload: Payload, context: MessageContext<Payload>) => unknown,
): ClassOrMethodDecorator;
export function Serial(key?: Key, site?: unknown): unknown {
  // Without its brackets it is called as the decorator itself.
  if (site !== undefined || /^class\b/.test(String(key)))
    return Serial()(key as never, site as never);
  return policyDecorator('Serial', () => {
    if (key !== undefined && typeof key !== 'function') {
      throw new TypeError(`Give a function of the payload, or nothing, not ${show(key)}.`);
    }
    return {
      name: 'Serial',
      wrap(next, { plugin, file, controller }): Call {
        const owner = JSON.stringify([plugin, file, controller]);
        let locks: Locks | undefined;
        return (context) => {
          locks ??= entry(
            entry(allLocks, context.target.router, () => new Map()),
            owner,
            () => new Map(),
          );
          const name = keyOf(key?.(context.payload, context));
          return entry(locks, name, () => new Lock(locks as Locks, name)).run(next, context);
        };
      },
    };
  });
}

type Key = (payload: unknown, context: MessageContext) => unknown;

/** `7` and `'7'` are one key, as with ids. An object counts by its identity. */
export function keyOf(key: unknown): unknown {
  if (typeof key === 'number' || typeof key === 'bigint') return String(key);
  if (!Array.isArray(key) && !isThenable(key)) return key;
  throw new TypeError('A key is a list or a promise, which equals no other: return text.');
}

function descends(context: Context, ancestor: Context): boolean {
  let each: Context | undefined = context;
  while (each && each !== ancestor) each = each.parent;
  return each !== undefined;
}

/** One key. It exists only while some message holds it. */
class Lock {
  readonly #locks: Locks;
  readonly #key: unknown;
  /** Each was sent by the one before, which may be waiting for it. */
  readonly #holders: Context[] = [];
  readonly #waiting = new Map<Context, () => void>();
  /** Those of them that a holder sent. They need not wait for it, only for one another. */
  readonly #nested = new Set<Context>();

  constructor(locks: Locks, key: unknown) {
    this.#locks = locks;
    this.#key = key;
  }

  run(next: Call, context: Context): unknown {
    const last = this.#holders.at(-1);
    if (!last || descends(context, last)) {
      this.#holders.push(context);
      return this.#hold(next, context);
    }
    if (this.#waiting.size >= MOST_WAITING && !isConnectionEvent(context.id)) {
      const problem = `${MOST_WAITING} messages are already waiting for their turn at this key`;
      return failure('OVERLOADED', problem, { limit: MOST_WAITING });
    }
    return this.#runLater(next, context);
  }

  async #runLater(next: Call, context: Context): Promise<unknown> {
    const isGranted = await new Promise<boolean>((resolve) => {
      this.#waiting.set(context, () => resolve(true));
      if (this.#holders.some((holder) => descends(context, holder))) this.#nested.add(context);
      context.stopping.listen(() => this.#leave(context) && resolve(false));
    });
    const { stopped } = context;
    if (!stopped) return this.#hold(next, context);
    if (isGranted) this.#release(context);
    return failure(stopped);
  }

  #hold(next: Call, context: Context): unknown {
    let result: unknown;
    try {
      result = next(context);
    } finally {
      if (!isThenable(result)) this.#release(context);
    }
    if (!isThenable(result)) return result;
    const { running } = context;
    const earlier = running.overdue;
    return Promise.resolve(result).finally(() => {
      // A handler that ran out of time may still change what the key guards.
      if (running.overdue === earlier) this.#release(context);
      else void running.overdue?.then(() => this.#release(context));
    });
  }

  #leave(context: Context): boolean {
    this.#nested.delete(context);
    return this.#waiting.delete(context);
  }

  #release(context: Context): void {
    this.#holders.splice(this.#holders.lastIndexOf(context), 1);
    const last = this.#holders.at(-1);
    for (const waiter of last ? this.#nested : this.#waiting.keys()) {
      if (last && !descends(waiter, last)) continue;
      this.#holders.push(waiter);
      this.#waiting.get(waiter)?.();
      return void this.#leave(waiter);
    }
    if (!last) this.#locks.delete(this.#key);
  }
}
