import { decode, encode } from '@msgpack/msgpack';
import { failure, success } from 'pigeonhole';
import { messagePack } from 'pigeonhole/msgpack';
import { envelope, jsonRpc, lengthPrefixed } from 'pigeonhole/server';

// Each protocol beside a client's side of it, written without the package.

const json = (value) => Buffer.from(JSON.stringify(value));

export function uint32(value) {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(value);
  return bytes;
}

const LINES = {
  wrap: (frame) => Buffer.concat([frame, Buffer.from('\n')]),
  cut(bytes) {
    const end = bytes.indexOf('\n');
    return end < 0 ? undefined : [bytes.subarray(0, end), end + 1];
  },
};

const afterLength = (kept) => (bytes) => {
  const end = bytes.length < 4 ? Infinity : 4 + bytes.readUInt32BE(0);
  return end > bytes.length ? undefined : [bytes.subarray(kept ? 0 : 4, end), end];
};

const rpcCall = (id, method, params) => ({ jsonrpc: '2.0', id, method, params });
const rpcAnswer = ({ id, result, error, method }: any) =>
  method ? undefined : [id, error ? error.data.code : result];

/** 4 bytes of length, then a JSON list. */
const record = (...fields) => Buffer.concat([uint32(json(fields).length), json(fields)]);
const fieldsOf = (frame) => JSON.parse(frame.subarray(4).toString());

export const ownProtocol = (): any => ({
  framing: lengthPrefixed({ size: 4 }),
  decode(frame) {
    const [kind, sequence, first, second] = fieldsOf(frame);
    if (kind === 'call') return { id: first, payload: second, replyTo: sequence ?? undefined };
    return { callId: sequence, response: kind === 'ok' ? success(first) : failure(first, first) };
  },
  reply: ({ ok, value, error }, sequence) =>
    ok ? record('ok', sequence, value) : record('no', sequence, error.code),
  send: ({ id, payload, callId }) => record('call', callId, id, payload),
});

/** `read` gives `[sequence, the value or the error's code]`. */
export const FORMATS = {
  jsonRpc: {
    ...LINES,
    protocol: jsonRpc,
    call: (sequence, id, payload?) => json(rpcCall(sequence, id, payload)),
    read: (frame) => rpcAnswer(JSON.parse(frame)),
    batch: (calls) => json(calls.map(([sequence, id]) => rpcCall(sequence, id, undefined))),
  },
  envelope: {
    ...LINES,
    protocol: () => envelope({ id: 'op', payload: 'd', replyTo: 'seq' }),
    call: (seq, op, d?) => json({ seq, op, d }),
    read(frame) {
      const { seq = null, ok, value, error, op } = JSON.parse(frame);
      return op ? undefined : [seq, ok ? value : error.code];
    },
  },
  messagePack: {
    protocol: messagePack,
    wrap: (frame) => Buffer.concat([uint32(frame.length), frame]),
    cut: afterLength(false),
    call: (sequence, id, payload?) =>
      Buffer.from(encode(rpcCall(sequence, id, payload), { ignoreUndefined: true })),
    read: (frame) => rpcAnswer(decode(frame)),
  },
  own: {
    protocol: ownProtocol,
    wrap: (frame) => frame,
    cut: afterLength(true),
    call: (sequence, id, payload?) => record('call', sequence, id, payload),
    read(frame) {
      const [kind, sequence, outcome] = fieldsOf(frame);
      return kind === 'call' ? undefined : [sequence, outcome];
    },
  },
};
