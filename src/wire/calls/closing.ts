import { expectedError, type MessageError } from '../../core/messages/message-error';
import { isRecord } from '../json';

const CLOSING = 'The server is closing';

export const OUT_OF_TIME = 'A close ran out of time';

export function closingError(): MessageError {
  return expectedError('UNAVAILABLE', CLOSING);
}

/** Promises a client that no call after its first `taken` frames runs, so it may send those again. */
export function goingAwayError(taken: number): MessageError {
  return expectedError('UNAVAILABLE', CLOSING, { taken });
}

/** The count in a `goingAwayError`, and `undefined` for any other. */
export function framesTaken({ code, data }: MessageError): number | undefined {
  const taken = code === 'UNAVAILABLE' && isRecord(data) ? data.taken : undefined;
  return typeof taken === 'number' ? taken : undefined;
}

/** Whether the other end asks not to be connected to again. */
export function isFinal({ data }: MessageError): boolean {
  return isRecord(data) && data.reconnect === false;
}
