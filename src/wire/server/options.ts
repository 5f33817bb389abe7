import type { IncomingHttpHeaders, Server as HttpServer } from 'node:http';
import type { Server as HttpsServer } from 'node:https';
import type { Target } from '../../core/definition';
import { show } from '../../core/id';
import type { Awaitable } from '../../core/thenable';
import { DEFAULT_DEPTH, DEFAULT_MESSAGE_BYTES, type Optional } from '../rpc/limit-options';

/** What is known of a client before its first message. */
export interface ConnectionRequest {
  transport: 'ws' | 'tcp' | 'http' | 'stdio';
  remoteAddress: string | undefined;
  /** Empty on TCP and stdio. */
  headers: IncomingHttpHeaders;
  /** The path and query, on WebSocket and HTTP. */
  url: string | undefined;
}

export interface Limits {
  /** Bytes in one message, in or out. Default: 1 MiB. */
  maxMessageBytes: number;
  /** Levels of nesting in a payload. Default: 64. */
  maxDepth: number;
  /** Messages in one batch. Default: 100. */
  maxBatch: number;
  /** Messages of one connection that run at once. Default: 256. */
  maxInFlight: number;
  /** A push to a client that has more than this to read cuts it off. Default: 16 MiB. */
  maxUnsentBytes: number;
  /** Connections at once; on HTTP, requests. Default: 10,000. */
  maxConnections: number;
  /** Milliseconds for a message to arrive whole, and for a client to read. Default: 30,000. */
  messageTimeout: number;
  /** Milliseconds between WebSocket pings. A peer has as long to answer. Default: 30,000. */
  pingInterval: number;
}

export const DEFAULT_LIMITS: Limits = {
  maxMessageBytes: DEFAULT_MESSAGE_BYTES,
  maxDepth: DEFAULT_DEPTH,
  maxBatch: 100,
  maxInFlight: 256,
  maxUnsentBytes: 16 * 1024 * 1024,
  maxConnections: 10_000,
  messageTimeout: 30_000,
  pingInterval: 30_000,
};

export interface ServeOptions extends Optional<Limits> {
  /**
   * Runs before a connection's first message. The fields of the object that it returns become
   * `context.session`. It refuses with `false`, nothing, a `failure(...)` or a `MessageError`.
   */
  authenticate?:
    ((request: ConnectionRequest) => Awaitable<object | boolean | null | undefined>) | undefined;
  /** Attaches WebSocket or HTTP to a server of yours, at the URL's path. This is how to get TLS. */
  server?: HttpServer | HttpsServer | undefined;
  /** The origins of other sites' pages that may connect, or `'*'` for all. */
  origins?: readonly string[] | undefined;
  /** The events that clients may publish. Without it, they may publish any. */
  publishable?: readonly Target[] | undefined;
  /** Answers `rpc.discover` with an OpenRPC document. */
  discover?: boolean | { title?: string; version?: string } | undefined;
}

const OTHER_OPTIONS = [
  'authenticate',
  'server',
  'origins',
  'publishable',
  'discover',
] satisfies (keyof ServeOptions)[];

/** A misspelt `authenticate` would leave the server open. */
export function refuseStrayOptions(options: ServeOptions): void {
  const known = [...OTHER_OPTIONS, ...Object.keys(DEFAULT_LIMITS)];
  const stray = Object.keys(options).find((name) => !known.includes(name));
  if (stray === undefined) return;
  throw new TypeError(`serve has no option ${show(stray)}: the options are ${known.join(', ')}.`);
}
