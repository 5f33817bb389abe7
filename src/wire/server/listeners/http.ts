import type { IncomingMessage, ServerResponse } from 'node:http';
import { peerOf, targetOf } from '../admission/peer';
import { refusal } from '../admission/refusal';
import { HttpExchange, type HttpSettings } from '../http/exchange';
import { NodePort } from '../http/node-port';
import type { WebTransport } from './web-server';

export function httpTransport(settings: HttpSettings, isOwnServer: boolean): WebTransport {
  const { clients } = settings;
  let isPortClosed = false;
  let markPortClosed!: () => void;
  const portClosed = new Promise<void>((resolve) => (markPortClosed = resolve));
  const host = {
    report: clients.settings.report,
    // A proxy opens a new socket for each that is closed, which must not meet a port that is just closing.
    closesSockets: () => (isOwnServer ? isPortClosed : clients.isClosing),
  };
  const exchangeFor = (request: IncomingMessage, response: ServerResponse): HttpExchange => {
    const peer = peerOf('http', request.socket, request.headers, targetOf(request));
    return new HttpExchange(settings, peer, new NodePort(host, request, response));
  };
  return {
    event: 'request',
    onPortClosed: () => ((isPortClosed = true), markPortClosed()),
    wants: ({ method }) => method === 'POST' || method === 'OPTIONS',
    handle(request, response: ServerResponse): void {
      // A socket that was kept alive gets one last request served: its client could not know of the close.
      const isExpected = isOwnServer && clients.isClosing && request.socket.bytesWritten > 0;
      const exchange = exchangeFor(request, response);
      if (!isOwnServer || !clients.isClosing || isExpected || isPortClosed)
        return exchange.serve(request.method, request.socket, isExpected);
      // A client that is refused tries again at once, and would bring a new socket to the closing port.
      void portClosed.then(() => exchange.serve(request.method, request.socket));
    },
    notFound: (request, response: ServerResponse) =>
      exchangeFor(request, response).refuse(refusal(404, 'Nothing is served at this path')),
  };
}
