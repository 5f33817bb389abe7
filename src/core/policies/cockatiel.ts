import { TaskCancelledError } from 'cockatiel';
import { onAbort } from '../cancellation';
import { isMessageError } from '../messages/message-error';
import { failure } from '../messages/response';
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
  return (outer) => execute(policy, next, outer);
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

async function execute(policy: ExecutionPolicy, next: Call, outer: Attempt): Promise<unknown> {
  // A policy of the user's own may set an async context on purpose, such as a transaction's.
  const isCockatiels = 'onFailure' in policy;
  const schedule = isCockatiels ? inThisAsyncContext() : undefined;
  const unfinished = new Set<Promise<unknown>>();
  let count = 0;
  let isStarting = true;
  let broken: { error: unknown } | undefined;

  const tryOnce = async (attempt: Attempt): Promise<unknown> => {
    broken = outer.hasSentItems ? broken : undefined;
    if (outer.hasSentItems) throw (broken?.error ?? new TaskCancelledError()) as Error;
    try {
      if (attempt.stopped) throw attempt.stopped;
      return await next(attempt);
    } catch (error) {
      stopIfTimeout(error, attempt);
      if (attempt.stopped && !isTimeout(error)) attempt.fail(error);
      // The policy sees a cancellation or a refusal as a result, so that neither counts as a failure.
      if (outer.stopped) return failure(outer.stopped);
      if (attempt.stopped) throw (broken = { error: new TaskCancelledError() }).error;
      if (isMessageError(error)) return failure(error);
      broken = { error };
      throw error;
    }
  };
  const work = ({ signal }: { signal: AbortSignal }): Promise<unknown> => {
    const attempt = outer.fork(count++ > 0);
    const done =
      isStarting || !schedule
        ? tryOnce(attempt)
        : new Promise((resolve) => schedule(() => resolve(tryOnce(attempt))));
    unfinished.add(done);
    const stopListening = onAbort(signal, () => {
      attempt.stop(outer.stopped ?? timeoutError());
      if (unfinished.delete(done)) outer.outlast(done);
    });
    return done.finally(() => {
      unfinished.delete(done);
      stopListening();
    });
  };

  // Cockatiel counts an abort as a failure, and its bulkhead stalls at one. So it never sees the
  // caller's signal, which reaches the handler by way of the attempt. Other policies do see it.
  const signal = isCockatiels ? new AbortController().signal : outer.context.signal;
  try {
    const result = policy.execute(work, signal);
    isStarting = false;
    const value = await result;
    if (broken && outer.hasSentItems) throw broken.error;
    return value;
  } finally {
    // A policy may answer in the handler's place without aborting it.
    for (const done of unfinished) outer.outlast(done);
  }
}
