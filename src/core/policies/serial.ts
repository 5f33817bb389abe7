import type { Call } from '../dispatch/handler-step';
import type { Context } from '../dispatch/invocation';
import { entry } from '../entry';
import { isConnectionEvent } from '../messages/connection';
import type { MessageContext } from '../messages/context';
import { show } from '../messages/id';
import { failure } from '../messages/response';
import { isThenable } from '../messages/thenable';
import type { ClassOrMethodDecorator } from '../registry/both-modes';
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

interface Waiter {
  context: Context;
  /** Missing once it has left the line. */
  wake: ((isGranted: boolean) => void) | undefined;
  earlier: Waiter | undefined;
  later: Waiter | undefined;
}

/** One key. It exists only while some message holds it, and there may be many, so it is small. */
class Lock {
  readonly #locks: Locks;
  readonly #key: unknown;
  /** Each was sent by the one before, which may be waiting for it. */
  #holders: Context[] | undefined;
  #first: Waiter | undefined;
  #last: Waiter | undefined;
  #waiting = 0;
  /** The waiters that a holder sent. They need not wait for it, only for one another. */
  #nested: Set<Waiter> | undefined;

  constructor(locks: Locks, key: unknown) {
    this.#locks = locks;
    this.#key = key;
  }

  run(next: Call, context: Context): unknown {
    const holders = this.#holders;
    if (!holders) this.#holders = [context];
    else if (descends(context, holders.at(-1) as Context)) holders.push(context);
    else return this.#runLater(next, context, holders);
    return this.#hold(next, context);
  }

  #runLater(next: Call, context: Context, holders: Context[]): unknown {
    if (this.#waiting >= MOST_WAITING && !isConnectionEvent(context.id)) {
      const problem = `${MOST_WAITING} messages are already waiting for their turn at this key`;
      return failure('OVERLOADED', problem, { limit: MOST_WAITING });
    }
    const waiter: Waiter = { context, wake: undefined, earlier: this.#last, later: undefined };
    const turn = new Promise<boolean>((resolve) => (waiter.wake = resolve));
    if (this.#last) this.#last.later = waiter;
    this.#first ??= waiter;
    this.#last = waiter;
    this.#waiting++;
    if (context.parent && holders.some((holder) => descends(context, holder))) {
      (this.#nested ??= new Set()).add(waiter);
    }
    context.stopping.listen(() => this.#leave(waiter, false));
    return turn.then((isGranted) => {
      const { stopped } = context;
      if (!stopped) return this.#hold(next, context);
      if (isGranted) this.#release(context);
      return failure(stopped);
    });
  }

  #hold(next: Call, context: Context): unknown {
    let result: unknown;
    try {
      result = next(context);
    } finally {
      if (!isThenable(result)) this.#release(context);
    }
    if (!isThenable(result)) return result;
    const [work, { running }] = [Promise.resolve(result), context];
    const earlier = running.overdue;
    const release = (): void => {
      // A handler that ran out of time may still change what the key guards.
      if (running.overdue === earlier) this.#release(context);
      else void running.overdue?.then(() => this.#release(context));
    };
    work.then(release, release);
    return work;
  }

  #leave(waiter: Waiter, isGranted: boolean): void {
    const { wake, earlier, later } = waiter;
    if (!wake) return;
    waiter.wake = waiter.earlier = waiter.later = undefined;
    if (earlier) earlier.later = later;
    else this.#first = later;
    if (later) later.earlier = earlier;
    else this.#last = earlier;
    this.#waiting--;
    this.#nested?.delete(waiter);
    wake(isGranted);
  }

  #release(context: Context): void {
    const holders = this.#holders as Context[];
    if (holders.at(-1) === context) holders.pop();
    else holders.splice(holders.lastIndexOf(context), 1);
    const holder = holders.at(-1);
    const waiter = holder ? this.#nestedIn(holder) : this.#first;
    if (waiter) {
      holders.push(waiter.context);
      this.#leave(waiter, true);
    } else if (!holder) this.#locks.delete(this.#key);
  }

  #nestedIn(holder: Context): Waiter | undefined {
    for (const waiter of this.#nested ?? []) if (descends(waiter.context, holder)) return waiter;
    return undefined;
  }
}
