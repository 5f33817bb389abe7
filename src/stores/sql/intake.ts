import { setImmediate as nextTurn } from 'node:timers/promises';
import { Line } from '../../core/line';
import { ChangeSet, subjectOf, type Change, type ChangeResult } from './changes';
import type { JobClock } from './clock';
import { Contended, type Database, type Terms } from './database';
import { Siding, type Request } from './siding';
import { nameOf } from './statements/add';

const MOST_GATHERED = 1000;
const MOST_GATHERED_CHARACTERS = 4 * 1024 * 1024;

const IMPATIENT: Terms = { isImpatient: true };

/** What it takes to store a job, here or in a keyed message's commit. */
export interface IntakeTerms {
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
  readonly #siding = new Siding((request) => this.#commitAll(new Set([request]), IMPATIENT));
  #isFlushing = false;

  constructor(database: Database, terms: IntakeTerms) {
    this.#database = database;
    this.#terms = terms;
  }

  get isIdle(): boolean {
    return this.#busy.size === 0 && !this.#siding.emptied;
  }

  /** A change whose signal has aborted by its turn is left out, and never settles. */
  submit(
    change: Change,
    signal?: AbortSignal,
    transaction?: object,
  ): Promise<NonNullable<ChangeResult>> {
    return new Promise((resolve, reject) => {
      const request = { change, signal, resolve, reject };
      if (transaction)
        return this.#track(
          this.#commitAll(new Set([request]), { within: transaction }).catch(reject),
        );
      this.#waiting.add(request);
      if (!this.#isFlushing) this.#track(this.#flush());
    });
  }

  async idle(): Promise<void> {
    while (!this.isIdle) await Promise.all([...this.#busy, this.#siding.emptied]);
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
      if (!next.signal?.aborted) requests.push(next);
    }
    return requests;
  }

  /** If a key is locked, the changes that have keys are set aside, and the rest go on. */
  async #commitInLine(requests: Request[]): Promise<void> {
    const left = new Set(requests);
    // Those behind a change that is on the siding always go there too.
    const setAside = (matches?: (request: Request) => boolean): void => {
      for (const request of left)
        if ((matches?.(request) || this.#siding.holdsLineOf(request)) && left.delete(request))
          this.#siding.add(request);
    };
    setAside();
    while (left.size > 0) {
      try {
        await this.#commitAll(left, IMPATIENT);
      } catch (error) {
        if (!(error instanceof Contended)) return left.forEach(({ reject }) => reject(error));
        const hasKey = ({ change }: Request): boolean => subjectOf(change).name !== undefined;
        // With no key among them, it is the table that is locked.
        setAside([...left].some(hasKey) ? hasKey : (): boolean => true);
      }
    }
  }

  /** Takes each out as it is resolved. One that another process was in the way of is made again. */
  async #commitAll(left: Set<Request>, terms: Terms): Promise<void> {
    const { clock, keep } = this.#terms;
    while (left.size > 0) {
      const requests = [...left];
      const changes = new ChangeSet(
        requests.map(({ change }) => change),
        clock.now,
        keep,
      );
      const results = changes.resultsIn(
        await this.#database.run(changes.statements, { ...terms, wakesWorkers: true }),
      );
      this.#terms.onStored();
      for (const [index, request] of requests.entries()) {
        const result = results[index];
        if (result !== undefined && left.delete(request)) request.resolve(result);
      }
    }
  }
}
