import { wholeNumbers } from '../core/limits';
import { expectedError, type MessageError } from '../core/messages/message-error';

export const DEFAULT_MESSAGE_BYTES = 1024 * 1024;
export const DEFAULT_DEPTH = 64;

/** Much deeper, and a walk over the payload would overflow the stack. */
export const MOST_DEPTH = 1000;

/** What one connection is held to. */
export interface ConnectionLimits {
  /** Bytes in one message, in or out. Default: 1 MiB. */
  maxMessageBytes: number;
  /** Levels of nesting in a payload. Default: 64. */
  maxDepth: number;
  /** Messages in one batch. Default: 100. */
  maxBatch: number;
  /** Messages of one connection that run at once. Default: 256. */
  maxInFlight: number;
  /** Streams that one connection has open. Default: 256. */
  maxStreams: number;
  /** Rooms that one connection is in. Default: 1,000. */
  maxRooms: number;
  /** A push to a client that has more than this to read cuts it off. Default: 16 MiB. */
  maxUnsentBytes: number;
  /** Milliseconds for a message to arrive whole, and for a client to read. Default: 30,000. */
  messageTimeout: number;
}

export const CONNECTION_LIMITS: ConnectionLimits = {
  maxMessageBytes: DEFAULT_MESSAGE_BYTES,
  maxDepth: DEFAULT_DEPTH,
  maxBatch: 100,
  maxInFlight: 256,
  maxStreams: 256,
  maxRooms: 1000,
  maxUnsentBytes: 16 * 1024 * 1024,
  messageTimeout: 30_000,
};

const MOST: Record<string, number> = {
  maxDepth: MOST_DEPTH,
  maxTotalBytes: Number.MAX_SAFE_INTEGER,
};

export function withLimits<Limits extends Record<keyof Limits, number>>(
  defaults: Limits,
  given: Partial<Record<keyof Limits, number | undefined>>,
): Limits {
  return wholeNumbers(defaults, given, MOST);
}

export function tooLarge(what: string, limit: number): MessageError {
  const message = `The ${what} is larger than the limit of ${limit} bytes`;
  return expectedError('TOO_LARGE', message, { limit });
}

export function tooDeep(limit: number): MessageError {
  const message = `The payload is nested deeper than the limit of ${limit} levels`;
  return expectedError('TOO_LARGE', message, { limit });
}

export function tooManyInBatch(limit: number): MessageError {
  const message = `The batch has more than the limit of ${limit} messages`;
  return expectedError('TOO_LARGE', message, { limit });
}

export function unreadReplies(timeout: number): MessageError {
  return expectedError('TIMEOUT', `The client did not read what it was sent within ${timeout} ms`);
}

export function tooMuchUnread(limit: number): MessageError {
  const message = `More than the limit of ${limit} bytes went unread`;
  return expectedError('OVERLOADED', message, { limit });
}

export function lateMessage(timeout: number): MessageError {
  return expectedError('TIMEOUT', `The message did not arrive whole within ${timeout} ms`);
}

/** A flat object or array is one level deep. Every payload is walked, so a plain one is not copied. */
export function isDeeperThan(value: unknown, levels: number): boolean {
  if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value)) return false;
  if (levels === 0) return true;
  const parts = value instanceof Map ? [...(value as Map<unknown, unknown>)].flat() : value;
  if (Array.isArray(parts) || parts instanceof Set) {
    for (const part of parts) if (isDeeperThan(part, levels - 1)) return true;
    return false;
  }
  for (const key in value)
    if (isDeeperThan((value as Record<string, unknown>)[key], levels - 1)) return true;
  return false;
}

/** Counts bytes only when the length leaves it in doubt: a UTF-16 unit takes 1 to 3 in UTF-8. */
export function isLargerThan(frame: string | Uint8Array, bytes: number): boolean {
  if (frame.length > bytes) return true;
  if (typeof frame !== 'string' || frame.length * 3 <= bytes) return false;
  return (globalThis.Buffer?.byteLength(frame) ?? new TextEncoder().encode(frame).length) > bytes;
}
