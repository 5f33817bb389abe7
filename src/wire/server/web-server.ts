import { createServer, type IncomingMessage, type Server } from 'node:http';
import type { Connections } from './connections';
import { boundUrl, listen, type Listener } from './listener';
import type { ConnectionRequest } from './options';

type Handler = (request: IncomingMessage, ...rest: never[]) => void;

export interface WebTransport {
  event: 'request' | 'upgrade';
  handle: Handler;
  /** Answers a request for a path that nobody serves. */
  notFound: Handler;
  /** Whether it wants a request for its path. What it leaves goes to the user's own listeners. */
  wants?: (request: IncomingMessage) => boolean;
}

export function connectionRequest(
  transport: 'ws' | 'http',
  request: IncomingMessage,
): ConnectionRequest {
  const { headers, url, socket } = request;
  return { transport, remoteAddress: socket.remoteAddress, headers, url };
}

function ownServer({ limits }: Connections): Server {
  const server = createServer({
    headersTimeout: limits.messageTimeout,
    requestTimeout: 0, // The transport times a body itself, and answers in JSON-RPC.
    connectionsCheckingInterval: Math.min(limits.messageTimeout, 1000),
    noDelay: true,
  });
  // Sockets that have sent no request yet hold no place, so they are bounded here. The margin
  // leaves room to tell a client over the limit why it is refused.
  server.maxConnections = limits.maxConnections * 2 + 100;
  return server;
}

/** Puts a transport on the user's server, or on one of its own, at the URL's path. */
export async function listenWeb(
  url: URL,
  transport: WebTransport,
  connections: Connections,
  attached: Server | undefined,
): Promise<Listener> {
  const server = attached ?? ownServer(connections);
  const { event, handle, notFound, wants } = transport;
  // Node calls every listener, so the user's would answer our requests too unless we stand in front.
  const others = server.listeners(event) as Handler[];
  let isServing = true;
  const route: Handler = (request, ...rest) => {
    const isOurs = isServing && request.url?.split('?')[0] === url.pathname;
    if (isOurs && (others.length === 0 || (wants?.(request) ?? true))) handle(request, ...rest);
    else if (others.length > 0) for (const other of others) other.call(server, request, ...rest);
    else if (server.listenerCount(event) === 1) notFound(request, ...rest);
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
  await listen(server, url, (error) => connections.report(error));
  return {
    url: boundUrl(url, server),
    stop: () => server.close(),
    release: () => server.closeAllConnections(),
  };
}
