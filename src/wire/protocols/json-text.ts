import { show } from '../../core/messages/id';
import { expectedError, type MessageError } from '../../core/messages/message-error';
import { decodeUtf8 } from '../json';
import type { Decoded, IncomingMessage, Peer } from '../protocol';

/** The charset of an HTTP body, where it is not UTF-8. */
export function charsetOf(type: unknown): string | undefined {
  if (typeof type !== 'string' || !type.includes(';')) return undefined;
  const charset = /;\s*charset="?([^\s";]+)/i.exec(type)?.[1];
  return charset === undefined || /^(?:utf-?8|us-ascii)$/i.test(charset) ? undefined : charset;
}

/** Reads a frame as it is labelled, or else as UTF-8. */
export function textOf(frame: Uint8Array, peer: Peer): string | MessageError {
  const charset = peer.transport === 'http' ? charsetOf(peer.headers['content-type']) : undefined;
  try {
    const text = charset
      ? new TextDecoder(charset, { fatal: true }).decode(frame)
      : decodeUtf8(frame);
    if (text !== undefined) return text;
  } catch {
    // Refused below.
  }
  return expectedError('INVALID_PAYLOAD', `The message is not valid ${charset ?? 'UTF-8'}`);
}

export type Parsed =
  | { value: unknown; error?: undefined; canMove?: boolean; isRounded?: boolean }
  /** `replyTo` names the request that could not be read, and `callId` the answer. */
  | { error: MessageError; replyTo?: number | string | bigint | undefined; callId?: number }
  | undefined;

/** Passes on to a message what parsing has learnt of its frame. */
export function noted<ReplyTo>(
  decoded: Decoded<ReplyTo>,
  { canMove, isRounded }: Pick<IncomingMessage, 'canMove' | 'isRounded'>,
): Decoded<ReplyTo> {
  if (canMove && 'id' in decoded) decoded.canMove = true;
  if (isRounded && 'id' in decoded) decoded.isRounded = true;
  return decoded;
}

/** Every JSON reader passes over it, so a server that does not know the mark sees none. */
const MOVE_MARK = '\t';

/** Marks a client's message, to ask the server to say when it is going away. */
export function withMoveMark(json: string): string {
  return json + MOVE_MARK;
}

// With the digits spelt out and not counted, V8 skips through a text instead of trying each place.
const MANY_DIGITS = new RegExp('\\d'.repeat(16));
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;

/** Valid JSON, with each integer that a number cannot be trusted to hold turned into text. */
function withLargeIntegersQuoted(json: string): string {
  const isLarge = (token: string): boolean =>
    /^-?\d+$/.test(token) && !Number.isSafeInteger(Number(token));
  if (!MANY_DIGITS.test(json)) return json;
  return json.replace(STRING_OR_NUMBER, (token) => (isLarge(token) ? `"${token}"` : token));
}

/** Gives `undefined` for a blank line. With `isExact`, an integer past 2^53 is read as text. */
export function parseJson(frame: Uint8Array, peer: Peer, isExact = false): Parsed {
  const text = textOf(frame, peer);
  if (typeof text !== 'string') return { error: text };
  // Trimming takes a byte-order mark too.
  const canMove = text.endsWith(MOVE_MARK);
  const json = canMove && text[0] === '{' ? text : text.trim();
  if (json === '' && (peer.transport === 'tcp' || peer.transport === 'stdio')) return undefined;
  try {
    const value: unknown = JSON.parse(json);
    // Our client wrote its integers from numbers, so they are read as those numbers.
    const exact = (canMove || peer.isServer) && !isExact ? json : withLargeIntegersQuoted(json);
    const isRounded = exact.length !== json.length;
    if (isRounded && isExact) return { value: JSON.parse(exact), canMove, isRounded: false };
    return { value, canMove, isRounded };
  } catch {
    return { error: expectedError('INVALID_PAYLOAD', 'The message is not valid JSON') };
  }
}

/** Refuses a value of the option `exactIntegers` that would be taken for true or false by chance. */
export function checkExactIntegers(given: unknown): void {
  if (given === undefined || typeof given === 'boolean') return;
  throw new TypeError(`exactIntegers is ${show(given)}: give true or false.`);
}
