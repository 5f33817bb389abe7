import { checkTimeout, DEFAULT_CLOSE_TIMEOUT } from '../../core/deadline';
import { idOf } from '../../core/definition';
import type { CloseOptions } from '../../core/dispatcher';
import { backendOf } from '../../core/backend';
import type { FrontController } from '../../core/front-controller';
import { parseAddress } from '../rpc/address';
import { withLimits } from '../rpc/limit-options';
import { Connections } from './connections';
import { httpTransport } from './http';
import type { Listener } from './listener';
import { openRpcDocument } from './openrpc';
import { DEFAULT_LIMITS, refuseStrayOptions, type ServeOptions } from './options';
import { originCheck } from './origin';
import { listenStdio } from './stdio';
import { listenTcp } from './tcp';
import { listenWeb } from './web-server';
import { webSocketTransport } from './websocket';

export interface Server {
  /** The address, with the port that was really opened. */
  readonly url: string;
  /** Resolves once the server has closed: by `close`, or on stdio when the input has ended. */
  readonly closed: Promise<void>;
  /** Stops intake and sends the outstanding replies. The front controller stays open. */
  close(options?: CloseOptions): Promise<void>;
}

function startListening(
  url: URL,
  connections: Connections,
  options: ServeOptions,
): Promise<Listener> {
  const { server, origins = [] } = options;
  const isWeb = url.protocol !== 'tcp:' && url.protocol !== 'stdio:';
  if (server && !isWeb) throw new TypeError('The option server goes with ws:// and http:// alone.');
  if (!isWeb)
    return url.protocol === 'tcp:' ? listenTcp(url, connections) : listenStdio(connections);
  if (!server && url.protocol.endsWith('s:') && url.protocol !== 'ws:') {
    throw new TypeError(`${url.protocol}// needs TLS: give an https server as the option server.`);
  }
  const transport = url.protocol.startsWith('ws') ? webSocketTransport : httpTransport;
  return listenWeb(
    url,
    transport(connections, originCheck(origins, !!server)),
    connections,
    server,
  );
}

/**
 * Serves a front controller as JSON-RPC 2.0 on `ws://`, `tcp://`, `http://` or `stdio`.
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
  const backend = backendOf(front);
  const url = parseAddress(address, ['ws', 'wss', 'tcp', 'http', 'https', 'stdio']);
  refuseStrayOptions(options);
  const { discover, authenticate } = options;
  const publishable = options.publishable?.map((each) => String(idOf(each)));
  const describe = discover
    ? (): unknown => openRpcDocument(front, discover === true ? {} : discover)
    : undefined;
  const limits = withLimits(DEFAULT_LIMITS, options);
  const connections = new Connections({ backend, limits, describe, publishable }, authenticate);
  const listener = await startListening(url, connections, options);

  let isClosing = false;
  let markClosed: () => void;
  const closed = new Promise<void>((resolve) => (markClosed = resolve));
  const close = async ({ timeout = DEFAULT_CLOSE_TIMEOUT }: CloseOptions = {}): Promise<void> => {
    checkTimeout('timeout', timeout);
    if (isClosing) return closed;
    isClosing = true;
    listener.stop();
    await connections.close(timeout);
    listener.release();
    markClosed();
  };
  void listener.exhausted?.then(() => close());
  return { url: listener.url, closed, close };
}
