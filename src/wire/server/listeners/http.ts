import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import type { TlsOptions } from 'node:tls';
import { peerOf, targetOf } from '../admission/peer';
import { refusal } from '../admission/refusal';
import { HttpExchange, type HttpSettings } from '../http/exchange';
import { NodePort } from '../http/node-port';
import { GentleClose } from './gentle-close';
import type { Listener } from './listener';
import type { WebTransport } from './web-route';
import { attachTo, listenOnOwn, ownServer } from './web-server';

/** `gentle` is there on a server of our own. */
function httpTransport(settings: HttpSettings, gentle?: GentleClose): WebTransport {
  const { clients } = settings;
  const { backend, report } = clients.settings;
  const host = {
    report,
    // A proxy opens a new socket for each that is closed, which must not meet a port that is just closing.
    closesSockets: () => gentle?.isPortClosed ?? clients.isClosing,
  };
  const exchangeFor = (request: IncomingMessage, response: ServerResponse): HttpExchange => {
    gentle?.noteRequest();
    const peer = peerOf('http', request.socket, request.headers, targetOf(request));
    return new HttpExchange(settings, peer, new NodePort(host, request, response));
  };
  return {
    event: 'request',
    wants: ({ method }) => method === 'POST' || method === 'OPTIONS',
    handle(request, response: ServerResponse): void {
      const [exchange, { method, socket }] = [exchangeFor(request, response), request];
      if (!gentle || !clients.isClosing) return exchange.serve(method, socket);
      // A front controller that is closing too could only fail it, and a refusal lets it go elsewhere.
      gentle.sort(socket, (isServed) => exchange.serve(method, socket, isServed && backend.isOpen));
    },
    notFound: (request, response: ServerResponse) =>
      exchangeFor(request, response).refuse(refusal(404, 'Nothing is served at this path')),
  };
}

export async function listenHttp(
  url: URL,
  settings: HttpSettings,
  options: { server?: Server | undefined; tls?: TlsOptions | undefined },
): Promise<Listener> {
  if (options.server) return attachTo(options.server, url, httpTransport(settings));
  const server = ownServer(settings.clients, options.tls);
  const gentle = new GentleClose(server);
  return {
    ...(await listenOnOwn(server, url, httpTransport(settings, gentle), settings.clients)),
    stop: (deadline) => gentle.stop(deadline),
    linger: (deadline, drain) => gentle.linger(deadline, drain),
  };
}
