import { setImmediate as nextTurn } from 'node:timers/promises';
import { backoff } from '../../../core/deadline';

/** The pauses between tries while the database fails. */
const OUTAGE_PAUSES = { delay: 50, maxDelay: 1000 };

/** The pauses between turns that leave something due, as when a transaction of the user's has locked a row. */
const FRUITLESS_PAUSES = { delay: 2, maxDelay: 100 };
const FREE_TURNS = 3;

/** When a worker takes its next turn at the database. All times are by `performance.now()`. */
export class Pace {
  /** When its last turn began. */
  lookedAt = 0;
  readonly #pollInterval: number;
  /** When to look for jobs, though nothing is known to be due. It is 0 once some have been stored. */
  #lookAt = 0;
  #hasJustLooked = false;
  #failures = 0;
  #fruitlessTurns = 0;
  #notBefore = 0;
  #wake: (() => void) | undefined;

  constructor(pollInterval: number) {
    this.#pollInterval = pollInterval;
  }

  /** Something has been stored. */
  lookNow(): void {
    this.#lookAt = 0;
    this.wake();
  }

  wake(): void {
    this.#wake?.();
  }

  isTimeFor(dueAt: number): boolean {
    return performance.now() >= this.#nextTurnAt(dueAt);
  }

  /** Returns whether to claim by what the last turn saw. If jobs have come since, one may go ahead of those. */
  beginTurn(hasEndings: boolean): boolean {
    const isFresh = this.#hasJustLooked || this.#lookAt > 0;
    this.lookedAt = performance.now();
    this.#lookAt = this.lookedAt + this.#pollInterval;
    this.#fruitlessTurns = hasEndings || !isFresh ? 0 : this.#fruitlessTurns + 1;
    return isFresh;
  }

  onProgress(): void {
    this.#fruitlessTurns = 0;
  }

  /** It lasts a turn of the event loop at least, so that jobs which end together are recorded together. */
  async afterTurn(isWell: boolean): Promise<void> {
    const fruitless = this.#fruitlessTurns - FREE_TURNS;
    this.#notBefore = fruitless > 0 ? performance.now() + backoff(fruitless, FRUITLESS_PAUSES) : 0;
    this.#hasJustLooked = isWell;
    this.#failures = isWell ? 0 : this.#failures + 1;
    if (isWell) return nextTurn();
    await new Promise((resolve) => setTimeout(resolve, backoff(this.#failures, OUTAGE_PAUSES)));
    this.#lookAt = 0;
  }

  async sleepUntil(dueAt: number): Promise<void> {
    const now = performance.now();
    let timer: NodeJS.Timeout | undefined;
    if (dueAt > now) this.#fruitlessTurns = this.#notBefore = 0;
    this.#hasJustLooked = false;
    await new Promise<void>(
      (resolve) =>
        (timer = setTimeout((this.#wake = resolve), Math.ceil(this.#nextTurnAt(dueAt) - now))),
    );
    this.#wake = undefined;
    clearTimeout(timer);
    await nextTurn();
  }

  #nextTurnAt(dueAt: number): number {
    return Math.min(this.#lookAt, Math.max(dueAt, this.#notBefore));
  }
}
