import type { Invocation } from '../dispatch/invocation/invocation';
import { checkedMethod } from '../dispatch/steps/handler-call';
import type { JobChecker } from '../jobs/job-checker';
import { expectedError } from '../messages/message-error';
import { isResponse } from '../messages/response';
import { isThenable } from '../messages/thenable';
import { KEYED_STREAM, type Keyed } from '../registry/keyed';
import type { Instance, Lifecycle } from '../scopes/lifecycle';
import { workLate } from '../scopes/scope';
import type { Commit, StateStore } from '../store/state-store';
import { isAsyncIterable, isOnlyItems } from '../streams/iterables';
import { HeldEffects } from './held-effects';
import { HeldJobs } from './held-jobs';
import { StoredFields } from './stored-fields';

export interface AttemptHost {
  readonly lifecycle: Lifecycle;
  readonly checker: JobChecker;
  readonly store: StateStore;
  readonly keyed: Keyed;
}

/** What an attempt that has succeeded leaves to be done. */
export type Draft = Pick<Commit, 'fields' | 'jobs'>;

/** A policy may answer in the handler's place. */
const NO_DRAFT: Draft = { fields: undefined, jobs: [] };

/** The attempts of one message in its turn. Each starts from what was saved, and only the last can count. */
export class Attempts {
  draft = NO_DRAFT;
  readonly #host: AttemptHost;
  readonly #saved: string | undefined;
  readonly #started: Promise<unknown>[] = [];
  readonly #effects: HeldEffects[] = [];
  #last: Invocation | undefined;

  constructor(host: AttemptHost, saved: string | undefined) {
    this.#host = host;
    this.#saved = saved;
  }

  /** Resolves or rejects as the handler does. */
  run(message: Invocation): Promise<unknown> {
    message.delivery?.onOwnWork?.();
    this.draft = NO_DRAFT;
    const result = this.#run(message, (this.#last = message.fork(false)));
    this.#started.push(result);
    return result;
  }

  /** Sends what the last attempt has held back, if its draft was saved, and drops all else. A push that fails now fails alone. */
  async settle(isSaved: boolean): Promise<void> {
    const counted = isSaved && this.draft !== NO_DRAFT ? this.#effects.at(-1) : undefined;
    for (const effect of this.#effects.flatMap((each) => each.release(each === counted))) {
      try {
        const moving = effect();
        if (isThenable(moving)) await moving;
      } catch (error) {
        this.#last?.report(error);
      }
    }
  }

  /** Resolves once each handler that has started has ended. */
  ended(): Promise<unknown> {
    return Promise.allSettled(this.#started);
  }

  async #run(message: Invocation, attempt: Invocation): Promise<unknown> {
    const { lifecycle, checker, store, keyed } = this.#host;
    const jobs = new HeldJobs(store, checker);
    const effects = new HeldEffects(message, attempt, jobs);
    this.#effects.push(effects);
    attempt.divert(effects);
    let stored!: StoredFields;
    let instance: Instance | undefined;
    let result: unknown;
    let fields: Draft['fields'];
    try {
      instance = await lifecycle.make(attempt.route.type, attempt.context, (made) => {
        stored = new StoredFields(made, keyed, store, this.#saved);
      });
      result = await workLate(callHandler, instance, attempt);
      if (isResponse(result) && !result.ok) return result;
      refuseStream(result, attempt);
      fields = effects.isForgotten ? null : stored.changes();
    } finally {
      effects.end();
      if (instance) await lifecycle.dispose(instance, attempt.context);
    }
    const draft = { fields, jobs: await jobs.changes() };
    // A policy might take the result for a success, as a cooperative timeout does.
    if (attempt.stopped) throw attempt.stopped;
    if (attempt !== this.#last) throw expectedError('CANCELLED', 'A later attempt has begun');
    this.draft = draft;
    return result;
  }
}

function callHandler(instance: Instance, { route: { member }, context }: Invocation): unknown {
  return checkedMethod(instance[member], member).call(instance, context.payload, context);
}

/** Start-up finds a generator, but not a method that returns a stream. */
function refuseStream(result: unknown, attempt: Invocation): void {
  const value = isResponse(result) ? result.unwrap() : result;
  if (!isAsyncIterable(value) || !isOnlyItems(value)) return;
  attempt.drop(value);
  throw new TypeError(`${KEYED_STREAM.message} ${KEYED_STREAM.remedy}`);
}
