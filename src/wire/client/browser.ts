import { dialBrowserWebSocket } from './browser-websocket';
import { connectWith, type Client } from './client';
import type { Address, ConnectOptions } from './options';
import { postByFetch } from './poster';

export * from './portable';

const DIALS = {
  ws: dialBrowserWebSocket,
  wss: dialBrowserWebSocket,
};

/** Connects to a server over WebSocket or HTTP. */
export async function connect(url: Address, options: ConnectOptions = {}): Promise<Client> {
  if (options.tls)
    throw new TypeError('A browser chooses its own certificates: leave out the option tls.');
  return connectWith({ dials: DIALS, http: { post: postByFetch } }, url, options);
}
