import { dialBrowserWebSocket } from './browser-websocket';
import { connectWith, type Client } from './client';
import { dialHttp, postByFetch } from './http';
import type { Address, ConnectOptions } from './options';

export * from './portable';

const DIALS = {
  ws: dialBrowserWebSocket,
  wss: dialBrowserWebSocket,
  http: dialHttp(postByFetch),
  https: dialHttp(postByFetch),
};

/** Connects to a server over WebSocket or HTTP. */
export async function connect(url: Address, options: ConnectOptions = {}): Promise<Client> {
  if (options.tls)
    throw new TypeError('A browser chooses its own certificates: leave out the option tls.');
  return connectWith(DIALS, url, options);
}
