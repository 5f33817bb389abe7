import { connectWith, type Client } from './client';
import { FULL_EQUIPMENT } from './full-equipment';
import { dialSocket, dialStdio, dialWebSocket, NODE_HTTP } from './node-dials';
import type { Address, ConnectOptions } from './options';

export * from './portable';

const DIALS = {
  ws: dialWebSocket,
  wss: dialWebSocket,
  tcp: dialSocket,
  tls: dialSocket,
  unix: dialSocket,
  stdio: dialStdio,
};

/**
 * Connects to a server. Rejects with a `MessageError` if the first try fails; after that the client
 * reconnects by itself, and no message runs twice.
 *
 * @example
 * const client = await connect('ws://127.0.0.1:4000');
 * const response = await client.dispatch(Login, credentials);
 */
export function connect(url: Address, options: ConnectOptions = {}): Promise<Client> {
  return connectWith({ ...FULL_EQUIPMENT, dials: DIALS, http: NODE_HTTP }, url, options);
}
