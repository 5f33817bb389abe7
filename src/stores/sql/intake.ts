import { setImmediate as nextTurn } from 'node:timers/promises';
import { onAbort } from '../../core/cancellation';
import { Line } from '../../core/line';
import { cancelledError } from '../../core/messages/refusals';
import { ChangeSet, subjectOf, type Change, type ChangeResult } from './changes';
import type { JobClock } from './clock';
import { Contended, type Database, type Terms } from './database';
import { nameOf } from './statements/add';

const MOST_GATHERED = 1000;
const MOST_GATHERED_CHARACTERS = 4 * 1024 * 1024;

interface Request {
  readonly change: Change;
  resolve(result: NonNullable<ChangeResult>): void;
  reject(error: unknown): void;
}

interface IntakeTerms {
  readonly clock: JobClock;
  readonly keep: number;
  onStored(): void;
}

/** Commits enqueues and cancellations in the order of their making. Those made during one commit share the next. */
export class Intake {
  readonly #database: Database;
  readonly #terms: IntakeTerms;
  readonly #waiting = new Line<Request>();
  readonly #busy = new Set<Promise<unknown>>();
  #isFlushing = false;

  constructor(database: Database, terms: IntakeTerms) {
    this.#database = database;
    this.#terms = terms;
  }

  get isIdle(): boolean {
    return this.#busy.size === 0;
  }

  submit(
    change: Change,
    signal?: AbortSignal,
    transaction?: object,
  ): Promise<NonNullable<ChangeResult>> {
    let stopListening: (() => void) | undefined;
    return new Promise<NonNullable<ChangeResult>>((resolve, reject) => {
      const request = { change, resolve, reject };
      if (transaction) return this.#track(this.#commitApart(request, transaction));
      this.#waiting.add(request);
      stopListening =
        signal && onAbort(signal, () => (this.#waiting.delete(request), reject(cancelledError())));
      if (!this.#isFlushing) this.#track(this.#flush());
    }).finally(() => stopListening?.());
  }

  async idle(): Promise<void> {
    while (!this.isIdle) await Promise.all(this.#busy);
  }

  #track(work: Promise<unknown>): void {
    const tracked: Promise<unknown> = work.then(() => this.#busy.delete(tracked));
    this.#busy.add(tracked);
  }

  async #flush(): Promise<void> {
    this.#isFlushing = true;
    for (await nextTurn(); this.#waiting.size > 0; await nextTurn())
      await this.#commitInLine(this.#gather());
    this.#isFlushing = false;
  }

  #gather(): Request[] {
    const [requests, names] = [[] as Request[], new Set<string>()];
    let size = 0;
    for (
      let next;
      (next = this.#waiting.first) &&
      requests.length < MOST_GATHERED &&
      size < MOST_GATHERED_CHARACTERS;
    ) {
      const subject = subjectOf(next.change);
      if (names.has(nameOf(subject))) break;
      if (subject.name !== undefined) names.add(nameOf(subject));
      if ('add' in next.change) size += next.change.add.body.length;
      this.#waiting.delete(next);
      requests.push(next);
    }
    return requests;
  }

  /** A key that an open transaction has locked holds up its own change, and no other. */
  async #commitInLine(requests: Request[]): Promise<void> {
    let left = requests;
    try {
      while (left.length > 0) left = await this.#commit(left, { isImpatient: true });
    } catch (error) {
      const half = Math.floor(left.length / 2);
      if (!(error instanceof Contended)) for (const request of left) request.reject(error);
      else if (half === 0) this.#track(this.#commitApart(left[0] as Request));
      else
        for (const part of [left.slice(0, half), left.slice(half)]) await this.#commitInLine(part);
    }
  }

  async #commitApart(request: Request, within?: object): Promise<void> {
    try {
      while ((await this.#commit([request], { within })).length > 0);
    } catch (error) {
      request.reject(error);
    }
  }

  /** Resolves to those that must be made again. */
  async #commit(requests: Request[], terms: Terms): Promise<Request[]> {
    const { clock, keep } = this.#terms;
    const changes = new ChangeSet(
      requests.map(({ change }) => change),
      clock.now,
      keep,
    );
    const results = changes.resultsIn(
      await this.#database.run(changes.statements, { ...terms, wakesWorkers: true }),
    );
    this.#terms.onStored();
    results.forEach((result, index) => result !== undefined && requests[index]?.resolve(result));
    return requests.filter((_, index) => results[index] === undefined);
  }
}
