import type { JobClock } from '../clock';
import { sql } from '../statement';
import {
  advanceGroups,
  EXPIRE_LEASES,
  MOST_SORTED,
  REMOVE_REPLACED,
  wakeJobs,
} from '../statements/sort';
import { ENDS, TIMES, type Ends, type Times } from '../statements/survey';
import { sweepJobs } from '../statements/sweep';
import type { Turn } from './turn';

/** Jobs are swept so long after their time, so that each step has some to remove. */
const SWEEP_LAG = 100;

const ENDS_LIFETIME = 250;

/** What a worker last saw of the times in its database: when something is due, and what time it is there. */
export class Outlook {
  readonly #clock: JobClock;
  readonly #keep: number;
  #times: Times | undefined;
  #ends: Ends | undefined;
  #endsStaleAt = 0;
  /** From `performance.now()` to the database's clock, never too much. */
  #offset = 0;
  #clearedNudges = 0;
  #grace = 0;
  #graceEndsAt = 0;

  constructor(clock: JobClock, keep: number) {
    this.#clock = clock;
    this.#keep = keep;
  }

  /** The database's time. `undefined` until it has been seen. */
  get now(): number | undefined {
    return this.#times && Math.floor(performance.now() + this.#offset);
  }

  /** By `performance.now()`. */
  get nextTurnAt(): number {
    return Math.min(this.#sortAt, this.#expireAt, this.#sweepAt);
  }

  get #sortAt(): number {
    const { later, nudge, replaced } = this.#times ?? {};
    return this.localTime(
      Math.min(later ?? Infinity, nudge ?? Infinity, replaced ?? Infinity) - this.#clock.ahead,
    );
  }

  /** Whether the last sort left a nudge due that it had room to clear. Only then is `postpone` worth its time. */
  get #hasStuckNudges(): boolean {
    const { nudge, now = 0 } = this.#times ?? {};
    return this.#clearedNudges < MOST_SORTED && (nudge ?? Infinity) <= now + this.#clock.ahead;
  }

  get #expireAt(): number {
    return Math.max(this.localTime(this.#ends?.lease ?? Infinity), this.#graceEndsAt);
  }

  get #sweepAt(): number {
    return this.localTime(
      (this.#ends?.done ?? Infinity) + this.#keep + SWEEP_LAG - this.#clock.ahead,
    );
  }

  localTime(time: number): number {
    return time - this.#offset;
  }

  /** The database has been away. Other workers get `grace` milliseconds to come back for their jobs. */
  onOutage(grace: number): void {
    this.#times = this.#ends = undefined;
    this.#endsStaleAt = 0;
    this.#grace = grace;
  }

  /** Returns whether it sorts, which makes jobs ready. */
  addUpkeep(turn: Turn, mustSort: boolean, onProgress: () => void): boolean {
    const now = performance.now();
    const isSorting = mustSort || this.#sortAt <= now;
    if (this.#expireAt <= now) turn.write(EXPIRE_LEASES);
    if (isSorting) this.#addSort(turn, onProgress);
    if (this.#sweepAt <= now) turn.write(sweepJobs(sql`${this.#clock.now} - ${this.#keep}`));
    return isSorting;
  }

  addSurvey(turn: Turn): void {
    const wantsEnds =
      Math.min(this.#endsStaleAt, this.#expireAt, this.#sweepAt) <= performance.now();
    turn.read(TIMES, ...(wantsEnds ? [ENDS] : []));
    turn.afterCommit((results) => {
      const now = performance.now();
      this.#times = results<Times>(TIMES)[0];
      if (wantsEnds)
        [this.#ends, this.#endsStaleAt] = [results<Ends>(ENDS)[0], now + ENDS_LIFETIME];
      this.#offset = (this.#times as Times).now - now;
      if (this.#grace > 0) [this.#graceEndsAt, this.#grace] = [now + this.#grace, 0];
    });
  }

  #addSort(turn: Turn, onProgress: () => void): void {
    const waking = wakeJobs(this.#clock.now);
    const { promote, postpone, clear } = advanceGroups(this.#clock.now);
    turn.writeAlone(
      waking,
      REMOVE_REPLACED,
      promote,
      ...(this.#hasStuckNudges ? [postpone] : []),
      clear,
    );
    turn.afterCommit((results) => {
      this.#clearedNudges = results(clear).length;
      // A few that are put off may be the same locked ones each time.
      if (
        this.#clearedNudges + results(waking).length > 0 ||
        results(postpone).length === MOST_SORTED
      )
        onProgress();
    });
  }
}
