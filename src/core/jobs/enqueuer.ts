import { onAbort } from '../cancellation';
import { checkedId, isDefinition } from '../messages/definition';
import { isMeta } from '../messages/dispatcher';
import type { Id } from '../messages/id';
import type { EnqueueOptions, Receipt } from '../messages/jobs';
import { cancelledError, invalidPayload } from '../messages/refusals';
import { plainIssues, validatorOf, type Schema, type SchemaResult } from '../messages/schema';
import { isThenable } from '../messages/thenable';
import { checkOptions, warnOnce } from '../options';
import { describeCause } from '../registry/startup-error';
import type { Report } from '../report';
import { checkName, newJob } from './new-job';
import type { StoreSlot } from './store-slot';

const OPTIONS = ['delay', 'group', 'key', 'replace', 'priority', 'transaction', 'meta', 'signal'];

export interface EnqueuerHost {
  readonly report: Report;
  /** The schema of the definition with which this id's handler is registered. */
  inputOf(id: Id): Schema | undefined;
  /** The meta that carries the active trace. */
  traceMeta(): Record<string, string>[];
}

function throwIfRefused({ issues }: SchemaResult): void {
  if (issues) invalidPayload(plainIssues(issues)).unwrap();
}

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

/** Checks new jobs, and hands them and cancellations to the store in the order in which they were made. */
export class Enqueuer {
  readonly #slot: StoreSlot;
  readonly #host: EnqueuerHost;
  /** The changes that wait for a schema which takes its time, by the group or the key whose order they keep. */
  readonly #lastInLine = new Map<unknown, Promise<unknown>>();

  constructor(slot: StoreSlot, host: EnqueuerHost) {
    this.#slot = slot;
    this.#host = host;
  }

  get isIdle(): boolean {
    return this.#lastInLine.size === 0;
  }

  async enqueue(target: unknown, payload?: unknown, options?: EnqueueOptions): Promise<Receipt> {
    const id = checkedId('enqueue', target);
    checkOptions('enqueue', options, OPTIONS, (problem) =>
      warnOnce(describeCause(problem), this.#host.report),
    );
    const job = newJob(id, payload, { ...options, meta: this.#metaOf(options) });
    const store = (this.#slot.store ?? (await this.#slot.open())).pack(job);
    const schema = (isDefinition(target) ? target.input : undefined) ?? this.#host.inputOf(id);
    const result = schema && validatorOf(schema).validate(payload);
    const checking = isThenable(result) ? Promise.resolve(result).then(throwIfRefused) : undefined;
    if (result && !checking) throwIfRefused(result as SchemaResult);
    const { signal, key, group } = job;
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

  #metaOf(options: EnqueueOptions | undefined): Record<string, string> | undefined {
    if (options?.meta !== undefined && !isMeta(options.meta))
      throw new TypeError('Each value of meta must be a string.');
    const meta = Object.assign({}, ...this.#host.traceMeta(), options?.meta) as Record<
      string,
      string
    >;
    return Object.keys(meta).length > 0 ? meta : undefined;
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
