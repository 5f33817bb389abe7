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

/** `close` is there on a server of our own. */
function httpTransport(settings: HttpSettings, close?: GentleClose): WebTransport {
  const { clients } = settings;
  const host = {
    report: clients.settings.report,
    // A proxy opens a new socket for each that is closed, which must not meet a port that is just closing.
    closesSockets: () => close?.isPortClosed ?? clients.isClosing,
  };
  const exchangeFor = (request: IncomingMessage, response: ServerResponse): HttpExchange => {
    const peer = peerOf('http', request.socket, request.headers, targetOf(request));
    return new HttpExchange(settings, peer, new NodePort(host, request, response));
  };
  return {
    event: 'request',
    wants: ({ method }) => method === 'POST' || method === 'OPTIONS',
    handle(request, response: ServerResponse): void {
      const [exchange, { method, socket }] = [exchangeFor(request, response), request];
      if (!close || !clients.isClosing) exchange.serve(method, socket);
      // A socket that was kept alive gets one last request served: its client could not know of the close.
      else if (socket.bytesWritten > 0) exchange.serve(method, socket, true);
      // A client that is refused tries again at once, and would bring a new socket to the closing port.
      else close.whenPortClosed(() => exchange.serve(method, socket));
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
  const close = new GentleClose(server);
  return {
    ...(await listenOnOwn(server, url, httpTransport(settings, close), settings.clients)),
    stop: (deadline) => close.stop(deadline),
    linger: (deadline, drain) => close.linger(deadline, drain),
  };
}
