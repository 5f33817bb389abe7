import { isMeta } from '../../core/messages/dispatcher';
import { isId, show } from '../../core/messages/id';
import { expectedError } from '../../core/messages/message-error';
import { failure, success } from '../../core/messages/response';
import { isRecord } from '../json';
import { unreadableReply } from '../plain-response';
import type { Decoded, IncomingMessage } from '../protocol';
import { INVALID_REQUEST, numbered, type RpcErrors } from './rpc-errors';

// Reads the objects of JSON-RPC 2.0, whatever they were encoded in.

export type RequestId = string | number | bigint | null;

export const CANCEL = '$/cancelRequest';

/** The specification keeps `rpc.` for extensions. These take `{ id, payload?, meta? }`. */
const VERBS: Record<string, IncomingMessage['verb']> = {
  'rpc.dispatch': undefined,
  'rpc.publish': 'publish',
  'rpc.stream': 'stream',
};

export interface Dialect {
  errors: RpcErrors;
  cancelMethod: string;
}

type Fields = Record<string, unknown>;

/** An id that can be sent back as it came. */
function requestIdOf(id: unknown): RequestId | undefined {
  if (typeof id === 'number') return Math.abs(id) <= Number.MAX_SAFE_INTEGER ? id : undefined;
  return typeof id === 'string' || typeof id === 'bigint' || id === null ? id : undefined;
}

export function invalidRequest(reason: string, replyTo: RequestId = null): Decoded<RequestId> {
  return { error: numbered(expectedError('INVALID_PAYLOAD', reason), INVALID_REQUEST), replyTo };
}

/** A client is lenient with what its server sends, since it cannot ask for better. */
export function readRpc(
  message: unknown,
  dialect: Dialect,
  isFromServer: boolean,
): Decoded<RequestId> {
  if (!isRecord(message)) return invalidRequest('A request is an object');
  const { jsonrpc, method } = message;
  const replyTo = requestIdOf(message.id);
  if (method === undefined && (isFromServer || 'result' in message || isRecord(message.error))) {
    return readReply(message, dialect.errors);
  }
  // Some clients send null for no parameters.
  const params = message.params ?? undefined;
  if (typeof method !== 'string' || (jsonrpc !== '2.0' && !isFromServer)) {
    const reason =
      jsonrpc === '2.0' ? '"method" must be a string, such as "100"' : '"jsonrpc" must be "2.0"';
    return invalidRequest(`The member ${reason}`, replyTo);
  }
  if (params !== undefined && typeof params !== 'object' && !isFromServer) {
    const reason = `The member "params" must be an object or an array, not ${show(params)}`;
    return invalidRequest(reason, replyTo);
  }
  if (replyTo === undefined && message.id !== undefined) {
    return invalidRequest('The member "id" must be a string, null or a number of up to 40 digits');
  }
  const isSpecial =
    method.startsWith('rpc.') || method === CANCEL || method === dialect.cancelMethod;
  const special = isSpecial ? readExtension(method, (params ?? {}) as Fields, replyTo) : undefined;
  return special ?? { id: method, payload: params, replyTo, isPositional: true };
}

function readReply(outcome: Fields, errors: RpcErrors): Decoded<RequestId> {
  const { id } = outcome;
  const error = isRecord(outcome.error) ? errors.read(outcome.error) : undefined;
  if (error && (id ?? null) === null) return { goodbye: error };
  const response = error
    ? failure(error)
    : 'result' in outcome
      ? success(outcome.result)
      : unreadableReply();
  return { callId: typeof id === 'number' || typeof id === 'string' ? id : '', response };
}

function readExtension(
  method: string,
  params: Fields,
  replyTo: RequestId | undefined,
): Decoded<RequestId> | undefined {
  const call = requestIdOf(params.id) as RequestId;
  switch (method) {
    case 'rpc.item':
      return { control: { type: 'item', call, item: params.item }, replyTo };
    case 'rpc.credit':
      return { control: { type: 'credit', call, items: params.items as number }, replyTo };
    case 'rpc.ping':
      return { control: { type: 'ping' }, replyTo };
    case 'rpc.pong':
      return { control: { type: 'pong' }, replyTo };
    case 'rpc.discover':
      return { id: method, verb: 'discover', replyTo };
  }
  if (!method.startsWith('rpc.')) {
    // MCP names the call in `requestId`, and wants no answer to it afterwards.
    const isSilent = method !== CANCEL && 'requestId' in params;
    const cancelled = isSilent ? (params.requestId as RequestId) : call;
    return { control: { type: 'cancel', call: cancelled, isSilent }, replyTo };
  }
  if (!(method in VERBS)) return undefined;
  const { id, payload, meta, window } = params;
  if (!isId(id) || (meta !== undefined && !isMeta(meta))) {
    const form = '{ id, payload?, meta? }, where each value of meta is a string';
    return invalidRequest(`${method} takes ${form}`, replyTo);
  }
  return {
    id,
    payload,
    meta,
    replyTo,
    verb: VERBS[method],
    window: isRecord(window) ? window : undefined,
  };
}
