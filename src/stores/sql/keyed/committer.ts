import { setTimeout as sleep } from 'node:timers/promises';
import { expectedError } from '../../../core/messages/message-error';
import { allOrNothing, revokes, subjectOf, type Change } from '../changes';
import { Contended, HoldLost, type Database } from '../database';
import type { IntakeTerms } from '../intake';
import { forAny } from '../statement';
import { nameOf, type Named } from '../statements/add';
import {
  freeKeys,
  guardKeys,
  lockHeld,
  renewKeys,
  type HeldRow,
  type KeyHold,
} from '../statements/leases';
import { guardJobs, settleJobs, type Settlement } from '../statements/settle';
import { deleteStates, saveStates } from '../statements/states';
import { Gatherer } from './gatherer';

/** How long a commit waits for a row that another transaction has locked. */
const LOCKED_MILLISECONDS = 10_000;
const PAUSE_MILLISECONDS = 20;

/** The end of one message's turn at a key. */
export interface TurnEnd {
  readonly hold: KeyHold;
  /** `null` deletes the state. */
  readonly fields: string | null | undefined;
  readonly changes: readonly Change[];
  readonly job: Settlement | undefined;
  /** Set if that job has a key. */
  readonly jobName: Named | undefined;
  /** Whether a worker may have something new to do afterwards. */
  readonly wakesWorkers: boolean;
  /** A busy key's lease is nearly always locked by a commit, so the timer that renews others would pass it over. */
  readonly renews: boolean;
  /** Asked at the last moment, since more messages may have come for the key. */
  isWanted(): boolean;
}

/** What has become of the lease. One that another process has asked for is still held, even if it is not wanted. */
export type Verdict = 'kept' | 'asked for' | 'freed' | 'lost';

function touchesJobs({ changes, job }: TurnEnd): boolean {
  return changes.length > 0 || job !== undefined;
}

export function writes(end: TurnEnd): boolean {
  return end.fields !== undefined || touchesJobs(end);
}

/** A transaction ends its jobs before it makes its changes, so it is no place for a job that one of its other ends revokes. */
function fitTogether(ends: readonly TurnEnd[]): TurnEnd[] {
  const byJob = new Map(ends.flatMap((end) => (end.jobName ? [[nameOf(end.jobName), end]] : [])));
  const revoked = new Set<TurnEnd | undefined>();
  for (const end of byJob.size > 0 ? ends : []) {
    for (const change of end.changes.filter(revokes)) {
      const other = byJob.get(nameOf(subjectOf(change)));
      if (other !== end) revoked.add(other);
    }
  }
  return ends.filter((end) => !revoked.has(end));
}

/** Commits the ends of turns, many keys at a time. One whose key or job is lost, or locked, fails alone. */
export class Committer {
  readonly #database: Database;
  readonly #terms: IntakeTerms;
  /** `undefined` sends each to be tried alone, beside the next that are gathered. */
  readonly #gatherer = new Gatherer<TurnEnd, Verdict | undefined>(async (ends) => {
    const verdicts = await this.#try(fitTogether(ends));
    return ends.map((end) => verdicts.get(end));
  });

  constructor(database: Database, terms: IntakeTerms) {
    this.#database = database;
    this.#terms = terms;
  }

  async commit(end: TurnEnd, size: number): Promise<Verdict> {
    let verdict = await this.#gatherer.add(end, size);
    for (const endsAt = performance.now() + LOCKED_MILLISECONDS; !verdict;) {
      if (performance.now() > endsAt) {
        const problem = `Another transaction has locked what this message would save for ${LOCKED_MILLISECONDS / 1000} s: end that transaction`;
        throw expectedError('UNAVAILABLE', problem);
      }
      verdict = (await this.#try([end])).get(end);
      if (!verdict) await sleep(PAUSE_MILLISECONDS);
    }
    return verdict;
  }

  /** Gives no verdict on an end that must be tried again. */
  async #try(ends: readonly TurnEnd[]): Promise<Map<TurnEnd, Verdict>> {
    try {
      if (ends.length > 0) return await this.#transact(ends);
    } catch (error) {
      if (error instanceof HoldLost && ends.length === 1)
        return new Map([[ends[0] as TurnEnd, 'lost']]);
      if (!(error instanceof HoldLost || error instanceof Contended)) throw error;
    }
    return new Map();
  }

  async #transact(ends: readonly TurnEnd[]): Promise<Map<TurnEnd, Verdict>> {
    const { clock, keep } = this.#terms;
    const unwanted = new Set(ends.filter((end) => !end.isWanted()));
    const holdsThat = (test: (end: TurnEnd) => boolean): KeyHold[] =>
      ends.filter(test).map(({ hold }) => hold);
    const states = ends.flatMap(({ hold, fields }) =>
      typeof fields === 'string' ? { ...hold, fields } : [],
    );
    const jobs = ends.flatMap(({ job }) => job ?? []);
    const locking = lockHeld(ends.map(({ hold }) => hold));
    const wakesWorkers = ends.some((end) => end.wakesWorkers);
    const results = await this.#database.run(
      [
        locking,
        forAny(
          holdsThat((end) => end.renews),
          renewKeys,
        ),
        forAny(holdsThat(touchesJobs), guardKeys),
        forAny(
          jobs.map(({ job, holder }) => ({ job, holder })),
          guardJobs,
        ),
        // Ahead of the changes, so that a timer may set itself again.
        forAny(jobs, (rows) => settleJobs(rows, clock.now)),
        ...allOrNothing(
          ends.flatMap(({ changes }) => changes),
          clock.now,
          keep,
        ),
        forAny(states, saveStates),
        forAny(
          holdsThat(({ fields }) => fields === null),
          deleteStates,
        ),
        forAny(
          holdsThat((end) => unwanted.has(end)),
          freeKeys,
        ),
      ],
      { isImpatient: true, isFleeting: !ends.some(writes), wakesWorkers },
    );
    if (wakesWorkers) this.#terms.onStored();
    const heirs = new Map(results<HeldRow>(locking).map(({ taker, heir }) => [taker, heir]));
    const verdictOn = (end: TurnEnd): Verdict => {
      const heir = heirs.get(end.hold.taker);
      if (heir !== 0) return heir ? 'asked for' : 'lost';
      return unwanted.has(end) ? 'freed' : 'kept';
    };
    return new Map(ends.map((end) => [end, verdictOn(end)]));
  }
}
