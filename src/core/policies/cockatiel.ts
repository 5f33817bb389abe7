import { TaskCancelledError, TimeoutStrategy } from 'cockatiel';
import { onAbort } from '../cancellation';
import { isMessageError } from '../messages/message-error';
import { failure, isResponse } from '../messages/response';
import type { ClassOrMethodDecorator } from '../registry/both-modes';
import type { PolicyRecord } from '../registry/declaration';
import { isTimeout, stopIfTimeout, timeoutError } from './failures';
import { policyDecorator, type Attempt, type Call } from './policy';

/** What every cockatiel policy has. */
export interface ExecutionPolicy {
  execute(
    work: (context: { signal: AbortSignal }) => Promise<unknown>,
    signal: AbortSignal,
  ): Promise<unknown>;
}

export interface CockatielRecord extends PolicyRecord {
  readonly kind: 'cockatiel';
  readonly policy: ExecutionPolicy;
}

/**
 * Runs a handler inside any cockatiel policy, such as a breaker or a bulkhead.
 *
 * Example: `@Policy(bulkhead(10, 100))`
 */
export function Policy(policy: ExecutionPolicy): ClassOrMethodDecorator {
  return policyDecorator<CockatielRecord>('Policy', () => {
    if (typeof (policy as Partial<ExecutionPolicy> | undefined)?.execute !== 'function') {
      throw new TypeError('Give it a cockatiel policy, such as bulkhead(10).');
    }
    return { kind: 'cockatiel', name: `Policy(${policy.constructor?.name ?? ''})`, policy };
  });
}

export function withCockatiel(next: Call, policy: ExecutionPolicy): Call {
  return (outer) => new Execution(policy, next, outer).run();
}

function partsOf(policy: object): object[] {
  return (policy as { wrapped?: object[] }).wrapped?.flatMap(partsOf) ?? [policy];
}

/**
 * A breaker must not wait for a handler that may never end. But a bulkhead beside it keeps its slot
 * until then, and a timeout beside it ends the wait by itself.
 */
function hearsStopsAtOnce(policy: ExecutionPolicy): boolean {
  const has = (member: string): boolean => partsOf(policy).some((part) => member in part);
  return has('onBreak') && !has('executionSlots') && !has('onTimeout');
}

function dropsLateResults(policy: ExecutionPolicy): boolean {
  const parts: { options?: { strategy?: unknown } }[] = partsOf(policy);
  return parts.some(({ options }) => options?.strategy === TimeoutStrategy.Aggressive);
}

/**
 * Gives a function that runs tasks in the present async context, whoever calls it. A bulkhead
 * starts a waiting call from the context of the call that made room, which is another user's.
 */
function inThisAsyncContext(): (task: () => void) => void {
  const tasks: (() => void)[] = [];
  let wake: () => void;
  const listen = (): void =>
    void new Promise<void>((resolve) => (wake = resolve)).then(() => {
      listen();
      for (const task of tasks.splice(0)) task();
    });
  listen();
  return (task) => {
    tasks.push(task);
    wake();
  };
}

/** One message under one policy, which may try the handler any number of times. */
class Execution {
  readonly #policy: ExecutionPolicy;
  readonly #next: Call;
  readonly #outer: Attempt;
  /** Missing for a policy of the user's own, which may set an async context on purpose. */
  readonly #schedule: ((task: () => void) => void) | undefined;
  /**
   * Cockatiel counts an abort as a failure, and its bulkhead stalls at one. So it gets this signal
   * in place of the caller's, which reaches the handler by way of the attempt.
   */
  readonly #giveUp: AbortController | undefined;
  readonly #unfinished = new Set<Promise<unknown>>();
  readonly #atEnd: (() => void)[] = [];
  /** Set while the policy has yet to start a first try, as in a bulkhead's queue. */
  #leaveLine: (() => void) | undefined;
  #tries = 0;
  #isStarting = true;
  #isOver = false;
  /** What the last try threw. */
  #broken: { error: unknown } | undefined;
  /** The try that was running when the message was stopped from outside this policy. */
  #stoppedTry: Promise<unknown> | undefined;

