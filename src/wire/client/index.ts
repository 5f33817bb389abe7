import { connectWith, type Client } from './client';
import { httpTransport } from './http-link';
import type { ConnectOptions } from './link';
import { nodeWebSocketTransport } from './node-websocket-link';
import { stdioTransport, tcpTransport } from './stream-link';

export type { ConnectionStatus } from '../rpc/remote-calls';
export type { Client, ConnectOptions };

const TRANSPORTS = {
  ws: nodeWebSocketTransport,
  wss: nodeWebSocketTransport,
  tcp: tcpTransport,
  http: httpTransport,
  https: httpTransport,
  stdio: stdioTransport,
};

/**
 * Connects to a server. Rejects with a `MessageError` if the first try fails; after that the client
 * reconnects by itself, and never sends a message twice.
 *
 * @example
 * const client = await connect('ws://127.0.0.1:4000');
 * const response = await client.dispatch(Login, credentials);
 */
export function connect(url: string | URL, options: ConnectOptions = {}): Promise<Client> {
  return connectWith(TRANSPORTS, url, options);
}
