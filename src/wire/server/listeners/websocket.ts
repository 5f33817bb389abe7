import {
  STATUS_CODES,
  type IncomingHttpHeaders,
  type IncomingMessage,
  type Server,
} from 'node:http';
import type { Socket } from 'node:net';
import type { TlsOptions } from 'node:tls';
import { WebSocketServer } from 'ws';
import { show } from '../../../core/messages/id';
import { ASKING_HEADER, RETURNING } from '../../resume-words';
import { KEEP_ALIVE_MILLISECONDS, turnAway } from '../../transports/sockets';
import { NORMAL_CLOSURE, WHY_REFUSED } from '../../transports/websocket-close';
import { WebSocketLink } from '../../transports/websocket-link';
import type { Clients } from '../admission/clients';
import type { OriginCheck } from '../admission/origin';
import { peerOf, targetOf } from '../admission/peer';
import type { Place } from '../admission/place';
import { refusal, type Refusal } from '../admission/refusal';
import type { Listener } from './listener';
import type { WebTransport } from './web-route';
import { attachTo, listenOnOwn, ownServer } from './web-server';

/** How long a client that has said that it is back gets for its first frame. */
const RETURN_MILLISECONDS = 5000;

const OFFERS = 'sec-websocket-protocol';

interface WebSocketOptions {
  server?: Server | undefined;
  tls?: TlsOptions | undefined;
  subprotocols?: readonly string[] | undefined;
  pingInterval?: number | false | undefined;
}

function refuse(socket: Socket, place: Place, refused: Refusal): void {
  const { headers, body } = place.refusalReply(refused);
  const head = [
    `HTTP/1.1 ${refused.status} ${STATUS_CODES[refused.status]}`,
    'connection: close',
    ...Object.entries(headers).map(([name, value]) => `${name}: ${value}`),
  ];
  socket.write(`${head.join('\r\n')}\r\n\r\n`, 'latin1');
  turnAway(socket, body);
}

function offersOf({ headers }: IncomingMessage): string[] {
  return headers[OFFERS]?.split(',').map((name) => name.trim()) ?? [];
}

function isUsers(subprotocol: string): boolean {
  return subprotocol !== WHY_REFUSED && subprotocol !== RETURNING;
}

/** Without our own subprotocols, since `authenticate` may look for a token among them. */
function usersHeaders({ headers }: IncomingMessage): IncomingHttpHeaders {
  const { [OFFERS]: offers, ...others } = headers;
  const all = offers?.split(',') ?? [];
  const users = all.filter((name) => isUsers(name.trim()));
  if (users.length === all.length) return headers;
  return users.length > 0 ? { ...others, [OFFERS]: users.join(',') } : others;
}

function ignore(): void {}

function webSocketTransport(
  clients: Clients,
  checkOrigin: OriginCheck,
  { subprotocols, pingInterval }: WebSocketOptions,
): WebTransport {
  const { limits, report } = clients.settings;
  const { stays } = clients;
  const terms = { limits, isClient: false };
  const choose = (offers: string[]): string | undefined =>
    subprotocols ? subprotocols.find((name) => offers.includes(name)) : offers[0];
  const handshakes = new WebSocketServer({
    noServer: true,
    clientTracking: false,
    maxPayload: limits.maxMessageBytes,
    handleProtocols: (offers) =>
      offers.has(WHY_REFUSED)
        ? WHY_REFUSED
        : (choose([...offers].filter(isUsers)) ?? (offers.has(RETURNING) && RETURNING)),
  });
  const placeFor = (request: IncomingMessage, socket: Socket): Place => {
    // From the upgrade on, Node no longer listens for a socket's errors, and a reset is routine.
    const place = clients.placeFor(
      socket.on('error', ignore),
      peerOf('ws', socket, usersHeaders(request), targetOf(request)),
    );
    socket.on('close', () => place.leave());
    return place;
  };
  const judge = async (place: Place, all: string[]): Promise<Refusal | undefined> => {
    const offers = all.filter(isUsers);
    const [forbidden, chosen] = [checkOrigin(place.peer, place.socket as Socket), choose(offers)];
    if (forbidden) return forbidden;
    if (chosen !== undefined) place.peer.subprotocol = chosen;
    if (chosen !== undefined || offers.length === 0)
      return place.admitConnection(stays !== undefined && all.includes(RETURNING));
    return refusal(
      400,
      `The subprotocol ${show(offers.join(', '))} is not served: ask for ${subprotocols?.join(' or ')}`,
    );
  };
  const connect = (place: Place, link: WebSocketLink, offers: string[]): void => {
    const arrival = { place, socket: link, watched: link };
    if (!stays) place.connect(link, link);
    else if (offers.includes(RETURNING)) stays.awaitReturn(arrival, RETURN_MILLISECONDS);
    else stays.open(arrival, ASKING_HEADER in place.peer.headers);
  };
  const upgrade = async (request: IncomingMessage, socket: Socket, head: Buffer): Promise<void> => {
    const [place, offers] = [placeFor(request, socket), offersOf(request)];
    const refused = await judge(place, offers);
    const isAskingWhy = offers.includes(WHY_REFUSED);
    if (refused && !isAskingWhy) return refuse(socket, place, refused);
    handshakes.handleUpgrade(request, socket, head, (webSocket) => {
      if (!isAskingWhy) {
        // Without pings, only the system finds a client that has vanished.
        if (pingInterval === false) socket.setKeepAlive(true, KEEP_ALIVE_MILLISECONDS);
        return connect(place, new WebSocketLink(webSocket, socket, terms), offers);
      }
      if (refused) webSocket.send(place.refusalReply(refused).body);
      webSocket.on('error', ignore).close(NORMAL_CLOSURE);
      turnAway(socket);
    });
  };

  if (pingInterval !== false) clients.sweepEvery(limits.pingInterval);
  return {
    event: 'upgrade',
    handle: (request, socket: Socket, head: Buffer) =>
      void upgrade(request, socket, head).catch(report),
    notFound: (request, socket: Socket) =>
      refuse(socket, placeFor(request, socket), refusal(404, 'Nothing is served at this path')),
  };
}

export async function listenWebSocket(
  url: URL,
  clients: Clients,
  checkOrigin: OriginCheck,
  options: WebSocketOptions,
): Promise<Listener> {
  const transport = webSocketTransport(clients, checkOrigin, options);
  if (options.server) return attachTo(options.server, url, transport);
  const server = ownServer(clients, options.tls).on('request', (_, response) => {
    response.writeHead(426, { upgrade: 'websocket' }).end('This address takes WebSocket.\n');
  });
  return listenOnOwn(server, url, transport, clients);
}
