import { closeTimeout, Deadline, finishesWithin } from '../deadline';
import type { Delivery } from '../dispatch/invocation/delivery';
import { wholeNumbers } from '../limits';
import type { CloseOptions } from '../messages/dispatcher';
import type { JobWorker, WorkOptions } from '../messages/jobs';
import type { Registration } from '../registry/registry';
import type { Report } from '../report';
import { JobRunner, type RunnerHost } from './job-runner';
import { Places } from './places';
import { jobRouteOf, type Supply, type SupplyTerms } from '../store/jobs';
import type { Store } from '../store/store';

export type WorkLimits = { [Name in keyof WorkOptions]-?: number };

export const WORK_DEFAULTS: WorkLimits = {
  concurrency: 16,
  maxAttempts: 5,
  ackWait: 30_000,
  delay: 1000,
  maxDelay: 60_000,
};

/** How long cancelled jobs get for their last word to the store. */
const LAST_WORD_MILLISECONDS = 1000;

/** All that a worker needs of its front controller. */
export interface WorkerHost extends RunnerHost {
  readonly report: Report;
  registrations(): Registration[];
  callers(closed: Promise<unknown>): Promise<Set<Delivery | undefined>>;
  onRoutesChange(listener: () => Promise<void>): () => void;
  onClose(listener: (deadline: Deadline) => unknown, hasLastWord: true): () => void;
}

export function workLimits(options: WorkOptions): WorkLimits {
  return wholeNumbers(WORK_DEFAULTS, options);
}

/** Runs the jobs that a store brings, from its start to its close. */
export class Worker implements JobWorker {
  /** Resolves once it has closed. */
  readonly closed: Promise<void>;
  readonly #host: WorkerHost;
  readonly #limits: WorkLimits;
  readonly #runner: JobRunner;
  readonly #places: Places;
  readonly #deadline = new Deadline();
  #supply: Supply | undefined;
  #starting: Promise<unknown> | undefined;
  #beginClose!: () => void;
  #isClosing = false;

  constructor(host: WorkerHost, limits: WorkLimits) {
    this.#host = host;
    this.#limits = limits;
    this.#runner = new JobRunner(host, limits);
    this.#places = new Places(limits.concurrency, this.#runner, () => this.#supply?.wake());
    const stopFollowing = host.onRoutesChange(() => this.#follow().catch(host.report));
    const stopListening = host.onClose((deadline) => this.closeBy(deadline), true);
    this.closed = new Promise<void>((resolve) => (this.#beginClose = resolve))
      .then(() => this.#drain())
      .then(() => (stopFollowing(), stopListening()));
  }

  /** Resolves once it takes jobs. If it cannot, it closes. */
  async start(store: Pick<Store, 'supply'>, drain?: SupplyTerms['drain']): Promise<void> {
    try {
      const opening = store.supply(this.#places, { ...this.#limits, drain });
      await (this.#starting = opening.then((supply) => (this.#supply = supply)));
      await this.#follow();
    } catch (error) {
      // A close that has come meanwhile may be the cause.
      if (this.#isClosing) return;
      await this.close();
      throw error;
    }
  }

  /** For a drain. Resolves once nothing is due and it has closed. */
  async runOut(): Promise<void> {
    try {
      await Promise.race([this.#supply?.exhausted, this.closed]);
    } finally {
      await this.close();
    }
  }

  async close(options?: CloseOptions): Promise<void> {
    this.#deadline.within(closeTimeout(options, this.#host.report));
    const asking = this.#host.callers(this.#stop());
    // A handler that waited for the close would wait for itself.
    if (![...(await asking)].some((caller) => this.#runner.isRunning(caller?.signal)))
      await this.closed;
  }

  /** As a part of a larger close. */
  closeBy(deadline: Deadline): Promise<void> {
    this.#deadline.follow(deadline);
    return this.#stop();
  }

  #stop(): Promise<void> {
    this.#isClosing = true;
    this.#beginClose();
    return this.closed;
  }

  async #follow(): Promise<void> {
    if (this.#isClosing) return;
    const handlers = this.#host.registrations().filter(({ info }) => !info.listener);
    this.#runner.follow(handlers);
    await this.#supply?.follow(handlers.map(jobRouteOf));
  }

  async #drain(): Promise<void> {
    void this.#deadline.passed.then(() => this.#runner.abandon());
    await this.#starting?.catch(() => undefined);
    const stopped = this.#supply?.stop();
    this.#places.stop();
    this.#runner.giveBackWaiting();
    const drained = Promise.resolve(stopped).then(() => this.#places.idle());
    if (!(await this.#deadline.isMetBy(drained)))
      await finishesWithin(drained, LAST_WORD_MILLISECONDS);
    this.#deadline.clear();
    await this.#supply?.close();
  }
}
