import { expectedError, type MessageError } from '../../core/messages/message-error';
import { isFinal } from '../calls/closing';

// What a WebSocket's close code and reason say, whatever protocol it carried.

export const [NORMAL_CLOSURE, GOING_AWAY, POLICY_VIOLATION] = [1000, 1001, 1008];
const [NO_CLOSE_FRAME, TOO_BIG, PUT_OUT] = [1006, 1009, 4000];

/** A page cannot drop a socket without a close frame, so it says that it means none. */
export const GIVEN_UP = 4001;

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

/** Whether only the socket is lost. A proxy that restarts says that it is going away, but so does a tab that closes. */
export function isDrop(code: number, isClient: boolean): boolean {
  const isProxys = (code > 1010 && code < 1015) || (isClient && code === GOING_AWAY);
  return code === NO_CLOSE_FRAME || code === GIVEN_UP || isProxys;
}

export function closeReason(code: number, text: string): MessageError {
  const message = text || (REASONS[code] ?? `The WebSocket closed with code ${code}`);
  return expectedError('UNAVAILABLE', message, code === PUT_OUT ? { reconnect: false } : undefined);
}
