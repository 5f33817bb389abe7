import { TaskCancelledError } from 'cockatiel';
import { onAbort } from '../cancellation';
import type { Call } from '../dispatch/handler-step';
import type { Context } from '../dispatch/invocation';
import { isMessageError } from '../messages/message-error';
import { failure } from '../messages/response';
import type { ClassOrMethodDecorator } from '../registry/both-modes';
import {
  isTimeout,
  policyDecorator,
  stopIfTimeout,
  timeoutError,
  type RoutePolicy,
} from './policy';

/** What every cockatiel policy has. */
export interface ExecutionPolicy {
  execute(
    work: (context: { signal: AbortSignal }) => Promise<unknown>,
    signal: AbortSignal,
  ): Promise<unknown>;
}

/**
 * Runs a handler inside any cockatiel policy, such as a breaker or a bulkhead.
 *
 * Example: `@Policy(bulkhead(10, 100))`
 */
export function Policy(policy: ExecutionPolicy): ClassOrMethodDecorator {
  return policyDecorator('Policy', () => {
    if (typeof (policy as Partial<ExecutionPolicy> | undefined)?.execute !== 'function') {
      throw new TypeError('Give it a cockatiel policy, such as bulkhead(10).');
    }
    return adapted(policy);
  });
}

export function adapted(policy: ExecutionPolicy): RoutePolicy {
  return {
    name: `Policy(${policy.constructor?.name ?? ''})`,
    wrap: (next) => (context) => execute(policy, next, context),
  };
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

async function execute(policy: ExecutionPolicy, next: Call, context: Context): Promise<unknown> {
  const { running } = context;
  // A policy of the user's own may set an async context on purpose, such as a transaction's.
  const isCockatiels = 'onFailure' in policy;
  const schedule = isCockatiels ? inThisAsyncContext() : undefined;
  const unfinished = new Set<Promise<unknown>>();
  let count = 0;
  let isStarting = true;
  let broken: { error: unknown } | undefined;

  const tryOnce = async (attempt: Context): Promise<unknown> => {
    broken = running.stream === 'flowing' ? broken : undefined;
    // Items that have been sent cannot be taken back, so a stream gets no second try.
    if (running.stream === 'flowing') throw (broken?.error ?? new TaskCancelledError()) as Error;
    try {
      if (attempt.stopped) throw attempt.stopped;
      return await next(attempt);
    } catch (error) {
      stopIfTimeout(error, attempt);
      if (attempt.stopped && !isTimeout(error)) attempt.fail(error);
      // The policy sees a cancellation or a refusal as a result, so that neither counts as a failure.
      if (context.stopped) return failure(context.stopped);
      if (attempt.stopped) throw (broken = { error: new TaskCancelledError() }).error;
      if (isMessageError(error)) return failure(error);
      broken = { error };
      throw error;
    }
  };
  const work = ({ signal }: { signal: AbortSignal }): Promise<unknown> => {
    const attempt = context.fork(count++ > 0);
    const done =
      isStarting || !schedule
        ? tryOnce(attempt)
        : new Promise((resolve) => schedule(() => resolve(tryOnce(attempt))));
    unfinished.add(done);
    const stopListening = onAbort(signal, () => {
      attempt.stop(context.stopped ?? timeoutError());
      if (unfinished.delete(done)) running.outlast(done);
    });
    return done.finally(() => {
      unfinished.delete(done);
      stopListening();
    });
  };

  // Cockatiel counts an abort as a failure, and its bulkhead stalls at one. So it never sees the
  // caller's signal, which reaches the handler by way of the attempt. Other policies do see it.
  const signal = isCockatiels ? new AbortController().signal : context.signal;
  try {
    const result = policy.execute(work, signal);
    isStarting = false;
    const value = await result;
    if (broken && running.stream === 'flowing') throw broken.error;
    return value;
  } finally {
    // A policy may answer in the handler's place without aborting it.
    for (const done of unfinished) running.outlast(done);
  }
}
