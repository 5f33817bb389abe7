import { isConnectionEvent } from '../messages/connection';
import { expectedError, type MessageError } from '../messages/message-error';
import type { MessageResponse } from '../messages/response';
import type { Attempt } from './policy';

/** Goes by cockatiel's flags, not its classes: a policy may come from another copy of it. */
type Flags = Record<string, unknown> | null | undefined;

export function isTimeout(error: unknown): boolean {
  return Boolean((error as Flags)?.isTaskCancelledError);
}

export function timeoutError(): MessageError {
  return expectedError('TIMEOUT', 'The handler ran out of time');
}

const MOST_WAITING = 10_000;

/** For a message that would have to wait for a key behind so many others. */
export function refusalOfFullLine(waiting: number, attempt: Attempt): MessageError | undefined {
  if (waiting < MOST_WAITING || isConnectionEvent(attempt.context.id)) return undefined;
  const problem = `${MOST_WAITING} messages are already waiting for their turn at this key`;
  return expectedError('OVERLOADED', problem, { limit: MOST_WAITING });
}

/** Whoever catches a timeout stops the attempt, since cockatiel's own cannot. */
export function stopIfTimeout(error: unknown, attempt: Attempt): void {
  if (isTimeout(error)) attempt.stop(attempt.stopped ?? timeoutError());
}

/** The response to what came out of a route's policies. Among them a refusal is no failure. */
export function policyFailure(error: unknown, attempt: Attempt): MessageResponse {
  let refusal: MessageError | undefined;
  try {
    stopIfTimeout(error, attempt);
    if (isTimeout(error)) refusal = attempt.stopped;
    else if ((error as Flags)?.isBrokenCircuitError)
      return attempt.turnAway(
        expectedError('UNAVAILABLE', 'The handler has been failing, so its breaker is open'),
      );
    else if ((error as Flags)?.isBulkheadRejectedError)
      return attempt.turnAway(
        expectedError('OVERLOADED', 'The handler is taking all the messages that it may'),
      );
  } catch {
    // A value that throws when it is looked at is reported as it is.
  }
  return attempt.fail(refusal ?? error);
}
