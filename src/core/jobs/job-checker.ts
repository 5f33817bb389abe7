import { checkedId, isDefinition } from '../messages/definition';
import { isMeta } from '../messages/dispatcher';
import type { Id } from '../messages/id';
import type { EnqueueOptions } from '../messages/jobs';
import { invalidPayload } from '../messages/refusals';
import { plainIssues, validatorOf, type Schema, type SchemaResult } from '../messages/schema';
import { isThenable } from '../messages/thenable';
import { checkOptions, warnOnce } from '../options';
import { describeCause } from '../messages/cause';
import type { Report } from '../report';
import type { NewJob } from '../store/jobs';
import { newJob } from './new-job';

const OPTIONS = ['delay', 'group', 'key', 'replace', 'priority', 'transaction', 'meta', 'signal'];

interface CheckerHost {
  readonly report: Report;
  /** The schema of the definition with which this id's handler is registered. */
  inputOf(id: Id): Schema | undefined;
  /** The meta that carries the active trace. */
  traceMeta(): Record<string, string>[];
}

function throwIfRefused({ issues }: SchemaResult): void {
  if (issues) invalidPayload(plainIssues(issues)).unwrap();
}

/** Checks what `enqueue` was given, whether the job is stored at once or with a commit. */
export class JobChecker {
  readonly #host: CheckerHost;

  constructor(host: CheckerHost) {
    this.#host = host;
  }

  /** Throws at a bad id or option. */
  jobOf(target: unknown, payload: unknown, options: EnqueueOptions | undefined): NewJob {
    const id = checkedId('enqueue', target);
    checkOptions('enqueue', options, OPTIONS, (problem) =>
      warnOnce(describeCause(problem), this.#host.report),
    );
    return newJob(id, payload, { ...options, meta: this.#metaOf(options) });
  }

  /** Throws or rejects if the definition refuses the payload. Returns a promise only if its schema does. */
  checkPayload(target: unknown, { id, payload }: NewJob): Promise<void> | undefined {
    const schema = (isDefinition(target) ? target.input : undefined) ?? this.#host.inputOf(id);
    const result = schema && validatorOf(schema).validate(payload);
    if (isThenable(result)) return Promise.resolve(result).then(throwIfRefused);
    return result && void throwIfRefused(result);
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
}
