import { createServer, type IncomingMessage, type Server } from 'node:http';
import { createServer as createHttpsServer } from 'node:https';
import type { Socket } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Server as TlsServer, type TlsOptions } from 'node:tls';
import { finishesWithin } from '../../../core/deadline';
import type { Clients } from '../admission/clients';
import { targetOf } from '../admission/peer';
import { watchHandshakes } from './handshakes';
import { boundUrl, listen, vacate, type Listener } from './listener';
import { PortCloser } from './port-closer';

type Handler = (request: IncomingMessage, ...rest: never[]) => void;

export interface WebTransport {
  event: 'request' | 'upgrade';
  handle: Handler;
  /** Answers a request for a path that nobody serves. */
  notFound: Handler;
  /** Whether it wants a request for its path. What it leaves goes to the user's own listeners. */
  wants?: (request: IncomingMessage) => boolean;
  /** On a server of our own: no new socket can come. */
  onPortClosed?: () => unknown;
}

/** Longer than the 60 s for which proxies keep an idle socket, so that they are the ones to close it. */
const IDLE_SOCKET_MILLISECONDS = 75_000;

/** How long a closing server's idle sockets stay open, for requests that are already on their way. */
const LINGER_MILLISECONDS = 250;

function ownServer(
  { settings: { limits }, mostSockets }: Clients,
  tls: TlsOptions | undefined,
): Server {
  const options = {
    headersTimeout: limits.messageTimeout,
    requestTimeout: 0, // The transport times a body itself, and answers in its protocol.
    keepAliveTimeout: IDLE_SOCKET_MILLISECONDS,
    connectionsCheckingInterval: Math.min(limits.messageTimeout, 1000),
    noDelay: true,
  };
  const server = tls
    ? createHttpsServer({ ...options, handshakeTimeout: limits.messageTimeout, ...tls })
    : createServer(options);
  server.maxConnections = mostSockets;
  // Idle sockets must not keep new clients out.
  return server.on('drop', () => server.closeIdleConnections());
}

/**
 * Node closes a server's idle sockets along with its port, though a request may be on its way down
 * one. Here each stays open for one more request, whose reply then closes it.
 */
function closingGently(
  server: Server,
  { onPortClosed }: WebTransport,
): Pick<Listener, 'stop' | 'linger'> {
  const socketsClosed = new Promise((resolve) => server.once('close', resolve));
  const port = new PortCloser(server);
  let isUsed = false;
  return {
    async stop(deadline): Promise<void> {
      server.on('request', () => (isUsed = true));
      // `close` calls this.
      server.closeIdleConnections = (): void => undefined;
      await vacate(port.close(deadline));
      onPortClosed?.();
    },
    async linger(timeout): Promise<boolean> {
      await finishesWithin(socketsClosed, Math.min(timeout, LINGER_MILLISECONDS));
      // Timers run ahead of input.
      await nextTurn();
      const wasUsed = isUsed;
      isUsed = false;
      return wasUsed;
    },
  };
}

/**
 * Once a server has a listener for upgrades, Node takes any offer for one, such as the `h2c` or
 * `TLS/1.2` that some clients add to every request. This hands the request back without the offer.
 */
function declineUpgrade(
  server: Server,
  request: IncomingMessage,
  socket: Socket,
  head: Buffer,
): void {
  const { method, url, httpVersion, rawHeaders } = request;
  const fields = rawHeaders.flatMap((name, index) =>
    index % 2 === 1 || /^upgrade$/i.test(name) ? [] : `${name}: ${rawHeaders[index + 1]}\r\n`,
  );
  const text = `${method} ${url} HTTP/${httpVersion}\r\n${fields.join('')}\r\n`;
  socket.unshift(Buffer.concat([Buffer.from(text, 'latin1'), head]));
  server.emit('encrypted' in socket ? 'secureConnection' : 'connection', socket);
}

function pathIn(request: IncomingMessage): string {
  const url = targetOf(request) ?? '';
  const query = url.indexOf('?');
  return query === -1 ? url : url.slice(0, query);
}

/** A final `/*` takes every path below it: an OCPP charging point ends its URL with its own name. */
function isAt(served: string, path: string): boolean {
  return served.endsWith('/*') ? path.startsWith(served.slice(0, -1)) : path === served;
}

/** Puts a transport on the user's server, or on one of its own, at the URL's path. */
export async function listenWeb(
  url: URL,
  transport: WebTransport,
  clients: Clients,
  attached: Server | undefined,
  tls: TlsOptions | undefined,
): Promise<Listener> {
  const server = attached ?? ownServer(clients, tls);
  const { event, handle, notFound, wants } = transport;
  // Node calls every listener, so the user's would answer our requests too unless we stand in front.
  const others = server.listeners(event) as Handler[];
  const { pathname } = url;
  let isServing = true;
  const route: Handler = (request, ...rest) => {
    const offer = event === 'upgrade' ? request.headers.upgrade?.toLowerCase() : undefined;
    const isForeign = offer !== undefined && offer !== 'websocket';
    const isAlone = !attached || (others.length === 0 && server.listenerCount(event) === 1);
    if (offer === 'h2c' || (isForeign && isAlone))
      return declineUpgrade(server, request, ...(rest as unknown as [Socket, Buffer]));
    const isOurs = isServing && !isForeign && isAt(pathname, pathIn(request));
    if (isOurs && (others.length === 0 || (wants?.(request) ?? true))) handle(request, ...rest);
    else if (others.length > 0) for (const other of others) other.call(server, request, ...rest);
    else if (isAlone) notFound(request, ...rest);
  };
  const listener = route as (...parameters: unknown[]) => void;
  server.removeAllListeners(event).on(event, listener);

  if (attached) {
    const release = (): void => {
      isServing = false;
      // If another transport has since stepped in front, we stay behind it and pass everything on.
      if (!server.listeners(event).includes(listener)) return;
      server.off(event, listener);
      for (const other of others) server.on(event, other as typeof listener);
    };
    return { url: boundUrl(url, server), stop: () => undefined, release };
  }
  if (event === 'upgrade') {
    server.on('request', (_, response) => {
      response.writeHead(426, { upgrade: 'websocket' }).end('This address takes WebSocket.\n');
    });
  }
  const endHandshakes = server instanceof TlsServer ? watchHandshakes(server, clients) : undefined;
  await listen(server, url, clients.settings.report);
  return {
    url: boundUrl(url, server),
    ...(event === 'request'
      ? closingGently(server, transport)
      : { stop: () => void server.close() }),
    release: () => {
      server.closeAllConnections();
      endHandshakes?.();
    },
  };
}
