import type { Broadcast } from '../../core/rooms/local-rooms';
import { isSendersFault, type Codec } from '../calls/codec';
import type { Frame } from '../framing/framing';
import type { Writer } from './writer';

/** A room's push as one protocol wrote it, and as each kind of link wrapped that. */
interface Encoded {
  /** Two servers may share a protocol, and yet differ in what size they allow. */
  limit: number;
  frame: Frame | undefined;
  wrapped: Map<object, Frame | undefined>;
}

/** A room's push, ready for this writer. No protocol or transport does its work twice. */
export function frameOfBroadcast(broadcast: Broadcast, writer: Writer): Frame | undefined {
  const { codec, wrapping } = writer;
  const { frame, wrapped } = encodedBy(codec, broadcast);
  const ready = wrapped.get(wrapping);
  if (ready !== undefined || frame === undefined || wrapped.has(wrapping)) return ready;
  wrapped.set(
    wrapping,
    guarded(() => writer.wrap(frame), codec, broadcast),
  );
  return wrapped.get(wrapping);
}

function encodedBy(codec: Codec, broadcast: Broadcast): Encoded {
  const limit = codec.endpoint.limits.maxMessageBytes;
  const made = broadcast.encoded.get(codec.protocol) as Encoded[] | undefined;
  if (made) for (const each of made) if (each.limit === limit) return each;
  const encoded = { limit, frame: encode(codec, broadcast), wrapped: new Map() };
  broadcast.encoded.set(codec.protocol, [...(made ?? []), encoded]);
  return encoded;
}

function encode(codec: Codec, broadcast: Broadcast): Frame | undefined {
  const { id, payload } = broadcast;
  // A member whose protocol has no `send` is no fault of the sender's.
  return codec.canPush()
    ? guarded(() => codec.message({ id, payload }), codec, broadcast)
    : undefined;
}

function guarded(write: () => Frame, codec: Codec, broadcast: Broadcast): Frame | undefined {
  try {
    return write();
  } catch (error) {
    if (isSendersFault(error)) broadcast.problem ??= error;
    else codec.endpoint.report(error);
    return undefined;
  }
}
