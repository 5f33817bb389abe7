import { createServer, type Server, type Socket } from 'node:net';
import { createServer as createTlsServer, Server as TlsServer, type TlsOptions } from 'node:tls';
import type { Frame } from '../../framing/framing';
import { ByteStreamLink, invitationOf, lastWords, streamOf } from '../../transports/byte-stream';
import { KEEP_ALIVE_MILLISECONDS, turnAway } from '../../transports/sockets';
import type { Clients } from '../admission/clients';
import { peerOf } from '../admission/peer';
import { watchHandshakes } from './handshakes';
import { boundUrl, listen, type Listener } from './listener';

const PROBE_MILLISECONDS = 250;

/** Only its first frame shows whether a client is back. A client that is silent for so long is new. */
const FIRST_FRAME_MILLISECONDS = 1000;

/** Where no probe can tell a peer that has left from one that waits, it is given this long. */
const HALF_CLOSED_MILLISECONDS = 2000;

/**
 * While we do not read, or once the client has finished sending, only a write shows whether it is
 * still there. To one that has written and gone, a write draws a reset, which wipes out what is yet
 * to be read. So as long as there may be more, only a client that waits for an answer is probed.
 */
function probeWhileDeaf(socket: Socket, filler: Frame, link: ByteStreamLink): void {
  let timer: NodeJS.Timeout | undefined;
  const probe = (): void => {
    timer = undefined;
    if (!socket.writable || !(socket.isPaused() || socket.readableEnded)) return;
    const { owesAnswers, isResumable } = link.events;
    // A client that resumes would count the filler as a frame.
    if (socket.writableLength === 0 && (socket.readableEnded || owesAnswers) && !isResumable)
      socket.write(filler);
    probeSoon();
  };
  const probeSoon = (): void => void (timer ??= setTimeout(probe, PROBE_MILLISECONDS).unref());
  socket.on('pause', probeSoon).on('end', probeSoon);
}

async function accept(socket: Socket, clients: Clients): Promise<void> {
  // A client that resets is routine, and 'close' follows.
  socket.on('error', () => undefined);
  const place = clients.placeFor(socket, peerOf('tcp', socket, {}, undefined));
  socket.once('close', () => place.leave());
  const refusal = await place.admitConnection(clients.stays !== undefined);
  const { codec } = place;
  if (refusal || !codec) return turnAway(socket, refusal && lastWords(codec, refusal));
  const { filler } = codec.protocol;
  const stream = { ...streamOf(socket), patience: filler ? undefined : HALF_CLOSED_MILLISECONDS };
  const link = new ByteStreamLink(stream, codec);
  const invitation = clients.stays && invitationOf(codec.protocol);
  if (invitation) socket.write(invitation);
  if (clients.stays) clients.stays.awaitReturn({ place, socket: link }, FIRST_FRAME_MILLISECONDS);
  else place.connect(link);
  if (filler) probeWhileDeaf(socket, filler, link);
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
  const onSocket = (socket: Socket): void =>
    void accept(socket, clients).catch(clients.settings.report);
  const { messageTimeout: handshakeTimeout } = clients.settings.limits;
  const server: Server = tls
    ? createTlsServer({ ...options, handshakeTimeout, ...tls }, onSocket)
    : createServer(options, onSocket);
  const endHandshakes = server instanceof TlsServer ? watchHandshakes(server, clients) : undefined;
  await listen(server, url, clients.settings.report);
  return {
    url: boundUrl(url, server),
    stop: () => void server.close(),
    release: () => endHandshakes?.(),
  };
}
