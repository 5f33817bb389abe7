import { setTimeout as sleep } from 'node:timers/promises';
import { checkTimeout, finishesWithin } from '../../core/deadline';
import { entry } from '../../core/entry';
import { LONGEST_JOB_DELAY } from '../../core/jobs/new-job';
import {
  inOrderOfIds,
  noJobs,
  type JobRoute,
  type NewJob,
  type QueueCount,
  type Supply,
  type SupplyTerms,
  type Taker,
} from '../../core/store/jobs';
import type { Store } from '../../core/store/store';
import type { Id } from '../../core/messages/id';
import type { DeadLetter, JobStatus, Receipt } from '../../core/messages/jobs';
import { isMessageError } from '../../core/messages/message-error';
import type { Report } from '../../core/report';
import { cancelling, enqueuing } from './changes';
import { JobClock } from './clock';
import { timesOf } from './cron';
import { read, type Database } from './database';
import { Intake } from './intake';
import { letterIn, openBody, outcomeIn, textOf } from './job-row';
import { SqlStates } from './keyed/sql-states';
import {
  LAST_LETTER,
  lettersBetween,
  removeLetter,
  requeueLetter,
  type LetterPlace,
  type LetterRow,
} from './statements/dead-letters';
import { countJobs, findJob, type CountRow, type StatusRow } from './statements/inspect';
import { idsOfWorkers, LIVE_WORKERS } from './statements/workers';
import { SqlSupply, type SupplyHost } from './worker/supply';

export interface SqlStoreOptions {
  /** Milliseconds for which a job that has ended is kept, with its key and its result. Default: a day. */
  keep?: number | undefined;
}

const DAY = 24 * 3600 * 1000;

/** How long a close waits for the commits that are under way. */
const LAST_COMMIT_MILLISECONDS = 5000;

export function keepIn({ keep = DAY }: SqlStoreOptions): number {
  checkTimeout('keep', keep);
  return Math.min(Math.ceil(keep), 100 * LONGEST_JOB_DELAY);
}

/** Jobs and state in SQLite or Postgres. */
export class SqlStore implements Store {
  readonly states: SqlStates;
  readonly #database: Database;
  readonly #keep: number;
  readonly #report: Report;
  readonly #clock = new JobClock();
  readonly #intake: Intake;
  readonly #wakers = new Set<() => void>();

  private constructor(database: Database, keep: number, report: Report) {
    this.#database = database;
    this.#keep = keep;
    this.#report = report;
    const terms = { clock: this.#clock, keep, onStored: (): void => this.#wakeWorkers() };
    this.#intake = new Intake(database, terms);
    this.states = new SqlStates(database, terms);
  }

  /** If it fails, it closes the database. */
  static async open(
    database: Database,
    migration: Promise<void>,
    keep: number,
    report: Report,
  ): Promise<Store> {
    try {
      await migration;
      return new SqlStore(database, keep, report);
    } catch (error) {
      await database.close();
      throw error;
    }
  }

  check({ schedule }: JobRoute): void {
    if (schedule) timesOf(schedule);
  }

  pack(job: NewJob): () => Promise<Receipt> {
    const { signal, transaction } = job;
    if (transaction !== undefined) this.#database.checkTransaction(transaction);
    const change = enqueuing(job);
    return () => this.#intake.submit(change, signal, transaction) as Promise<Receipt>;
  }

  cancel(id: Id, key: string): Promise<boolean> {
    return this.#intake.submit(cancelling(id, key)) as Promise<boolean>;
  }

  async get(sequence: number): Promise<JobStatus | undefined> {
    const [row] = await read<StatusRow>(this.#database, findJob(sequence));
    if (!row) return undefined;
    const [body, outcome] = [openBody(row.body), outcomeIn(row.outcome)];
    const state =
      row.state === 'running' || row.state === 'done' || row.state === 'dead'
        ? row.state
        : 'waiting';
    const { error, attempts = row.attempts + Number(state !== 'waiting') } = outcome;
    const id = isMessageError(body) ? textOf(row.id) : body.id;
    return {
      id,
      state,
      attempts,
      ...('value' in outcome && { value: outcome.value }),
      ...(error && { error }),
    };
  }

  async census(): Promise<QueueCount[]> {
    const counting = countJobs(this.#clock.now);
    const results = await this.#database.run([counting, LIVE_WORKERS], { isReading: true });
    const counts = new Map<string, QueueCount>();
    const countOf = (id: string): QueueCount => entry(counts, id, () => noJobs(textOf(id)));
    for (const { id, kind, jobs, age } of results<CountRow>(counting)) {
      countOf(id)[kind] = jobs;
      if (kind === 'waiting') countOf(id).oldest = age;
    }
    for (const id of idsOfWorkers(results)) countOf(id).workers++;
    return inOrderOfIds([...counts.values()]);
  }

  /** Ends at the letter that was last when it began, even if requeued ones die again meanwhile. */
  async *deadLetters(): AsyncGenerator<DeadLetter, void> {
    const [last] = await read<LetterPlace>(this.#database, LAST_LETTER);
    for (let after: LetterPlace | undefined = { wake: 0, sequence: 0 }; last && after;) {
      const rows: LetterRow[] = await read(this.#database, lettersBetween(after, last));
      yield* rows.map(letterIn);
      after = rows.at(-1);
    }
  }

  async requeue(sequence: number): Promise<boolean> {
    const requeuing = requeueLetter(sequence);
    const results = await this.#database.run([requeuing], { wakesWorkers: true });
    const [letter] = results<{ lane: string | null }>(requeuing);
    // Its millisecond must have come, or the next job of its group would go ahead of it.
    if (letter?.lane) await sleep(2);
    this.#wakeWorkers();
    return letter !== undefined;
  }

  async removeDeadLetter(sequence: number): Promise<boolean> {
    const removing = removeLetter(sequence);
    return (await this.#database.run([removing]))(removing).length > 0;
  }

  supply(taker: Taker, terms: SupplyTerms): Promise<Supply> {
    // One more, as each delay has.
    if (terms.drain?.ahead) this.#clock.ahead += terms.drain.ahead + 1;
    const host: SupplyHost = {
      database: this.#database,
      intake: this.#intake,
      // A worker that is not a drain runs no job early.
      clock: terms.drain ? this.#clock : new JobClock(),
      keep: this.#keep,
      report: this.#report,
      onStored: (waker) => (this.#wakers.add(waker), () => void this.#wakers.delete(waker)),
    };
    return Promise.resolve(new SqlSupply(host, taker, terms));
  }

  async close(): Promise<void> {
    await finishesWithin(
      Promise.all([this.#intake.idle(), this.states.close()]),
      LAST_COMMIT_MILLISECONDS,
    );
    await this.#database.close();
  }

  #wakeWorkers(): void {
    for (const wake of this.#wakers) wake();
  }
}
