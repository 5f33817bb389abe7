import { STATUS_CODES, type IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import { WebSocketServer } from 'ws';
import { show } from '../../core/messages/id';
import { expectedError } from '../../core/messages/message-error';
import type { Clients } from '../server/clients';
import type { OriginCheck } from '../server/origin';
import { peerOf } from '../server/peer';
import { refusal, type Place, type Refusal } from '../server/place';
import { endSocket } from './sockets';
import type { WebTransport } from './web-server';
import { NORMAL_CLOSURE, WHY_REFUSED } from './websocket-close';
import { WebSocketLink } from './websocket-link';

function refuse(socket: Socket, place: Place, { status, error }: Refusal): void {
  const { body, type } = place.refusalBody(error);
  const head = [
    `HTTP/1.1 ${status} ${STATUS_CODES[status]}`,
    'Connection: close',
    `Content-Type: ${type}`,
    `Content-Length: ${Buffer.byteLength(body)}`,
  ];
  socket.write(`${head.join('\r\n')}\r\n\r\n`);
  endSocket(socket, body);
}

function offersOf({ headers }: IncomingMessage): string[] {
  return headers['sec-websocket-protocol']?.split(',').map((name) => name.trim()) ?? [];
}

function ignore(): void {}

export function webSocketTransport(
  clients: Clients,
  checkOrigin: OriginCheck,
  subprotocols: readonly string[] | undefined,
): WebTransport {
  const choose = (offers: string[]): string | undefined =>
    subprotocols ? subprotocols.find((name) => offers.includes(name)) : offers[0];
  const handshakes = new WebSocketServer({
    noServer: true,
    clientTracking: false,
    maxPayload: clients.limits.maxMessageBytes,
    handleProtocols: (offers) =>
      offers.has(WHY_REFUSED) ? WHY_REFUSED : (choose([...offers]) ?? false),
  });
  const placeFor = (request: IncomingMessage, socket: Socket): Place => {
    // From the upgrade on, Node no longer listens for a socket's errors, and a reset is routine.
    const place = clients.placeFor(
      socket.on('error', ignore),
      peerOf('ws', socket, request.headers, request.url),
    );
    socket.on('close', () => place.leave());
    return place;
  };
  const judge = async (place: Place, offers: string[]): Promise<Refusal | undefined> => {
    const [forbidden, chosen] = [checkOrigin(place.peer, place.socket as Socket), choose(offers)];
    if (forbidden) return { status: 403, error: forbidden };
    if (chosen !== undefined) place.peer.subprotocol = chosen;
    if (chosen !== undefined || offers.length === 0) return place.admit();
    return refusal(
      400,
      `The subprotocol ${show(offers.join(', '))} is not served: ask for ${subprotocols?.join(' or ')}`,
    );
  };
  const upgrade = async (request: IncomingMessage, socket: Socket, head: Buffer): Promise<void> => {
    const [place, offers] = [placeFor(request, socket), offersOf(request)];
    const refused = await judge(
      place,
      offers.filter((name) => name !== WHY_REFUSED),
    );
    const isAskingWhy = offers.includes(WHY_REFUSED);
    if (refused && !isAskingWhy) return refuse(socket, place, refused);
    handshakes.handleUpgrade(request, socket, head, (webSocket) => {
      if (!isAskingWhy) return place.connect(new WebSocketLink(webSocket, socket, false));
      if (refused) webSocket.send(place.refusalBody(refused.error).body);
      webSocket.on('error', ignore).close(NORMAL_CLOSURE);
      endSocket(socket);
    });
  };

  clients.every(clients.limits.pingInterval, ({ connection }) => {
    const link = connection?.link as WebSocketLink | undefined;
    if (!connection || !link || connection.isClosed) return;
    // While we do not read, we cannot see an answer.
    if (!link.isAlive && link.isReading) {
      link.destroy();
      return connection.onClosed(expectedError('TIMEOUT', 'The client did not answer a ping'));
    }
    link.isAlive = !link.isReading;
    link.ping();
  });
  return {
    event: 'upgrade',
    handle: (request, socket: Socket, head: Buffer) =>
      void upgrade(request, socket, head).catch(clients.report),
    notFound: (request, socket: Socket) =>
      refuse(socket, placeFor(request, socket), refusal(404, 'Nothing is served at this path')),
  };
}
