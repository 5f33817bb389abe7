import { expectedError, type MessageError } from '../../core/messages/message-error';
import { decodeUtf8 } from '../json';
import type { Peer } from '../protocol';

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
  | { value: unknown; error?: undefined }
  /** `replyTo` names the request that could not be read, and `callId` the answer. */
  | { error: MessageError; replyTo?: number | string | bigint | undefined; callId?: number }
  | undefined;

/** Gives `undefined` for a blank line. */
export function parseJson(frame: Uint8Array, peer: Peer): Parsed {
  const text = textOf(frame, peer);
  if (typeof text !== 'string') return { error: text };
  // Trimming takes a byte-order mark too.
  const trimmed = text.trim();
  if (trimmed === '' && (peer.transport === 'tcp' || peer.transport === 'stdio')) return undefined;
  try {
    return { value: JSON.parse(trimmed) };
  } catch {
    return { error: expectedError('INVALID_PAYLOAD', 'The message is not valid JSON') };
  }
}

const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;

/** The same JSON with each number as its text, for the integers that `JSON.parse` rounds. */
export function parseNumbersAsText(frame: Uint8Array, peer: Peer): unknown {
  const quoted = (token: string): string => (token[0] === '"' ? token : `"${token}"`);
  return JSON.parse((textOf(frame, peer) as string).trim().replace(STRING_OR_NUMBER, quoted));
}
