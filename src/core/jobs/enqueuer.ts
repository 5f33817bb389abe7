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

/** Checks new jobs, and hands them and cancellations to the store in the order in which they were made. */
export class Enqueuer {
  readonly #slot: StoreSlot;
  readonly #host: EnqueuerHost;
  /** Set while a schema that takes its time holds up what came after its job. */
  #lastInLine: Promise<unknown> | undefined;

  constructor(slot: StoreSlot, host: EnqueuerHost) {
    this.#slot = slot;
    this.#host = host;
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
    return this.#inTurn(
      () => (job.signal?.aborted ? Promise.reject(cancelledError()) : store()),
      checking,
    );
  }

  async cancel(target: unknown, key: unknown): Promise<boolean> {
    const id = checkedId('cancel', target);
    checkName('key', key);
    const store = this.#slot.store ?? (await this.#slot.open());
    return this.#inTurn(() => store.cancel(id, key));
  }

  /** Resolves once the store has been handed all that was made so far. */
  async handedOver(): Promise<void> {
    await this.#lastInLine;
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

  #inTurn<Result>(handOver: () => Promise<Result>, checking?: Promise<void>): Promise<Result> {
    if (!checking && !this.#lastInLine) return handOver();
    const turn = Promise.allSettled([this.#lastInLine, checking]).then(([, checked]) => {
      if (this.#lastInLine === turn) this.#lastInLine = undefined;
      // In an object, so that the next in line waits for the handing over and not for its result.
      return {
        result:
          checked.status === 'fulfilled' ? handOver() : Promise.reject(checked.reason as Error),
      };
    });
    this.#lastInLine = turn;
    return turn.then(({ result }) => result);
  }
}
