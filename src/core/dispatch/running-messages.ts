import { onAbort } from '../cancellation';
import { cancelledError } from '../messages/refusals';
import type { Context } from './invocation';

/**
 * A message that waits on users' promises. Each wait holds it, so its controllers stay alive even
 * for work that the answer did not wait for. One that stays synchronous is never listed.
 */
export class RunningMessage {
  readonly context: Context;
  older: RunningMessage | undefined = undefined;
  newer: RunningMessage | undefined = undefined;
  holds = 0;
  retries = 0;
  /** From `open` on a reload ends it in time. From `flowing` on it cannot be tried again. */
  stream: 'open' | 'flowing' | undefined = undefined;
  /** Handlers that ran out of time and run on. It never rejects. */
  overdue: Promise<unknown> | undefined = undefined;
  readonly #all: RunningMessages;
  #onEnd: (() => void) | undefined;

  constructor(context: Context, all: RunningMessages) {
    this.context = context;
    this.#all = all;
  }

  hold(): void {
    if (this.holds++ > 0) return;
    const older = (this.older = this.#all.newest);
    if (older) older.newer = this;
    this.#all.newest = this;
    if (this.context.delivery?.signal) this.#followSignal();
  }

  release(): void {
    if (--this.holds > 0) return;
    const { older, newer } = this;
    // Otherwise one old entry would keep every later one from the young generation's collector.
    this.older = this.newer = undefined;
    if (older) older.newer = newer;
    if (newer) newer.older = older;
    else this.#all.newest = older;
    const onEnd = this.#onEnd;
    this.#onEnd = undefined;
    onEnd?.();
  }

  /** Holds the message for a handler that a policy has stopped waiting for. */
  outlast(handler: PromiseLike<unknown>): void {
    this.hold();
    this.overdue = Promise.allSettled([this.overdue, handler]).then(() => this.release());
    const signal = this.context.delivery?.signal;
    if (signal && 'overdue' in signal) signal.overdue = this.overdue;
  }

  ended(): Promise<void> {
    return new Promise((resolve) => {
      if (this.holds === 0) return resolve();
      const earlier = this.#onEnd;
      this.#onEnd = (): void => resolve(earlier?.());
    });
  }

  #followSignal(): void {
    const { context } = this;
    try {
      const signal = context.delivery?.signal as AbortSignal;
      const stopListening = onAbort(signal, () => context.stop(cancelledError()));
      const earlier = this.#onEnd;
      this.#onEnd = earlier ? (): void => void [stopListening(), earlier()] : stopListening;
    } catch (cause) {
      const problem = 'The signal option is no AbortSignal: give controller.signal.';
      context.target.router.report(new TypeError(problem, { cause }), context);
    }
  }
}

type Filter = (message: RunningMessage) => boolean;

export class RunningMessages {
  /** A linked list, because a Set's add and delete cost as much as a whole message. */
  newest: RunningMessage | undefined = undefined;

  /** The oldest first. */
  list(filter?: Filter): RunningMessage[] {
    const found: RunningMessage[] = [];
    for (let each = this.newest; each; each = each.older) {
      if (!filter || filter(each)) found.push(each);
    }
    return found.reverse();
  }

  async idle(filter?: Filter): Promise<void> {
    // The caller may itself be a handler, whose message is listed only once it has returned.
    await Promise.resolve();
    for (let found = this.list(filter); found.length > 0; found = this.list(filter)) {
      await Promise.all(found.map((each) => each.ended()));
    }
  }

  /**
   * The messages whose handlers are on the present stack, awaiting ones included, and those that
   * sent them. Following async context instead would slow every promise in the process.
   */
  async callers(known?: Context): Promise<Set<RunningMessage>> {
    const { stackTraceLimit } = Error;
    Error.stackTraceLimit = 100;
    const { stack = '' } = new Error();
    Error.stackTraceLimit = stackTraceLimit;
    await Promise.resolve();
    const isOnStack: Filter = ({ context: { route } }) =>
      route !== undefined && stack.includes(`${route.controller}.${route.method} `);
    const callers = new Set(known ? [known.running] : this.list(isOnStack));
    for (const { context } of callers) if (context.parent) callers.add(context.parent.running);
    return callers;
  }
}