  constructor(policy: ExecutionPolicy, next: Call, outer: Attempt) {
    this.#policy = policy;
    this.#next = next;
    this.#outer = outer;
    if (!('onFailure' in policy)) return;
    this.#schedule = inThisAsyncContext();
    this.#giveUp = new AbortController();
  }

  async run(): Promise<unknown> {
    const outer = this.#outer;
    try {
      const { signal } = this.#giveUp ?? outer.context;
      const result = this.#policy.execute((given) => this.#work(given.signal), signal);
      this.#isStarting = false;
      if (this.#tries === 0 && this.#giveUp) this.#leaveLine = outer.enterLine();
      const value = await result;
      if (this.#stoppedTry) return await this.#stoppedTry;
      if (this.#broken && outer.hasSentItems) throw this.#broken.error;
      return value;
    } catch (error) {
      // Whoever stopped the message decides what becomes of a late result.
      if (this.#stoppedTry) return await this.#stoppedTry;
      throw error;
    } finally {
      this.#isOver = true;
      if (this.#tries === 0) this.#leaveLine?.();
      for (const stopListening of this.#atEnd) stopListening();
      // A policy may answer in the handler's place without aborting it.
      for (const done of this.#unfinished) outer.outlast(done);
    }
  }

  #work(signal: AbortSignal): Promise<unknown> {
    const [outer, schedule] = [this.#outer, this.#schedule];
    if (this.#tries === 0) this.#leaveLine?.();
    const attempt = outer.fork(this.#tries++ > 0);
    const done =
      this.#isStarting || !schedule
        ? this.#tryOnce(attempt)
        : new Promise((resolve) => schedule(() => resolve(this.#tryOnce(attempt))));
    this.#unfinished.add(done);
    // Past the try's end too, when cockatiel's timeout aborts whatever the handler has left running.
    const stopListening = onAbort(signal, () => {
      attempt.stop(outer.stopped ?? timeoutError());
      if (this.#unfinished.delete(done)) outer.outlast(done);
    });
    this.#atEnd.push(stopListening);
    const ended = done.finally(() => this.#unfinished.delete(done));
    return this.#giveUp ? this.#verdictOn(ended, attempt) : ended;
  }

  /** What cockatiel hears of a try. An outer timeout is a failure, whatever the handler does next. */
  #verdictOn(ended: Promise<unknown>, attempt: Attempt): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const judge = (): void => {
        const { stopped } = this.#outer;
        if (!stopped) return;
        this.#stoppedTry = ended;
        if (stopped.code !== 'TIMEOUT') return resolve(failure(stopped));
        // Or a retry would go on failing, with nobody left to answer.
        this.#giveUp?.abort();
        reject(new TaskCancelledError());
      };
      if (hearsStopsAtOnce(this.#policy)) attempt.stopping.listen(judge);
      ended.finally(judge).then(resolve, reject);
    });
  }

  async #tryOnce(attempt: Attempt): Promise<unknown> {
    const outer = this.#outer;
    if (outer.hasSentItems) throw (this.#broken?.error ?? new TaskCancelledError()) as Error;
    this.#broken = undefined;
    try {
      if (attempt.stopped) throw attempt.stopped;
      const result = await this.#next(attempt);
      const isTimedOut = attempt.stopped && !outer.stopped && dropsLateResults(this.#policy);
      if (this.#isOver || isTimedOut) attempt.drop(result);
      if (outer.stopped && isResponse(result) && !result.ok && !this.#giveUp) throw outer.stopped;
      return result;
    } catch (error) {
      stopIfTimeout(error, attempt);
      if (attempt.stopped && !isTimeout(error)) attempt.fail(error);
      // Cockatiel sees a cancellation as a result, so that it counts as no failure. A policy of the
      // user's own must see that the work broke off, or it might commit half a transaction.
      if (this.#giveUp && outer.stopped && outer.stopped.code !== 'TIMEOUT')
        return failure(outer.stopped);
      if (!attempt.stopped && isMessageError(error)) return failure(error);
      this.#broken = { error: attempt.stopped ? new TaskCancelledError() : error };
      throw this.#broken.error;
    }
  }
}
