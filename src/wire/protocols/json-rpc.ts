import { failure } from '../../core/messages/response';
import { linesOrHeaders } from '../framing/content-length';
import { JSON_LINES, type Bytes } from '../framing/framing';
import { isRecord } from '../json';
import { tooLarge } from '../limits';
import type { Peer, Protocol } from '../protocol';
import { MARKS } from './json-marks';
import { jsonRpcMessages } from './json-rpc-messages';
import { parseJson, type Parsed } from './json-text';
import type { RpcOptions } from './rpc';
import type { RequestId } from './rpc-reader';

function isRounded(id: unknown): boolean {
  return typeof id === 'number' && Math.abs(id) > Number.MAX_SAFE_INTEGER;
}

/** Where a message holds the id of a request: its own, or the one that it cancels. */
function idHolder(message: unknown): Record<string, unknown> | undefined {
  if (!isRecord(message)) return undefined;
  const isAboutAnother = message.method === '$/cancelRequest' || message.method === 'rpc.credit';
  return isAboutAnother && isRecord(message.params) ? message.params : message;
}

function hasRoundedId(message: unknown): boolean {
  return isRounded(idHolder(message)?.id);
}

/** Clients with 64-bit ids must get the same digits back. */
function parseWithExactIds(frame: Bytes, peer: Peer): Parsed {
  const parsed = parseJson(frame, peer);
  if (!parsed || parsed.error) return parsed;
  const { value } = parsed;
  if (!(Array.isArray(value) ? value.some(hasRoundedId) : hasRoundedId(value))) return parsed;
  const texts = [(parseJson(frame, peer, true) as { value: unknown }).value].flat();
  [value].flat().forEach((message, index) => {
    const [holder, digits] = [idHolder(message), idHolder(texts[index])?.id];
    const isExact = typeof digits === 'string' && /^-?\d{1,40}$/.test(digits);
    if (holder && isRounded(holder.id) && isExact) holder.id = BigInt(digits);
  });
  return parsed;
}

function asksToResume(frame: Bytes): boolean {
  return String.fromCharCode(...frame.subarray(-MARKS.resumes.length)) === MARKS.resumes;
}

/** The `id` of a text too large to read, if it comes early as ours do, so that its call can end. */
const HEAD =
  /^\s*\{\s*(?:"jsonrpc"\s*:\s*"2\.0"\s*,\s*)?"id"\s*:\s*(?:(\d{1,40})|"([\w-]*)")\s*,(\s*"(?:result|error)")?/;
const ITEM_HEAD = /^\s*\{"jsonrpc":"2\.0","method":"rpc\.item","params":\{"id":(\d{1,15}),/;

/**
 * JSON-RPC 2.0, the default protocol. The options fit it to others that are built on it.
 *
 * @example
 * const mcp = jsonRpc({ cancelMethod: 'notifications/cancelled' });
 */
export function jsonRpc(options: RpcOptions = {}): Protocol<RequestId> {
  return {
    ...jsonRpcMessages(options, { parse: parseWithExactIds, asksToResume }),
    framingFor: ({ transport }) => (transport === 'stdio' ? linesOrHeaders() : JSON_LINES),
    // A space ahead of the next line changes no JSON text.
    filler: ' ',
    oversized(head, { isServer }, limit) {
      const text = head.toString();
      const [, digits, name, outcome] = HEAD.exec(text) ?? [];
      const callId =
        outcome || (isServer && !text.includes('"method"')) ? digits : ITEM_HEAD.exec(text)?.[1];
      if (callId) return { callId: Number(callId), response: failure(tooLarge('reply', limit)) };
      const number = digits && (digits.length > 15 ? BigInt(digits) : Number(digits));
      return { error: tooLarge('message', limit), replyTo: number ?? name ?? null };
    },
  };
}
