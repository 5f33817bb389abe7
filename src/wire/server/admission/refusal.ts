import { expectedError, type MessageError } from '../../../core/messages/message-error';
import { goingAwayError } from '../../calls/closing';
import type { Frame } from '../../framing/framing';
import type { Protocol } from '../../protocol';

/** Why a client is not served, with the status that says so on HTTP. */
export interface Refusal {
  status: number;
  error: MessageError;
  /** How to sign in, for the header `WWW-Authenticate`. */
  challenge?: string | undefined;
}

export function refusal(status: number, message: string): Refusal {
  return { status, error: expectedError('UNAVAILABLE', message) };
}

/** Nothing that the client has sent will run, so ours sends its calls elsewhere. */
export function closingRefusal(): Refusal {
  return { status: 503, error: goingAwayError(0) };
}

export function contentTypeOf(protocol: Protocol, frame: Frame): string {
  return (
    protocol.contentType ??
    (typeof frame === 'string' ? 'text/plain; charset=utf-8' : 'application/octet-stream')
  );
}
