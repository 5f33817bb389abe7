import { show } from '../../core/messages/id';
import { failure } from '../../core/messages/response';
import { checkOptions } from '../../core/options';
import type { Bytes, Frame } from '../framing/framing';
import { tooManyInBatch } from '../limits';
import {
  CAN_MOVE,
  type Control,
  type DecodeLimits,
  type Mark,
  type OutgoingMessage,
  type Peer,
  type Protocol,
} from '../protocol';
import { noted, type Parsed } from './json-text';
import { numbered, PARSE_ERROR, RpcErrors } from './rpc-errors';
import { CANCEL, invalidRequest, readRpc, type RequestId } from './rpc-reader';
import { rpcResumeWords } from './rpc-resume';

export interface RpcOptions {
  /** The method that cancels a request, besides `$/cancelRequest`. */
  cancelMethod?: string | undefined;
  /** The JSON-RPC number of each error code, on top of the defaults. */
  errorNumbers?: Readonly<Record<string, number>> | undefined;
}

/** An encoding of JSON-RPC's objects. Writing throws `UnwritableValue` for what it cannot hold. */
export interface RpcCodec {
  parse(frame: Bytes, peer: Peer, limits: DecodeLimits): Parsed;
  /** The object `{ jsonrpc, id, [member]: value }`. */
  reply(id: RequestId, member: 'result' | 'error', value: unknown): Frame;
  /** The object `{ jsonrpc, id?, method, params? }`, with the encoding's form of `mark`. */
  request(id: RequestId | undefined, method: string, params: unknown, mark?: Mark): Frame;
  /** Whether a payload is written as an object or an array. Throws if it cannot be written at all. */
  isStructured(payload: unknown): boolean;
  /** Whether a frame, which holds this value, has the mark `resumes`. */
  asksToResume?(frame: Bytes, value: unknown): boolean;
  invitation?: string;
}

const MCP_CANCEL = 'notifications/cancelled';

/** JSON-RPC 2.0 and our extensions to it, in any encoding. */
export function rpcProtocol(
  name: string,
  codec: RpcCodec,
  options: RpcOptions,
): Protocol<RequestId> {
  checkOptions(name, options, ['cancelMethod', 'errorNumbers']);
  const { cancelMethod = CANCEL } = options;
  if (typeof cancelMethod !== 'string' || /^$|^rpc\./.test(cancelMethod)) {
    throw new TypeError(`cancelMethod is ${show(cancelMethod)}: give a method's name.`);
  }
  const errors = new RpcErrors(options.errorNumbers);
  const dialect = { errors, cancelMethod };

  /** Plain JSON-RPC wherever that can say it all; an extension method only where it cannot. */
  const send = (message: OutgoingMessage): Frame => {
    const { id, payload, meta, callId, verb, window, [CAN_MOVE]: mark } = message;
    const method = String(id);
    const isReserved = method.startsWith('rpc.') || method === CANCEL || method === cancelMethod;
    const fits = payload === undefined || codec.isStructured(payload);
    return fits && !verb && !meta && !isReserved
      ? codec.request(callId, method, payload, mark)
      : codec.request(callId, `rpc.${verb ?? 'dispatch'}`, { id, payload, meta, window }, mark);
  };
  const control = (word: Control<RequestId>): Frame => {
    switch (word.type) {
      case 'cancel': {
        const field = cancelMethod === MCP_CANCEL ? 'requestId' : 'id';
        return codec.request(undefined, cancelMethod, { [field]: word.call });
      }
      case 'item':
        if (word.item !== undefined) codec.isStructured(word.item);
        return codec.request(undefined, 'rpc.item', { id: word.call, item: word.item ?? null });
      case 'credit':
        return codec.request(undefined, 'rpc.credit', { id: word.call, items: word.items });
      default:
        // As a request, a ping gets some answer from any JSON-RPC server.
        return codec.request(
          word.type === 'ping' ? 'ping' : undefined,
          `rpc.${word.type}`,
          undefined,
          (word as { [CAN_MOVE]?: Mark })[CAN_MOVE],
        );
    }
  };
  return {
    decode(frame, peer, limits) {
      const parsed = codec.parse(frame, peer, limits);
      if (!parsed) return undefined;
      if (parsed.error && parsed.callId)
        return { callId: parsed.callId, response: failure(parsed.error) };
      if (parsed.error)
        return { error: numbered(parsed.error, PARSE_ERROR), replyTo: parsed.replyTo ?? null };
      const { value } = parsed;
      const isFromServer = peer.isServer === true;
      if (!Array.isArray(value)) return noted(readRpc(value, dialect, isFromServer), parsed);
      if (value.length === 0) return invalidRequest('The batch is empty');
      if (value.length > limits.maxBatch)
        return { error: tooManyInBatch(limits.maxBatch), replyTo: null };
      return value.map((message) => noted(readRpc(message, dialect, isFromServer), parsed));
    },
    reply: (response, id) =>
      response.ok
        ? codec.reply(id, 'result', response.value)
        : codec.reply(id, 'error', errors.write(response.error)),
    send,
    warnsSilentPeers: true,
    resumeWords: rpcResumeWords(codec),
    verbs: ['publish', 'stream'],
    control,
    goodbye: (error) => codec.reply(null, 'error', errors.write(error)),
    // Meta needs an extension method, which no other JSON-RPC peer knows.
    takesTrace: (isPigeonhole) => isPigeonhole,
  };
}
