import type { Id } from '../../core/id';
import { expectedError, type BuiltInCode, type MessageError } from '../../core/message-error';
import { isRecord, toJson } from './json';

// JSON-RPC 2.0 texts, as both sides write and read them.

export type RequestId = string | number | null;

export const CANCEL = '$/cancelRequest';
export const DISCOVER = 'rpc.discover';
/** The specification keeps `rpc.` for extensions. Both take `{ id, payload?, meta? }`. */
export const DISPATCH = 'rpc.dispatch';
export const PUBLISH = 'rpc.publish';

export const PARSE_ERROR = -32700;
export const INVALID_REQUEST = -32600;
const OTHER_ERROR = -32000;

const NUMBERS = new Map<string, number>([
  ['UNKNOWN_MESSAGE', -32601],
  ['INVALID_PAYLOAD', -32602],
  ['INTERNAL', -32603],
  ['CANCELLED', -32800], // The number that language servers use.
] satisfies [BuiltInCode, number][]);

export interface Outgoing {
  id: Id;
  payload: unknown;
  meta?: Readonly<Record<string, string>> | undefined;
}

/** The members `id`, `payload` and `meta` of a JSON object, from a payload that is JSON already. */
export function messageFields({ id, meta }: Outgoing, payload: string | undefined): string {
  const payloadField = payload === undefined ? '' : `,"payload":${payload}`;
  return `"id":${toJson(id)}${payloadField}${meta ? `,"meta":${toJson(meta)}` : ''}`;
}

export function payloadJson({ payload }: Outgoing): string | undefined {
  return payload === undefined ? undefined : toJson(payload);
}

/** Plain JSON-RPC wherever that can say it all; an extension method only where it cannot. */
export function callText(message: Outgoing, requestId?: number, isEvent = false): string {
  const head = requestId === undefined ? '{"jsonrpc":"2.0"' : `{"jsonrpc":"2.0","id":${requestId}`;
  const method = String(message.id);
  const payload = payloadJson(message);
  const isPlain =
    !isEvent &&
    !message.meta &&
    (payload === undefined || payload[0] === '{' || payload[0] === '[') &&
    !method.startsWith('rpc.') &&
    method !== CANCEL;
  if (isPlain) {
    return `${head},"method":${toJson(method)}${payload === undefined ? '' : `,"params":${payload}`}}`;
  }
  const extension = isEvent ? PUBLISH : DISPATCH;
  return `${head},"method":"${extension}","params":{${messageFields(message, payload)}}}`;
}

export function cancelText(requestId: number): string {
  return `{"jsonrpc":"2.0","method":"${CANCEL}","params":{"id":${requestId}}}`;
}

export function resultText(requestId: RequestId, json: string): string {
  const id = typeof requestId === 'number' ? requestId : toJson(requestId);
  return `{"jsonrpc":"2.0","id":${id},"result":${json}}`;
}

export function errorText(requestId: RequestId, error: MessageError, number?: number): string {
  const { code, message, data } = error;
  const body = { code: number ?? NUMBERS.get(code) ?? OTHER_ERROR, message, data: { code, data } };
  return toJson({ jsonrpc: '2.0', id: requestId, error: body });
}

/** Reads the `error` member of a reply, from our server or any other. */
export function errorFromRpc(error: unknown): MessageError {
  const { code: number, message, data } = isRecord(error) ? error : ({} as Record<string, unknown>);
  const text = typeof message === 'string' ? message : 'The server gave no reason';
  if (isRecord(data) && typeof data.code === 'string')
    return expectedError(data.code, text, data.data);
  const known = [...NUMBERS].find(([, each]) => each === number)?.[0];
  return expectedError(
    known ?? (typeof number === 'number' ? String(number) : 'INTERNAL'),
    text,
    data,
  );
}

/** The `id` of a text too large to read, if it comes early as ours do, so that its call can end. */
export function requestIdInHead(head: string): RequestId {
  const start =
    /^\s*\{\s*(?:"jsonrpc"\s*:\s*"2\.0"\s*,\s*)?"id"\s*:\s*(?:(\d{1,15})|"([\w-]*)")\s*,/;
  const [, number, text] = start.exec(head) ?? [];
  return number === undefined ? (text ?? null) : Number(number);
}
