import { expectedError, type MessageError } from '../../core/messages/message-error';
import type { Link } from '../connection/link';
import type { Bytes, Frame } from '../framing/framing';
import { decodeUtf8, isRecord } from '../json';
import { CONNECTION_LIMITS } from '../limits';
import { responseFromJson } from '../plain-response';
import type { Peer, Protocol } from '../protocol';
import type { ConnectOptions, Headers } from './options';

/** A link whose silence can be watched for. */
export interface ClientLink extends Link {
  isAlive?: boolean;
  isReading?: boolean;
  /** The transport's own ping, for a protocol that has none. */
  ping?(): void;
}

/** One try to connect. */
export interface Attempt {
  readonly url: URL;
  readonly headers: Headers | undefined;
  readonly options: ConnectOptions & { maxMessageBytes: number; timeout: number };
  readonly peer: Peer;
  /** Made when first asked for, so set the peer's subprotocol before. */
  readonly protocol: Protocol;
  /** Asks for the address and the headers again. */
  renew(): Promise<{ url: URL; headers: Headers | undefined }>;
  succeed(makeLink: () => ClientLink): void;
  /** A `MessageError` is the server's own refusal. */
  fail(reason: string | MessageError): void;
}

/** Starts an attempt, and returns a function that gives it up. */
export type Dial = (attempt: Attempt) => () => void;

/** A decoder on Node is promised a `Buffer`. */
export function bytesOf(frame: Frame): Bytes {
  const { Buffer } = globalThis;
  if (typeof frame === 'string') return Buffer?.from(frame) ?? new TextEncoder().encode(frame);
  return Buffer?.from(frame.buffer, frame.byteOffset, frame.length) ?? frame;
}

/** Our server says why it refuses in the body: in its protocol if that has a way, or else as JSON. */
export function refusalIn(
  body: Frame,
  attempt: Pick<Attempt, 'protocol' | 'peer'>,
): MessageError | undefined {
  const bytes = bytesOf(body);
  try {
    const decoded =
      attempt.protocol.goodbye && attempt.protocol.decode(bytes, attempt.peer, CONNECTION_LIMITS);
    if (decoded && 'goodbye' in decoded) return decoded.goodbye;
    const plain: unknown = JSON.parse(decodeUtf8(bytes) ?? '');
    const response = isRecord(plain) && plain.ok === false ? responseFromJson(plain) : undefined;
    return response?.ok === false ? response.error : undefined;
  } catch {
    return undefined; // Some other server answered.
  }
}

export function unexpectedStatus(status: number | undefined): MessageError {
  return expectedError('UNAVAILABLE', `The server answered with HTTP status ${status}`);
}
