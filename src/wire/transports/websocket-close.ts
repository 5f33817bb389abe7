import { expectedError, type MessageError } from '../../core/messages/message-error';
import { isFinal } from '../calls/closing';

// What a WebSocket's close code and reason say, whatever protocol it carried.

export const [NORMAL_CLOSURE, GOING_AWAY, POLICY_VIOLATION] = [1000, 1001, 1008];
const [TOO_BIG, PUT_OUT] = [1009, 4000];

/** A browser hides why a handshake was refused. Asked for this subprotocol, a server accepts and tells. */
export const WHY_REFUSED = 'pigeonhole.why-refused';

const REASONS: Record<number, string> = {
  [NORMAL_CLOSURE]: 'The other side hung up',
  [GOING_AWAY]: 'The other side is closing',
  [TOO_BIG]: "A message was larger than the other side's limit",
};

/** A reason has room for 123 bytes. */
export function closeArguments(
  reason: MessageError | undefined,
  otherwise: number,
): [number, string] {
  if (!reason) return [otherwise, ''];
  const { read } = new TextEncoder().encodeInto(reason.message, new Uint8Array(123));
  return [isFinal(reason) ? PUT_OUT : POLICY_VIOLATION, reason.message.slice(0, read)];
}

export function closeReason(code: number, text: string): MessageError {
  const message = text || (REASONS[code] ?? `The WebSocket closed with code ${code}`);
  return expectedError('UNAVAILABLE', message, code === PUT_OUT ? { reconnect: false } : undefined);
}
