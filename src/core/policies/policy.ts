import { TaskCancelledError } from 'cockatiel';
import { Context, isAbortError } from '../context';
import { decorator, type ClassOrMethodDecorator } from '../decorate';
import type { Call } from '../handler';
import { expectedError, isMessageError, type MessageError } from '../message-error';
import { cancelledError } from '../refusals';
import { failure } from '../response';

/** What every cockatiel policy has. */
export interface ExecutionPolicy {
  execute(
    work: (context: { signal: AbortSignal }) => Promise<unknown>,
    signal: AbortSignal,
  ): Promise<unknown>;
}

/** `make` throws at a bad argument, which becomes one of start-up's problems. */
export function policyDecorator(name: string, make: () => ExecutionPolicy): ClassOrMethodDecorator {
  return decorator(name, ({ policies, mistakes }) => {
    try {
      policies.unshift(make());
    } catch (error) {
      mistakes.push({ message: `@${name} has a bad argument.`, remedy: (error as Error).message });
    }
  });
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
    return policy;
  });
}

/** One try of a handler. It has a signal of its own, so a timeout does not spoil the next try. */
class Attempt extends Context {
  readonly #message: Context;
  readonly #signal: AbortSignal;

  constructor(message: Context, signal: AbortSignal, attempt: number) {
    super(message.id, message.payload, message.destination, { session: message.session, attempt });
    this.#message = message;
    this.#signal = signal;
  }

  override get meta(): Record<string, string> {
    return this.#message.meta;
  }

  override get state(): Record<string, unknown> {
    return this.#message.state;
  }

  override get signal(): AbortSignal {
    return this.#signal;
  }

  override get stopped(): MessageError | undefined {
    return this.#signal.aborted ? cancelledError() : undefined;
  }
}

/** Policies see a handler's refusal as a result, so it opens no breaker and earns no retry. */
async function tryOnce(call: Call, attempt: Attempt): Promise<unknown> {
  const { signal } = attempt;
  if (signal.aborted) throw new TaskCancelledError();
  try {
    return await call(attempt);
  } catch (error) {
    if (!signal.aborted) {
      if (isMessageError(error)) return failure(error);
      throw error;
    }
    // The answer has gone without this error, so here is its last chance to be seen.
    if (!isAbortError(error, signal)) attempt.fail(error);
    throw new TaskCancelledError();
  }
}

/** Goes by cockatiel's flags, not its classes: a policy may come from another copy of it. */
function translate(error: unknown, context: Context): unknown {
  const flags = (error ?? {}) as Record<string, unknown>;
  if (flags.isBrokenCircuitError) {
    return expectedError('UNAVAILABLE', 'The handler has been failing, so its breaker is open');
  }
  if (flags.isBulkheadRejectedError) {
    return expectedError('OVERLOADED', 'The handler is taking all the messages that it may');
  }
  if (!flags.isTaskCancelledError) return error;
  const reason = context.stopped ?? expectedError('TIMEOUT', 'The handler ran out of time');
  context.stop(reason);
  return reason;
}

/** The first policy is the outermost. */
export function withPolicies(call: Call, policies: readonly ExecutionPolicy[]): Call {
  if (policies.length === 0) return call;
  return async (context) => {
    let attempt = context.attempt;
    const enter = (depth: number, signal: AbortSignal): Promise<unknown> => {
      const policy = policies[depth];
      if (policy) return policy.execute((inner) => enter(depth + 1, inner.signal), signal);
      const work = tryOnce(call, new Attempt(context, signal, attempt++));
      // A timeout answers without waiting for the handler.
      context.hold(work);
      return work;
    };
    try {
      return await enter(0, context.signal);
    } catch (error) {
      throw translate(error, context);
    }
  };
}
