import { expectedError, type MessageError } from '../../../core/messages/message-error';
import { closingError, goingAwayError } from '../../calls/closing';
import type { Frame } from '../../framing/framing';
import type { Peer, Protocol } from '../../protocol';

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

/** On HTTP it promises that the request has not run, so that our client sends it again. */
export function closingRefusal({ transport }: Peer): Refusal {
  return { status: 503, error: transport === 'http' ? goingAwayError(0) : closingError() };
}

export function contentTypeOf(protocol: Protocol, frame: Frame): string {
  return (
    protocol.contentType ??
    (typeof frame === 'string' ? 'text/plain; charset=utf-8' : 'application/octet-stream')
  );
}
