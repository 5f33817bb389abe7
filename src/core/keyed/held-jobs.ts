import type { JobChecker } from '../jobs/job-checker';
import { checkName } from '../jobs/new-job';
import { checkedId } from '../messages/definition';
import type { EnqueueOptions } from '../messages/jobs';
import { MessageError } from '../messages/message-error';
import { cancelledError } from '../messages/refusals';
import type { JobChange, StateStore } from '../store/state-store';

const MOST_CHANGES = 10_000;
const MOST_CHARACTERS = 16 * 1024 * 1024;

/** The jobs that one attempt has enqueued and cancelled, in that order, for its commit. */
export class HeldJobs {
  readonly #store: StateStore;
  readonly #checker: JobChecker;
  readonly #changes = new Set<JobChange>();
  readonly #checks: Promise<void>[] = [];
  #size = 0;

  constructor(store: StateStore, checker: JobChecker) {
    this.#store = store;
    this.#checker = checker;
  }

  async enqueue(target: unknown, payload?: unknown, options?: EnqueueOptions): Promise<object> {
    const job = this.#checker.jobOf(target, payload, options);
    if (job.transaction !== undefined)
      throw new TypeError(
        "A keyed handler's job is stored by that message's own commit: leave out the option transaction, or use front.jobs.",
      );
    if (job.signal?.aborted) throw cancelledError();
    const change = this.#store.packJob(job);
    this.#requireRoomFor(change);
    const checking = this.#checker.checkPayload(target, job);
    this.#add(change);
    if (!checking) return {};
    this.#checks.push(checking.catch(() => void this.#changes.delete(change)));
    return checking.then(() => ({}));
  }

  cancel(target: unknown, key: unknown): void {
    const id = checkedId('cancel', target);
    checkName('key', key);
    const change = this.#store.packCancellation(id, key);
    this.#requireRoomFor(change);
    this.#add(change);
  }

  /** Without those that a schema refuses, which it waits for. */
  async changes(): Promise<JobChange[]> {
    await Promise.all(this.#checks);
    return [...this.#changes];
  }

  #add(change: JobChange): void {
    this.#changes.add(change);
    this.#size += change.size;
  }

  #requireRoomFor({ size }: JobChange): void {
    if (this.#changes.size < MOST_CHANGES && this.#size + size <= MOST_CHARACTERS) return;
    const problem = `One message may enqueue or cancel ${MOST_CHANGES} jobs, of ${MOST_CHARACTERS} characters in all: enqueue a job that enqueues the rest`;
    throw new MessageError('TOO_LARGE', problem);
  }
}
