import { show } from './id';
import { expectedError, type MessageError } from './message-error';
import { failure, type MessageResponse } from './response';
import { summarise, type Issue } from './schema';

// The built-in failures that more than one dispatcher gives, so that all word them alike.

export function unknownMessage(id: unknown): MessageResponse<never> {
  return failure('UNKNOWN_MESSAGE', `No handler for the id ${show(id)}`);
}

export function invalidId(id: unknown): MessageResponse<never> {
  const problem = `An id is a safe integer or a non-empty string, not ${show(id)}`;
  return failure('UNKNOWN_MESSAGE', problem);
}

export function invalidPayload(issues: Issue[]): MessageResponse<never> {
  return failure('INVALID_PAYLOAD', `Invalid payload: ${summarise(issues)}`, { issues });
}

export function dispatcherClosed(): MessageResponse<never> {
  return failure('UNAVAILABLE', 'The dispatcher is closed');
}

export function cancelledError(): MessageError {
  return expectedError('CANCELLED', 'The message was cancelled');
}
