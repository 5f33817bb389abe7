import type { Bytes } from '../framing/framing';
import { isRecord } from '../json';
import { CONNECTION_LIMITS } from '../limits';
import type { Peer } from '../protocol';
import { MOST_WORD_BYTES, type ResumeWord, type ResumeWords } from '../resume-words';
import type { RpcCodec } from './rpc';

const FAMILY = 'rpc.resume.';

/** A server that knows pings and not returns answers it as any ping, and shows it to no hook. */
const RETURN = 'rpc.ping';

const ANY_SOCKET: Peer = { transport: 'ws', remoteAddress: undefined, headers: {}, url: undefined };

const [DOT, R] = [0x2e, 0x72];

/** Looks for the `.r` of `rpc.resume`, which both encodings hold as it is. So few frames are parsed twice. */
function mayBeWord(frame: Bytes): boolean {
  if (frame.length > MOST_WORD_BYTES) return false;
  for (let at = 1; at < frame.length; at++)
    if (frame[at] === R && frame[at - 1] === DOT) return true;
  return false;
}

function wordIn(message: unknown): ResumeWord | undefined {
  if (!isRecord(message)) return undefined;
  const { token, timeout, received, wantsAck, next } = isRecord(message.params)
    ? message.params
    : {};
  const count = typeof received === 'number' ? received : undefined;
  switch (message.method) {
    case RETURN:
      return typeof token === 'string'
        ? { type: 'return', token, received: count ?? NaN }
        : undefined;
    case `${FAMILY}offer`:
      return { type: 'offer', token: String(token), timeout: Number(timeout), received: count };
    case `${FAMILY}ack`:
      return {
        type: 'ack',
        received: count ?? NaN,
        wantsAck: wantsAck === true,
        next: Number(next),
      };
    case `${FAMILY}end`:
      return { type: 'end' };
  }
  return undefined;
}

/** The words about resuming, as notifications of JSON-RPC. */
export function rpcResumeWords(codec: RpcCodec): ResumeWords {
  const parse = (frame: Bytes): unknown => {
    const parsed = codec.parse(frame, ANY_SOCKET, CONNECTION_LIMITS);
    return parsed && !parsed.error ? parsed.value : undefined;
  };
  return {
    write: ({ type, ...params }) =>
      codec.request(undefined, type === 'return' ? RETURN : FAMILY + type, params),
    read(frame) {
      const word = mayBeWord(frame) ? wordIn(parse(frame)) : undefined;
      return word?.type === 'return' ? undefined : word;
    },
    readFirst(frame) {
      const value = parse(frame);
      if (value === undefined) return 'unreadable';
      const word = wordIn(value);
      if (word?.type === 'return') return word;
      return codec.asksToResume?.(frame, value) ? 'asks' : undefined;
    },
    invitation: codec.invitation,
  };
}
