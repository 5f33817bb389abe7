import { entry } from '../entry';
import { show } from '../messages/id';
import { failure } from '../messages/response';
import { isThenable } from '../messages/thenable';
import type { ClassOrMethodDecorator } from '../registry/both-modes';
import type { PolicyRecord } from '../registry/declaration';
import { refusalOfFullLine } from './failures';
import { Claim, KeyLock } from './key-lock';
import {
  keyOf,
  type KeyFunction,
  type KeyMustBeTextANumberOrAnObjectThatLasts,
  type UnusableKeyFunction,
} from './keys';
import { policyDecorator, type Attempt, type Call } from './policy';

export interface SerialRecord extends PolicyRecord {
  readonly kind: 'serial';
  readonly key: KeyFunction | undefined;
}

/**
 * Runs one message at a time for each key, first come first served. The methods of one controller
 * share their keys. Without `key`, all its serial messages take turns.
 *
 * Example: `@Serial((move: Move) => move.table)`
 */
export function Serial<Payload, Key>(
  key: UnusableKeyFunction<Payload, Key>,
): KeyMustBeTextANumberOrAnObjectThatLasts;
export function Serial<Payload>(key?: KeyFunction<Payload>): ClassOrMethodDecorator;
export function Serial(key?: KeyFunction, site?: unknown): unknown {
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

/** The keys that are held, by controller. One that nobody holds takes no memory. */
export class HeldKeys {
  readonly #byOwner = new Map<string, Map<unknown, KeyLock>>();

  lockOf(owner: string, key: unknown): KeyLock {
    const locks = entry(this.#byOwner, owner, () => new Map());
    const forget = (): void => {
      locks.delete(key);
      if (locks.size === 0) this.#byOwner.delete(owner);
    };
    return entry(locks, key, () => new KeyLock(forget));
  }
}

/** `inner` puts the policies that are written below this one around a call, if there are any. */
export function withSerial(
  handler: Call,
  inner: ((call: Call) => Call) | undefined,
  { key }: SerialRecord,
  lockOf: (key: unknown) => KeyLock,
): Call {
  const keyFor = (attempt: Attempt): unknown => key && keyOf(key, attempt);
  if (!inner) return (attempt) => inTurn(lockOf(keyFor(attempt)), attempt, handler);

  // They may stop waiting for the handler, or run it again. So each run borrows the key from its
  // message: it then keeps the key past a timeout, and a retry waits for it.
  const keys = new WeakMap<Attempt, unknown>();
  const next = inner((run) => {
    let message = run;
    while (!keys.has(message)) message = message.parent as Attempt;
    return inTurn(lockOf(keys.get(message)), run, handler);
  });
  return (attempt) => {
    const held = keyFor(attempt);
    keys.set(attempt, held);
    return inTurn(lockOf(held), attempt, next);
  };
}

function inTurn(lock: KeyLock, attempt: Attempt, next: Call): unknown {
  const claim = new Claim(attempt);
  if (lock.take(claim)) return holding(lock, claim, next);
  const refusal = refusalOfFullLine(lock.waiting, attempt);
  if (refusal) return attempt.turnAway(refusal);
  const turn = lock.wait(claim);
  attempt.stopping.listen(() => lock.withdraw(claim));
  const leaveLine = attempt.enterLine();
  return turn.then(() => {
    leaveLine();
    const { stopped } = attempt;
    if (!stopped) return holding(lock, claim, next);
    lock.release(claim);
    return failure(stopped);
  });
}

function holding(lock: KeyLock, claim: Claim, next: Call): unknown {
  const release = (): void => lock.release(claim);
  claim.attempt.watchPauses({
    onPause: () => lock.pause(claim),
    onResume: () => lock.resume(claim),
  });
  let result: unknown;
  try {
    result = next(claim.attempt);
  } finally {
    if (!isThenable(result)) release();
  }
  if (!isThenable(result)) return result;
  const work = Promise.resolve(result);
  work.then(release, release);
  return work;
}
