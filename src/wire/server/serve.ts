import type { IncomingMessage, ServerResponse } from 'node:http';
import type { FrontController } from '../../core/dispatch/front-controller';
import { warning } from '../../core/report';
import { parseAddress, transportOf } from '../address';
import { MOST_WORD_BYTES } from '../resume-words';
import { Clients } from './admission/clients';
import { originCheck } from './admission/origin';
import { closable, type Closable } from './closable';
import { httpSettings, type HttpSettings } from './http/exchange';
import { handleFetch } from './http/fetch-port';
import { handleRequest } from './http/node-port';
import { listenHttp } from './listeners/http';
import type { Listener } from './listeners/listener';
import { listenStdio } from './listeners/stdio';
import { listenTcp } from './listeners/tcp';
import { listenWebSocket } from './listeners/websocket';
import {
  HANDLER_OPTIONS,
  SERVE_OPTIONS,
  settingsOf,
  type HandlerOptions,
  type ServeOptions,
} from './options';

export interface Server extends Closable {
  /** The address, with the port that was really opened. */
  readonly url: string;
}

const SCHEMES = ['ws', 'wss', 'tcp', 'tls', 'http', 'https', 'unix', 'stdio'];

function refuseMisfits(url: URL, { server, tls, subprotocols, resume }: ServeOptions): void {
  const transport = transportOf(url);
  const isSecure = ['wss:', 'https:', 'tls:'].includes(url.protocol);
  if (server && transport !== 'ws' && transport !== 'http') {
    throw new TypeError('The option server goes with ws:// and http:// alone.');
  }
  if (
    server &&
    (typeof server === 'function' ||
      typeof server.listeners !== 'function' ||
      !('address' in server))
  ) {
    const remedy = "give what app.listen() or createServer(app) returns, or Fastify's app.server";
    throw new TypeError(`The option server takes an http.Server, not an app: ${remedy}.`);
  }
  if (subprotocols && transport !== 'ws')
    throw new TypeError('The option subprotocols goes with ws:// alone.');
  if (resume && transport !== 'ws' && transport !== 'tcp')
    throw new TypeError(
      `The option resume goes with WebSocket and TCP, and not with ${transport}.`,
    );
  const hasKey =
    tls?.key ?? tls?.pfx ?? tls?.SNICallback ?? tls?.pskCallback ?? tls?.privateKeyEngine;
  if (isSecure && !server && !hasKey) {
    throw new TypeError(`${url.protocol}// needs TLS: give the option tls, with a key and a cert.`);
  }
  if (tls && (server || !(isSecure || url.protocol === 'tcp:'))) {
    throw new TypeError(
      'The option tls goes with tls://, wss:// and https://, and not with a server of yours.',
    );
  }
}

function startListening(url: URL, clients: Clients, options: ServeOptions): Promise<Listener> {
  const { server, tls, origins = [], credentials = false } = options;
  const transport = transportOf(url);
  if (transport === 'stdio') return listenStdio(clients);
  if (transport === 'tcp') return listenTcp(url, clients, tls);
  const checkOrigin = originCheck(origins, !!server, clients.settings);
  if (transport === 'ws') return listenWebSocket(url, clients, checkOrigin, options);
  return listenHttp(url, httpSettings(clients, checkOrigin, credentials), options);
}

/**
 * Serves a front controller on `ws://`, `tcp://`, `http://`, their TLS kin, `unix://` or `stdio`.
 * Port 0 picks a free port, and the default host is loopback.
 *
 * @example
 * const server = await serve(front, 'ws://127.0.0.1:4000');
 */
export async function serve(
  front: FrontController,
  address: string | URL,
  options: ServeOptions = {},
): Promise<Server> {
  const url = parseAddress(address, SCHEMES);
  const clients = new Clients(settingsOf('serve', front, options, SERVE_OPTIONS, transportOf(url)));
  refuseMisfits(url, options);
  const { resume, protocol, report, limits } = clients.settings;
  if (resume && limits.maxMessageBytes < MOST_WORD_BYTES)
    throw new RangeError(
      `The option resume needs a maxMessageBytes of ${MOST_WORD_BYTES} or more.`,
    );
  if (resume && typeof protocol !== 'function' && !protocol.resumeWords)
    report(
      warning('Only jsonRpc() and messagePack() can resume, so the option resume does nothing.'),
    );
  const listener = await startListening(url, clients, options);
  const server = { url: listener.url, ...closable(clients, listener) };
  void listener.exhausted?.then(() => server.close());
  return server;
}

function handlerSettings(
  owner: string,
  front: FrontController,
  options: HandlerOptions,
): HttpSettings {
  const clients = new Clients(settingsOf(owner, front, options, HANDLER_OPTIONS, 'http'));
  return httpSettings(
    clients,
    originCheck(options.origins ?? [], true, clients.settings),
    options.credentials ?? false,
  );
}

/**
 * Serves HTTP as a route of Express or its like, so that the app's own middleware runs first.
 *
 * @example
 * app.post('/rpc', requestListener(front));
 */
export function requestListener(
  front: FrontController,
  options: HandlerOptions = {},
): ((request: IncomingMessage, response: ServerResponse) => void) & Closable {
  const settings = handlerSettings('requestListener', front, options);
  const listener = (request: IncomingMessage, response: ServerResponse): void =>
    handleRequest(settings, request, response);
  return Object.assign(listener, closable(settings.clients));
}

/**
 * Serves HTTP as a route of a framework that speaks in `Request` and `Response`.
 *
 * @example
 * export const POST = fetchHandler(front);
 */
export function fetchHandler(
  front: FrontController,
  options: HandlerOptions = {},
): ((request: Request) => Promise<Response>) & Closable {
  const settings = handlerSettings('fetchHandler', front, options);
  return Object.assign(
    (request: Request) => handleFetch(settings, request),
    closable(settings.clients),
  );
}
