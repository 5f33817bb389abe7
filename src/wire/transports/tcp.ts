import { createServer, type Server, type Socket } from 'node:net';
import { createServer as createTlsServer, Server as TlsServer, type TlsOptions } from 'node:tls';
import type { WireConnection } from '../connection/connection';
import type { Frame } from '../framing/framing';
import type { Clients } from '../server/clients';
import { peerOf, type ConnectionRequest } from '../server/peer';
import { ByteStreamLink, framingOf } from './byte-stream';
import { watchHandshakes } from './handshakes';
import { boundUrl, listen, type Listener } from './listener';
import { endSocket, KEEP_ALIVE_MILLISECONDS } from './sockets';

const PROBE_MILLISECONDS = 250;

/** Where no probe can tell a peer that has left from one that waits, it is given this long. */
const HALF_CLOSED_MILLISECONDS = 2000;

/** While we do not read, or once the client has finished sending, only a write shows whether it is still there. */
function probeWhileDeaf(socket: Socket, filler: Frame): void {
  let timer: NodeJS.Timeout | undefined;
  const probe = (): void => {
    timer = undefined;
    if (!socket.writable || !(socket.isPaused() || socket.readableEnded)) return;
    if (socket.writableLength === 0) socket.write(filler);
    probeSoon();
  };
  const probeSoon = (): void => void (timer ??= setTimeout(probe, PROBE_MILLISECONDS).unref());
  socket.on('pause', probeSoon).on('end', probeSoon);
}

function waitBriefly(connection: WireConnection): void {
  const { refusal } = connection.responder;
  if (refusal) connection.ending.finish(refusal, HALF_CLOSED_MILLISECONDS);
}

async function accept(socket: Socket, clients: Clients): Promise<void> {
  // A client that resets is routine, and 'close' follows.
  socket.on('error', () => undefined);
  const peer: ConnectionRequest = peerOf('tcp', socket, {}, undefined);
  const place = clients.placeFor(socket, peer);
  socket.once('close', () => place.leave());
  const refusal = await place.admit();
  const { protocol } = place;
  const filler = protocol?.filler;
  const stream = {
    input: socket,
    output: socket,
    events: socket,
    write: (bytes: Uint8Array) => socket.write(bytes),
    end: () => endSocket(socket),
    destroy: () => void socket.destroy(),
    onInputEnd: filler ? undefined : waitBriefly,
  };
  const link = protocol && new ByteStreamLink(stream, framingOf(protocol, peer));
  if (refusal || !link) return endSocket(socket, refusal && link && place.lastWords(refusal, link));
  if (filler) probeWhileDeaf(socket, filler);
  place.connect(link);
}

/** TCP, with TLS or without, or a Unix socket. */
export async function listenTcp(
  url: URL,
  clients: Clients,
  tls: TlsOptions | undefined,
): Promise<Listener> {
  const options = {
    allowHalfOpen: true,
    noDelay: true,
    keepAlive: true,
    keepAliveInitialDelay: KEEP_ALIVE_MILLISECONDS,
  };
  const onSocket = (socket: Socket): void => void accept(socket, clients).catch(clients.report);
  const { messageTimeout: handshakeTimeout } = clients.limits;
  const server: Server = tls
    ? createTlsServer({ ...options, handshakeTimeout, ...tls }, onSocket)
    : createServer(options, onSocket);
  const endHandshakes = server instanceof TlsServer ? watchHandshakes(server, clients) : undefined;
  await listen(server, url, clients.report);
  return {
    url: boundUrl(url, server),
    stop: () => server.close(),
    release: () => endHandshakes?.(),
  };
}
