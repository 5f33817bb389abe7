import { finishesWithin } from '../deadline';
import { show } from '../messages/id';
import type { ContextJobs, DrainOptions, EnqueueOptions, Jobs } from '../messages/jobs';
import { dispatcherClosed } from '../messages/refusals';
import { checkOptions } from '../options';
import { storeFailureHider } from '../store/hidden-failure';
import { checkSequence } from './dead-letter';
import { Enqueuer } from './enqueuer';
import type { JobChecker } from './job-checker';
import { LONGEST_JOB_DELAY } from './new-job';
import type { SupplyTerms } from '../store/jobs';
import type { Store } from '../store/store';
import type { StoreSlot } from '../store/store-slot';
import { WORK_DEFAULTS, Worker, workLimits, type WorkerHost } from './worker';

/** How long a close waits for the schemas of jobs that are being enqueued. */
const LAST_CHECK_MILLISECONDS = 1000;

const WORK_OPTIONS = Object.keys(WORK_DEFAULTS);

/** `front.jobs` and `context.jobs`. */
export class FrontJobs {
  readonly ofContext: ContextJobs;
  readonly ofFront: Jobs;
  readonly #slot: StoreSlot;
  readonly #host: WorkerHost;
  readonly #enqueuer: Enqueuer;

  constructor(slot: StoreSlot, host: WorkerHost, checker: JobChecker) {
    const enqueuer = (this.#enqueuer = new Enqueuer(slot, checker));
    const store = (): Promise<Store> => slot.open();
    const shared: Pick<Jobs, keyof ContextJobs> = {
      enqueue: (id: unknown, payload?: unknown, options?: EnqueueOptions) =>
        enqueuer.enqueue(id, payload, options),
      cancel: (id, key) => enqueuer.cancel(id, key),
      get: async (sequence) => (await store()).get(checkSequence('get', sequence)),
    };
    this.#slot = slot;
    this.#host = host;
    const hidden = storeFailureHider(host.report);
    const hide = (error: unknown): never => {
      throw hidden(error);
    };
    this.ofContext = {
      enqueue: (...rest) => shared.enqueue(...rest).catch(hide),
      cancel: (id, key) => shared.cancel(id, key).catch(hide),
      get: (sequence) => shared.get(sequence).catch(hide),
    };
    this.ofFront = {
      ...shared,
      counts: async () =>
        (await (await store()).census())
          .map(({ id, waiting, delayed, running, dead }) => ({
            id,
            waiting,
            delayed,
            running,
            dead,
          }))
          .filter(({ waiting, delayed, running, dead }) => waiting + delayed + running + dead > 0),
      async *deadLetters() {
        yield* (await store()).deadLetters();
      },
      requeue: async (sequence) => (await store()).requeue(checkSequence('requeue', sequence)),
      removeDeadLetter: async (sequence) =>
        (await store()).removeDeadLetter(checkSequence('removeDeadLetter', sequence)),
      work: async (options = {}) => {
        checkOptions('work', options, WORK_OPTIONS, host.report);
        const worker = await this.#start(options);
        return { close: (closeOptions) => worker.close(closeOptions) };
      },
      drain: (options = {}) => this.#drain(options),
    };
  }

  async close(): Promise<void> {
    if (!this.#enqueuer.isIdle)
      await finishesWithin(this.#enqueuer.handedOver(), LAST_CHECK_MILLISECONDS);
    await this.#slot.close();
  }

  async #drain(options: DrainOptions): Promise<void> {
    checkOptions('drain', options, ['ahead', ...WORK_OPTIONS], this.#host.report);
    const { ahead = 0 } = options;
    if (!(typeof ahead === 'number' && ahead >= 0 && ahead <= LONGEST_JOB_DELAY))
      throw new RangeError(`ahead is ${show(ahead)}: give milliseconds, from 0 to ten years.`);
    await this.#enqueuer.handedOver();
    await (await this.#start(options, { ahead: Math.ceil(ahead) })).runOut();
  }

  async #start(options: DrainOptions, drain?: SupplyTerms['drain']): Promise<Worker> {
    const [limits, store] = [workLimits(options), await this.#slot.open()];
    if (!this.#host.isOpen) dispatcherClosed().unwrap();
    const worker = new Worker(this.#host, limits);
    await worker.start(store, drain);
    return worker;
  }
}
