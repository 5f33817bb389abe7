import type { Call } from '../dispatch/handler-step';
import type { Context } from '../dispatch/invocation';
import type { RouteInfo } from '../messages/context';
import { expectedError, type MessageError } from '../messages/message-error';
import type { MessageResponse } from '../messages/response';
import { decorator, type ClassOrMethodDecorator } from '../registry/both-modes';
import { describeCause } from '../registry/startup-error';

/** Wraps the making of an instance and the call of its handler. */
export interface RoutePolicy {
  /** As it was written, such as `Timeout(2000)`. */
  readonly name: string;
  wrap(next: Call, route: RouteInfo): Call;
}

/** `make` throws at a bad argument, which becomes one of start-up's problems. */
export function policyDecorator(
  name: string,
  make: (warn: (warning: unknown) => void) => RoutePolicy,
): ClassOrMethodDecorator {
  return decorator(name, ({ policies, mistakes }) => {
    const warn = (warning: unknown): void =>
      void mistakes.push({ message: describeCause(warning), remedy: '', isWarning: true });
    try {
      policies.unshift(make(warn));
    } catch (error) {
      mistakes.push({ message: `@${name} has a bad argument.`, remedy: (error as Error).message });
    }
  });
}

/** Goes by cockatiel's flags, not its classes: a policy may come from another copy of it. */
type Flags = Record<string, unknown> | null | undefined;

export function isTimeout(error: unknown): boolean {
  return Boolean((error as Flags)?.isTaskCancelledError);
}

export function timeoutError(): MessageError {
  return expectedError('TIMEOUT', 'The handler ran out of time');
}

/** Whoever catches a timeout stops the attempt, so that it happens in the caller's async context. */
export function stopIfTimeout(error: unknown, attempt: Context): void {
  if (isTimeout(error)) attempt.stop(attempt.stopped ?? timeoutError());
}

/** The response to what came out of a route's policies. Among them a refusal is no failure. */
export function policyFailure(error: unknown, context: Context): MessageResponse {
  let refusal: MessageError | undefined;
  try {
    stopIfTimeout(error, context);
    if (isTimeout(error)) refusal = context.stopped;
    else if ((error as Flags)?.isBrokenCircuitError) {
      refusal = expectedError(
        'UNAVAILABLE',
        'The handler has been failing, so its breaker is open',
      );
    } else if ((error as Flags)?.isBulkheadRejectedError) {
      refusal = expectedError('OVERLOADED', 'The handler is taking all the messages that it may');
    }
  } catch {
    // A value that throws when it is looked at is reported as it is.
  }
  return context.fail(refusal ?? error);
}
