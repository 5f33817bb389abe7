import { expectedError } from '../../core/messages/message-error';
import type { Bytes } from '../framing/framing';
import { decodeUtf8, lostInJson, toJson } from '../json';
import type { Protocol } from '../protocol';
import { withMark } from './json-marks';
import type { Parsed } from './json-text';
import { rpcProtocol, type RpcCodec, type RpcOptions } from './rpc';
import type { RequestId } from './rpc-reader';

function idText(id: RequestId): string {
  return typeof id === 'string' ? toJson(id) : String(id);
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

/** Enough for what a server sends to a client that answers no calls. */
function parsePlainly(frame: Bytes): Parsed {
  try {
    return { value: JSON.parse(decodeUtf8(frame)?.trim() as string) };
  } catch {
    return { error: expectedError('INVALID_PAYLOAD', 'The message is not valid JSON') };
  }
}

const JSON_WRITER: Omit<RpcCodec, 'parse'> = {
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

/** JSON-RPC where the transport keeps messages apart, which is all that a page without controllers needs. */
export function jsonRpcMessages(
  options: RpcOptions = {},
  reader: Pick<RpcCodec, 'parse' | 'asksToResume'> = { parse: parsePlainly },
): Protocol<RequestId> {
  return {
    ...rpcProtocol('jsonRpc', { ...JSON_WRITER, ...reader }, options),
    contentType: 'application/json',
    batch: (replies) => `[${replies.join(',')}]`,
    mangled: lostInJson,
  };
}
