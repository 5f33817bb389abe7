import type { IncomingMessage, Server } from 'node:http';
import type { Socket } from 'node:net';
import { targetOf } from '../admission/peer';

type Handler = (request: IncomingMessage, ...rest: never[]) => void;

export interface WebTransport {
  event: 'request' | 'upgrade';
  handle: Handler;
  /** Answers a request for a path that nobody serves. */
  notFound: Handler;
  /** Whether it wants a request for its path. What it leaves goes to the user's own listeners. */
  wants?: (request: IncomingMessage) => boolean;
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

/** Puts a transport at a path of a server, ahead of its other listeners. Returns a function that takes it off. */
export function route(
  server: Server,
  path: string,
  { event, handle, notFound, wants }: WebTransport,
): () => void {
  // Node calls every listener, so the user's would answer our requests too unless we stand in front.
  const others = server.listeners(event) as Handler[];
  let isServing = true;
  const choose: Handler = (request, ...rest) => {
    const offer = event === 'upgrade' ? request.headers.upgrade?.toLowerCase() : undefined;
    const isForeign = offer !== undefined && offer !== 'websocket';
    const isAlone = others.length === 0 && server.listenerCount(event) === 1;
    if (offer === 'h2c' || (isForeign && isAlone))
      return declineUpgrade(server, request, ...(rest as unknown as [Socket, Buffer]));
    const isOurs = isServing && !isForeign && isAt(path, pathIn(request));
    if (isOurs && (others.length === 0 || (wants?.(request) ?? true))) handle(request, ...rest);
    else if (others.length > 0) for (const other of others) other.call(server, request, ...rest);
    else if (isAlone) notFound(request, ...rest);
  };
  const listener = choose as (...parameters: unknown[]) => void;
  server.removeAllListeners(event).on(event, listener);
  return () => {
    isServing = false;
    // If another transport has since stepped in front, we stay behind it and pass everything on.
    if (!server.listeners(event).includes(listener)) return;
    server.off(event, listener);
    for (const other of others) server.on(event, other as typeof listener);
  };
}
