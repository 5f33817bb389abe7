import type { Readable, Writable } from 'node:stream';
import type { Framer, FrameSink } from '../framing/framer';
import { GatheredWrites } from '../framing/gathered-writes';
import { errorText, requestIdInHead } from '../rpc/envelope';
import { tooLarge } from '../rpc/wire-response';
import type { Admit, Occupant } from './connections';
import { FlowControl } from './flow-control';
import type { Limits } from './options';
import { lateMessage, parseError } from './protocol';

/** Any page can make a browser send a request to a port, and its body would pass for a line. */
const HTTP_REQUEST = /^[A-Z]{3,7} \S/;

export interface ByteStream extends Occupant {
  input: Readable;
  output: Writable;
  write(bytes: Buffer): void;
  /** Closes once what was written has gone. */
  end(): void;
}

/** Serves one client over a stream of bytes, as TCP and stdio are. */
export function serveByteStream(
  stream: ByteStream,
  createFramer: (sink: FrameSink) => Framer,
  admit: Admit,
  limits: Limits,
): void {
  const { input, output } = stream;
  let frames = 0;
  let hasEnded = false;

  const writes = new GatheredWrites((bytes) => {
    if (!output.writable) return;
    stream.write(bytes);
    flow.afterWrite();
  });
  const send = (text: string | undefined): boolean => {
    if (text !== undefined && !hasEnded) writes.add(framer.wrap(text));
    return !hasEnded;
  };
  const end = (lastWords?: string): void => {
    if (hasEnded) return;
    send(lastWords);
    hasEnded = true;
    writes.flush();
    stream.end();
  };
  const isServed = (start: string | undefined): boolean => {
    if (frames++ === 0 && HTTP_REQUEST.test(start ?? '')) {
      end(parseError('This port takes one JSON text a line, not HTTP'));
    }
    return !hasEnded;
  };

  const framer = createFramer({
    frame: (text) => isServed(text) && connection.receive(text, send),
    oversized: (head) =>
      isServed(head) &&
      send(errorText(requestIdInHead(head), tooLarge('message', limits.maxMessageBytes))),
    broken: (reason) => {
      send(parseError(reason));
      connection.finish();
    },
  });
  const flow = new FlowControl(
    {
      output,
      pause: () => input.pause(),
      resume: () => input.resume(),
      cutOff: () => stream.destroy(),
      onLateMessage: () => end(errorText(null, lateMessage(limits.messageTimeout))),
      onDrain: () => connection.onDrain(),
    },
    limits,
  );
  const connection = admit({
    push: (text) => flow.mayPush() && send(text),
    isBackedUp: () => flow.isBackedUp,
    setReading: (isReading) => flow.setReading(isReading),
    end: () => end(),
  });

  const onData = (chunk: Buffer): void => {
    if (hasEnded) return;
    const before = frames;
    framer.push(chunk);
    writes.flush();
    flow.afterRead(framer.isMidFrame, frames > before);
  };
  const onEnd = (): void => {
    framer.end();
    flow.afterRead(false, true);
    connection.finish();
  };
  stream.once('close', () => {
    hasEnded = true;
    flow.stop();
    input.off('data', onData).off('end', onEnd);
  });
  input.on('data', onData).on('end', onEnd).resume();
  // An empty input may have ended while the client was being authenticated.
  if (input.readableEnded) onEnd();
}
