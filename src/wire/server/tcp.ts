import { createServer, type Socket } from 'node:net';
import { LineFramer } from '../framing/line-framer';
import { serveByteStream } from './byte-stream';
import { GOODBYE_MILLISECONDS, type Connections } from './connections';
import { boundUrl, listen, type Listener } from './listener';

const KEEP_ALIVE_MILLISECONDS = 30_000;
const PROBE_MILLISECONDS = 250;

/** Says goodbye, and does not wait long for a client that will not say it back. */
export function endSocket(socket: Socket, lastWords = ''): void {
  // Input that is left unread turns the goodbye into a reset, which may overtake the last words.
  socket.end(lastWords, () => destroySoon(socket)).resume();
}

function destroySoon(socket: Socket): void {
  setTimeout(() => socket.destroy(), GOODBYE_MILLISECONDS).unref();
}

/**
 * While we do not read, or once the client has finished sending, only a write shows whether it is
 * still there. A space ahead of the next line changes no JSON text.
 */
function probeWhileDeaf(socket: Socket): void {
  let timer: NodeJS.Timeout | undefined;
  const probe = (): void => {
    timer = undefined;
    if (!socket.writable || !(socket.isPaused() || socket.readableEnded)) return;
    if (socket.writableLength === 0) socket.write(' ');
    probeSoon();
  };
  const probeSoon = (): void => void (timer ??= setTimeout(probe, PROBE_MILLISECONDS).unref());
  socket.on('pause', probeSoon).on('end', probeSoon);
}

async function accept(socket: Socket, connections: Connections): Promise<void> {
  // A client that resets is routine, and 'close' follows.
  socket.on('error', () => undefined);
  const { remoteAddress } = socket;
  const request = { transport: 'tcp', remoteAddress, headers: {}, url: undefined } as const;
  const admit = await connections.ask(socket, request);
  if (typeof admit !== 'function') return endSocket(socket, `${admit.text}\n`);
  const { limits } = connections;
  probeWhileDeaf(socket);
  serveByteStream(
    {
      input: socket,
      output: socket,
      write: (bytes) => socket.write(bytes),
      end: () => endSocket(socket),
      destroy: () => socket.destroy(),
      once: (event, listener) => socket.once(event, listener),
    },
    (sink) => new LineFramer(limits.maxMessageBytes, sink),
    admit,
    limits,
  );
}

export async function listenTcp(url: URL, connections: Connections): Promise<Listener> {
  const server = createServer(
    {
      allowHalfOpen: true,
      noDelay: true,
      keepAlive: true,
      keepAliveInitialDelay: KEEP_ALIVE_MILLISECONDS,
    },
    (socket) => void accept(socket, connections),
  );
  await listen(server, url, (error) => connections.report(error));
  return { url: boundUrl(url, server), stop: () => server.close(), release: () => undefined };
}
