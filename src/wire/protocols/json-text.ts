import { show } from '../../core/messages/id';
import { expectedError, type MessageError } from '../../core/messages/message-error';
import { decodeUtf8 } from '../json';
import { marked, type Decoded, type Peer } from '../protocol';
import { MARKS } from './json-marks';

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
  | {
      value: unknown;
      error?: undefined;
      canMove?: boolean;
      isRounded?: boolean;
    }
  /** `replyTo` names the request that could not be read, and `callId` the answer. */
  | { error: MessageError; replyTo?: number | string | bigint | undefined; callId?: number }
  | undefined;

/** Passes on to a message what parsing has learnt of its frame. */
export function noted<ReplyTo>(
  decoded: Decoded<ReplyTo>,
  { canMove, isRounded }: { canMove?: boolean; isRounded?: boolean },
): Decoded<ReplyTo> {
  if (canMove && 'id' in decoded) decoded.canMove = true;
  else if (canMove && 'control' in decoded) decoded.control = marked(decoded.control);
  if (isRounded && 'id' in decoded) decoded.isRounded = true;
  return decoded;
}

// With the digits spelt out and not counted, V8 skips through a text instead of trying each place.
const LONG_INTEGER = new RegExp(`[^.\\d]${'\\d'.repeat(16)}`);
const TOKEN = /\\.|"|-?\d[\d.eE+-]*/g;

/** Valid JSON, with each integer past 2^53 that `picks` turned into text. */
function withIntegersQuoted(json: string, picks: (digits: string) => boolean): string {
  if (!LONG_INTEGER.test(json)) return json;
  let isInString = false;
  return json.replace(TOKEN, (token) => {
    if (token === '"') isInString = !isInString;
    const isLarge = !isInString && /^-?\d+$/.test(token) && !Number.isSafeInteger(Number(token));
    return isLarge && picks(token) ? `"${token}"` : token;
  });
}

function isChanged(digits: string): boolean {
  return String(Number(digits)) !== digits;
}

/** Gives `undefined` for a blank line. With `isExact`, an integer past 2^53 is read as text. */
export function parseJson(frame: Uint8Array, peer: Peer, isExact = false): Parsed {
  const text = textOf(frame, peer);
  if (typeof text !== 'string') return { error: text };
  const canMove = text.endsWith(MARKS.moves);
  // Trimming takes a byte-order mark too. Our own client's messages are spared it, and the search below.
  const json = canMove && text[0] === '{' ? text : text.trim();
  if (json === '' && (peer.transport === 'tcp' || peer.transport === 'stdio')) return undefined;
  try {
    const value: unknown = JSON.parse(json);
    const isTrusted = (canMove || peer.isServer) && !isExact;
    const quoted = isTrusted ? json : withIntegersQuoted(json, isExact ? () => true : isChanged);
    const isRounded = quoted.length !== json.length;
    if (isRounded && isExact) return { value: JSON.parse(quoted), canMove, isRounded: false };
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
