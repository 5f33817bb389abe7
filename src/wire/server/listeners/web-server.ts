import { createServer, type Server } from 'node:http';
import { createServer as createHttpsServer } from 'node:https';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Server as TlsServer, type TlsOptions } from 'node:tls';
import type { Clients } from '../admission/clients';
import { watchHandshakes } from './handshakes';
import { boundUrl, listen, type Listener } from './listener';
import { route, type WebTransport } from './web-route';

/** Longer than the 60 s for which proxies keep an idle socket, so that they are the ones to close it. */
const IDLE_SOCKET_MILLISECONDS = 75_000;

export function ownServer(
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

export async function listenOnOwn(
  server: Server,
  url: URL,
  transport: WebTransport,
  clients: Clients,
): Promise<Listener> {
  route(server, url.pathname, transport);
  const endHandshakes = server instanceof TlsServer ? watchHandshakes(server, clients) : undefined;
  await listen(server, url, clients.settings.report);
  return {
    url: boundUrl(url, server),
    stop: () => void server.close(),
    async release(): Promise<void> {
      server.closeAllConnections();
      endHandshakes?.();
      // A client in this process must see its sockets close, or it would send its next request down one.
      await nextTurn();
      await nextTurn();
    },
  };
}

/** The user's server stays open. */
export function attachTo(server: Server, url: URL, transport: WebTransport): Listener {
  const release = route(server, url.pathname, transport);
  return { url: boundUrl(url, server), stop: () => undefined, release };
}
