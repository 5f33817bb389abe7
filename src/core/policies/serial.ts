import { entry } from '../entry';
import { isConnectionEvent } from '../messages/connection';
import type { MessageContext } from '../messages/context';
import { show } from '../messages/id';
import { failure } from '../messages/response';
import { isThenable } from '../messages/thenable';
import type { ClassOrMethodDecorator } from '../registry/both-modes';
import type { PolicyRecord } from '../registry/declaration';
import { policyDecorator, type Attempt, type Call } from './policy';

const MOST_WAITING = 10_000;

export type Locks = Map<unknown, Lock>;

export interface SerialRecord extends PolicyRecord {
  readonly kind: 'serial';
  readonly key: Key | undefined;
}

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
  return policyDecorator<SerialRecord>('Serial', () => {
    if (key !== undefined && typeof key !== 'function') {
      throw new TypeError(`Give a function of the payload, or nothing, not ${show(key)}.`);
    }
    return { kind: 'serial', name: 'Serial', key };
  });
}

export function withSerial(next: Call, { key }: SerialRecord, locks: Locks): Call {
  return (attempt) => {
    const name = keyOf(key?.(attempt.context.payload, attempt.context));
    return entry(locks, name, () => new Lock(locks, name)).run(next, attempt);
  };
}

type Key = (payload: unknown, context: MessageContext) => unknown;

/** `7` and `'7'` are one key, as with ids. An object counts by its identity. */
export function keyOf(key: unknown): unknown {
  if (typeof key === 'number' || typeof key === 'bigint') return String(key);
  if (!Array.isArray(key) && !isThenable(key)) return key;
  throw new TypeError('A key is a list or a promise, which equals no other: return text.');
}

function descends(attempt: Attempt, ancestor: Attempt): boolean {
  let each: Attempt | undefined = attempt;
  while (each && each !== ancestor) each = each.parent;
  return each !== undefined;
}

interface Waiter {
  attempt: Attempt;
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
  #holders: Attempt[] | undefined;
  #first: Waiter | undefined;
  #last: Waiter | undefined;
  #waiting = 0;
  /** The waiters that a holder sent. They need not wait for it, only for one another. */
  #nested: Set<Waiter> | undefined;

  constructor(locks: Locks, key: unknown) {
    this.#locks = locks;
    this.#key = key;
  }

  run(next: Call, attempt: Attempt): unknown {
    const holders = this.#holders;
    if (!holders) this.#holders = [attempt];
    else if (descends(attempt, holders.at(-1) as Attempt)) holders.push(attempt);
    else return this.#runLater(next, attempt, holders);
    return this.#hold(next, attempt);
  }

  #runLater(next: Call, attempt: Attempt, holders: Attempt[]): unknown {
    if (this.#waiting >= MOST_WAITING && !isConnectionEvent(attempt.context.id)) {
      const problem = `${MOST_WAITING} messages are already waiting for their turn at this key`;
      return failure('OVERLOADED', problem, { limit: MOST_WAITING });
    }
    const waiter: Waiter = { attempt, wake: undefined, earlier: this.#last, later: undefined };
    const turn = new Promise<boolean>((resolve) => (waiter.wake = resolve));
    if (this.#last) this.#last.later = waiter;
    this.#first ??= waiter;
    this.#last = waiter;
    this.#waiting++;
    if (attempt.parent && holders.some((holder) => descends(attempt, holder))) {
      (this.#nested ??= new Set()).add(waiter);
    }
    attempt.stopping.listen(() => this.#leave(waiter, false));
    return turn.then((isGranted) => {
      const { stopped } = attempt;
      if (!stopped) return this.#hold(next, attempt);
      if (isGranted) this.#release(attempt);
      return failure(stopped);
    });
  }

  #hold(next: Call, attempt: Attempt): unknown {
    let result: unknown;
    try {
      result = next(attempt);
    } finally {
      if (!isThenable(result)) this.#release(attempt);
    }
    if (!isThenable(result)) return result;
    const work = Promise.resolve(result);
    const earlier = attempt.overdue;
    const release = (): void => {
      // A handler that ran out of time may still change what the key guards.
      if (attempt.overdue === earlier) this.#release(attempt);
      else void attempt.overdue?.then(() => this.#release(attempt));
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

  #release(attempt: Attempt): void {
    const holders = this.#holders as Attempt[];
    if (holders.at(-1) === attempt) holders.pop();
    else holders.splice(holders.lastIndexOf(attempt), 1);
    const holder = holders.at(-1);
    const waiter = holder ? this.#nestedIn(holder) : this.#first;
    if (waiter) {
      holders.push(waiter.attempt);
      this.#leave(waiter, true);
    } else if (!holder) this.#locks.delete(this.#key);
  }

  #nestedIn(holder: Attempt): Waiter | undefined {
    for (const waiter of this.#nested ?? []) if (descends(waiter.attempt, holder)) return waiter;
    return undefined;
  }
}
