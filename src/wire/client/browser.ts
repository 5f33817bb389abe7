import { connectWith, type Client } from './client';
import { httpTransport } from './http-link';
import type { ConnectOptions, Transport } from './link';
import { webSocketLink, type StandardWebSocket } from './websocket-link';

export type { ConnectionStatus } from '../rpc/remote-calls';
export type { Client, ConnectOptions };

declare const WebSocket: new (url: string) => StandardWebSocket;

const webSocketTransport: Transport = {
  canPush: true,
  canReconnect: true,
  open(url, { headers }, events) {
    if (headers)
      throw new TypeError('a browser sends no headers on a WebSocket: use the query or a cookie');
    return webSocketLink(new WebSocket(url.href), events);
  },
};

const TRANSPORTS = {
  ws: webSocketTransport,
  wss: webSocketTransport,
  http: httpTransport,
  https: httpTransport,
};

/** Connects to a server over WebSocket or HTTP. */
export function connect(url: string | URL, options: ConnectOptions = {}): Promise<Client> {
  return connectWith(TRANSPORTS, url, options);
}
