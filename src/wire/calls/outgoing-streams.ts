import {
  expectedError,
  internalError,
  isMessageError,
  type MessageError,
} from '../../core/messages/message-error';
import { failure, type MessageResponse } from '../../core/messages/response';
import type { Frame } from '../framing/framing';
import type { IncomingMessage } from '../protocol';
import { StreamWriter } from '../stream-writer';
import type { StreamWindow } from '../streams';
import type { Codec } from './codec';

/** A reader may ask for no more, since the sizes of the items in a window are remembered. */
const MOST_WINDOW_BYTES = 16 * 1024 * 1024;

/** What carries the items of streams to one peer. */
export interface Channel {
  /** Whether the peer has so much to read that it should be given no more. */
  readonly isBackedUp: boolean;
  /** Items will follow. Returns the window that holds, given the one that the reader asked for. */
  openStream(asked: IncomingMessage['window']): IncomingMessage['window'];
  /** Throws if the transport cannot carry the frame. */
  wrap(frame: Frame): Frame;
  write(wrapped: Frame): void;
  /** Shows the reader that the failure which follows is a stream's own, and no old server's puzzlement. */
  vouchForStream?(): void;
}

function windowOf({ items, bytes }: Partial<StreamWindow> = {}): StreamWindow {
  return {
    items: typeof items === 'number' && items >= 0 ? items : Infinity,
    bytes: typeof bytes === 'number' && bytes > 0 ? Math.min(bytes, MOST_WINDOW_BYTES) : Infinity,
  };
}

/** The streams that one peer reads. */
export class OutgoingStreams {
  /** What their writers hold between them. */
  heldBytes = 0;
  readonly #codec: Codec;
  readonly #channel: Channel;
  readonly #writers = new Set<StreamWriter<Frame>>();

  constructor(codec: Codec, channel: Channel) {
    this.#codec = codec;
    this.#channel = channel;
  }

  get size(): number {
    return this.#writers.size;
  }

  /** Gives the writer for a message's items, or why there can be none. */
  open(message: IncomingMessage): StreamWriter<Frame> | MessageError {
    const [codec, channel] = [this.#codec, this.#channel];
    const limit = codec.endpoint.limits.maxStreams;
    if (this.size >= limit) {
      const problem = `The connection has its limit of ${limit} open streams`;
      return codec.refused(expectedError('OVERLOADED', problem, { limit }), 'streams', message.id);
    }
    const writer = new StreamWriter<Frame>(windowOf(channel.openStream(message.window)), {
      encode: (item) => channel.wrap(codec.item(item, message)),
      send: (frame) => channel.write(frame),
      hold: (bytes) => void (this.heldBytes += bytes),
      get isBackedUp(): boolean {
        return channel.isBackedUp;
      },
    });
    this.#writers.add(writer);
    return writer;
  }

  /** Gives a stream's last word. One whose cancelled generator is `lingering` still counts toward the limit. */
  finish(
    writer: StreamWriter<Frame>,
    response: MessageResponse,
    lingering: Promise<unknown> | undefined,
  ): MessageResponse {
    let last: MessageResponse;
    try {
      last = writer.finish(response);
    } catch (error) {
      if (!isMessageError(error)) this.#codec.endpoint.report(error);
      last = failure(isMessageError(error) ? error : internalError(error));
    }
    if (!last.ok && !writer.hasSent) this.#channel.vouchForStream?.();
    if (lingering) void lingering.then(() => this.#writers.delete(writer));
    else this.#writers.delete(writer);
    return last;
  }

  /** The peer has read what it was behind on. The streams take turns to go first. */
  resume(): void {
    const [first] = this.#writers;
    for (const writer of this.#writers) writer.resume();
    if (first && this.#writers.delete(first)) this.#writers.add(first);
  }
}
