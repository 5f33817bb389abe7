import { messageBehind } from '../core/dispatch/invocation/lazy-context';
import { reporter } from '../core/report';
import { End, type StageContext } from './stage';

/** What a caller may share with the stages. A handler's context is one. */
export interface Shared {
  readonly state?: Record<string, unknown>;
  readonly signal?: AbortSignal;
}

const NO_RESOURCES = Object.freeze({});
const printError = reporter();

export class RunContext implements StageContext {
  readonly resources: object;
  readonly #shared: Shared | undefined;
  #state: Record<string, unknown> | undefined;
  #signal: AbortSignal | undefined;

  constructor(shared: Shared | undefined, resources: object = NO_RESOURCES) {
    this.resources = resources;
    this.#shared = shared;
  }

  get state(): Record<string, unknown> {
    return (this.#state ??= this.#shared?.state ?? {});
  }

  get signal(): AbortSignal {
    return (this.#signal ??= this.#shared?.signal ?? new AbortController().signal);
  }

  /** Asks without making a signal where there is none yet. */
  get isAborted(): boolean {
    const shared = this.#shared;
    if (shared === undefined) return false;
    if (shared instanceof RunContext) return shared.isAborted;
    const message = messageBehind(shared);
    return message ? !!message.stopped : !!shared.signal?.aborted;
  }

  end<T>(result: T): End<T> {
    return new End(result);
  }

  /** To the front controller's `onError` when the run belongs to a message. */
  report(error: unknown): void {
    const shared = this.#shared;
    const reporting = shared instanceof RunContext ? shared : shared && messageBehind(shared);
    if (reporting) reporting.report(error);
    else printError(error);
  }
}
