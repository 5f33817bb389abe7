import { EventEmitter } from 'node:events';
import { claimStdout } from '../framing/claim-stdout';
import { EitherFramer } from '../framing/either-framer';
import { serveByteStream, type ByteStream } from './byte-stream';
import type { Connections } from './connections';
import type { Listener } from './listener';

/** The process's one client: whoever started it. */
export async function listenStdio(connections: Connections): Promise<Listener> {
  const { stdin, stdout } = process;
  const { write, release } = claimStdout();
  const events = new EventEmitter();
  // From the end of the input, the running messages have the deadline of a close.
  const exhausted = new Promise<void>((resolve) => {
    events.once('close', resolve);
    stdin.once('end', resolve);
  });
  const destroy = (): void => {
    // An open standard input would keep the process alive.
    stdin.destroy();
    events.emit('close');
  };
  const stream: ByteStream = {
    input: stdin,
    output: stdout,
    write,
    end: () => write('', destroy),
    destroy,
    once: (event, listener) => events.once(event, listener),
  };
  stdin.on('error', destroy);
  stdout.on('error', destroy);

  const request = {
    transport: 'stdio',
    remoteAddress: undefined,
    headers: {},
    url: undefined,
  } as const;
  const admit = await connections.ask(stream, request);
  const { limits } = connections;
  if (typeof admit !== 'function') write(`${admit.text}\n`, destroy);
  else
    serveByteStream(
      stream,
      (sink) => new EitherFramer(limits.maxMessageBytes, sink),
      admit,
      limits,
    );
  return { url: 'stdio', stop: () => undefined, release, exhausted };
}
