import { onAbort } from '../cancellation';
import { checkedId } from '../messages/definition';
import type { Id } from '../messages/id';
import type { EnqueueOptions, Receipt } from '../messages/jobs';
import { cancelledError } from '../messages/refusals';
import type { StoreSlot } from '../store/store-slot';
import type { JobChecker } from './job-checker';
import { checkName } from './new-job';

function linesOf(id: Id, key: string | undefined, group?: string): unknown[] {
  const lines = [key && JSON.stringify([String(id), key]), group && JSON.stringify(group)].filter(
    Boolean,
  );
  return lines.length > 0 ? lines : [Symbol('alone')];
}

function untilAborted<Result>(work: Promise<Result>, signal: AbortSignal): Promise<Result> {
  return new Promise((resolve, reject) => {
    const stopListening = onAbort(signal, () => reject(cancelledError()));
    void work.then(resolve, reject).then(stopListening);
  });
}

/** Hands new jobs and cancellations to the store in the order in which they were made. */
export class Enqueuer {
  readonly #slot: StoreSlot;
  readonly #checker: JobChecker;
  /** The changes that wait for a schema which takes its time, by the group or the key whose order they keep. */
  readonly #lastInLine = new Map<unknown, Promise<unknown>>();

  constructor(slot: StoreSlot, checker: JobChecker) {
    this.#slot = slot;
    this.#checker = checker;
  }

  get isIdle(): boolean {
    return this.#lastInLine.size === 0;
  }

  async enqueue(target: unknown, payload?: unknown, options?: EnqueueOptions): Promise<Receipt> {
    const job = this.#checker.jobOf(target, payload, options);
    const store = (this.#slot.store ?? (await this.#slot.open())).pack(job);
    const checking = this.#checker.checkPayload(target, job);
    const { id, signal, key, group } = job;
    const handOver = (): Promise<Receipt> =>
      signal?.aborted ? Promise.reject(cancelledError()) : store();
    const storing = this.#inTurn(linesOf(id, key, group), handOver, checking);
    return signal ? untilAborted(storing, signal) : storing;
  }

  async cancel(target: unknown, key: unknown): Promise<boolean> {
    const id = checkedId('cancel', target);
    checkName('key', key);
    const store = this.#slot.store ?? (await this.#slot.open());
    return this.#inTurn(linesOf(id, key), () => store.cancel(id, key));
  }

  /** Resolves once the store has been handed all that was made so far. */
  async handedOver(): Promise<void> {
    await Promise.all(this.#lastInLine.values());
  }

  #inTurn<Result>(
    lines: unknown[],
    handOver: () => Promise<Result>,
    checking?: Promise<void>,
  ): Promise<Result> {
    const ahead = lines.flatMap((line) => this.#lastInLine.get(line) ?? []);
    if (!checking && ahead.length === 0) return handOver();
    const turn = Promise.allSettled([checking, ...ahead]).then(([checked]) => {
      for (const line of lines)
        if (this.#lastInLine.get(line) === turn) this.#lastInLine.delete(line);
      // In an object, so that the next in line waits for the handing over and not for its result.
      return {
        result:
          checked.status === 'fulfilled' ? handOver() : Promise.reject(checked.reason as Error),
      };
    });
    for (const line of lines) this.#lastInLine.set(line, turn);
    return turn.then(({ result }) => result);
  }
}
