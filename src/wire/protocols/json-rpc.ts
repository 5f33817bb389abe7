import { failure } from '../../core/messages/response';
import { linesOrHeaders } from '../framing/content-length';
import { JSON_LINES, type Bytes } from '../framing/framing';
import { isRecord, lostInJson, toJson } from '../json';
import { tooLarge } from '../limits';
import type { Peer, Protocol } from '../protocol';
import { parseJson, withMark, type Parsed } from './json-text';
import { rpcProtocol, type RpcCodec, type RpcOptions } from './rpc';
import type { RequestId } from './rpc-reader';

function idText(id: RequestId): string {
  return typeof id === 'string' ? toJson(id) : String(id);
}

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

function paramsText(params: unknown): string {
  const { id, ...rest } = (typeof (params as { id?: unknown })?.id === 'bigint' ? params : {}) as {
    id?: bigint;
  };
  // Only the items of a stream name a request by such an id.
  return id !== undefined && 'item' in rest
    ? `{"id":${id},${toJson(rest).slice(1)}`
    : toJson(params);
}

const JSON_CODEC: RpcCodec = {
  parse: parseWithExactIds,
  reply: (id, member, value) => `{"jsonrpc":"2.0","id":${idText(id)},"${member}":${toJson(value)}}`,
  request(id, method, params, mark) {
    const head = id === undefined ? '{"jsonrpc":"2.0"' : `{"jsonrpc":"2.0","id":${idText(id)}`;
    const text =
      params === undefined
        ? undefined
        : method === 'rpc.item'
          ? paramsText(params)
          : toJson(params);
    const json = `${head},"method":${toJson(method)}${text === undefined ? '' : `,"params":${text}`}}`;
    return withMark(json, mark);
  },
  // A tab ahead of the first line changes no JSON text.
  invitation: '\t',
  isStructured(payload) {
    if (typeof payload === 'string' || typeof payload === 'number') return false;
    const prototype: unknown = payload && Object.getPrototypeOf(payload);
    const isPlain =
      (prototype === Object.prototype || Array.isArray(payload)) &&
      !('toJSON' in (payload as object));
    return isPlain || /^[{[]/.test(toJson(payload));
  },
};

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
    ...rpcProtocol('jsonRpc', JSON_CODEC, options),
    contentType: 'application/json',
    batch: (replies) => `[${replies.join(',')}]`,
    framingFor: ({ transport }) => (transport === 'stdio' ? linesOrHeaders() : JSON_LINES),
    // A space ahead of the next line changes no JSON text.
    filler: ' ',
    mangled: lostInJson,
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
