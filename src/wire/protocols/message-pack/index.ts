import type { Frame, Framing } from '../../framing/framing';
import { isRecord } from '../../json';
import type { Protocol } from '../../protocol';
import { rpcProtocol, type RpcCodec, type RpcOptions } from '../rpc';
import type { RequestId } from '../rpc-reader';
import { concatenated, headerOf } from './format';
import { parseMessagePack } from './read';
import { isStructured, toMessagePack } from './write';

const LENGTH_BYTES = 4;

function withLength(frame: Frame): Uint8Array {
  const size = frame.length;
  const length = Uint8Array.of(size >>> 24, size >>> 16, size >>> 8, size);
  return concatenated([length, frame as Uint8Array]);
}

const AFTER_LENGTH: Framing = {
  overhead: LENGTH_BYTES,
  find(bytes, from) {
    const start = from + LENGTH_BYTES;
    if (bytes.length < start) return undefined;
    const end = start + bytes.readUInt32BE(from);
    return { start, end, next: end };
  },
  wrap: withLength,
};

const CODEC: RpcCodec = {
  parse(frame, _, { maxDepth }) {
    const parsed = parseMessagePack(frame, maxDepth);
    if (parsed && !parsed.error && isRecord(parsed.value))
      parsed.canMove = parsed.value.moves === true;
    return parsed;
  },
  reply(id, member, value) {
    if (value !== undefined) isStructured(value);
    return toMessagePack({ jsonrpc: '2.0', id, [member]: value ?? null });
  },
  request(id, method, params, mark) {
    // Our client begins with a pong, so its messages need not ask again.
    const resumes = (mark === 'resumes' && method === 'rpc.pong') || undefined;
    return toMessagePack({ jsonrpc: '2.0', id, method, params, moves: mark && true, resumes });
  },
  isStructured,
  asksToResume: (_, value) => isRecord(value) && value.resumes === true,
};

/**
 * JSON-RPC's objects in MessagePack. Bytes, `Date`, `BigInt`, `Map` and `Set` arrive as sent.
 *
 * @example
 * const server = await serve(front, 'ws://127.0.0.1:4000', { protocol: messagePack() });
 */
export function messagePack(options: RpcOptions = {}): Protocol<RequestId> {
  return {
    ...rpcProtocol('messagePack', CODEC, options),
    framing: AFTER_LENGTH,
    contentType: 'application/msgpack',
    batch: (replies) =>
      concatenated([headerOf('array', replies.length), ...(replies as Uint8Array[])]),
    filler: withLength(CODEC.request(undefined, 'rpc.pong', undefined)),
  };
}
