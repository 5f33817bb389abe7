// What the client exports in Node and in a browser alike. A page cannot import pigeonhole/server.

export { lengthPrefixed, lines } from '../framing/framing';
export type { Protocol } from '../protocol';
export { envelope } from '../protocols/envelope';
export { jsonRpc } from '../protocols/json-rpc';
export type { ConnectionStatus } from '../remote-calls';
export type { Client } from './client';
export type { ConnectOptions } from './options';
