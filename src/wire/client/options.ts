import type { FrontController } from '../../core/dispatch/front-controller';
import type { MessageError } from '../../core/messages/message-error';
import type { Awaitable } from '../../core/messages/thenable';
import type { MakeHandlers } from '../connection/connection';
import type { ProtocolOption } from '../protocol';
import type { CallDefaults, ConnectionStatus } from '../remote-calls';
import type { Client } from './client';

export type Headers = Readonly<Record<string, string>>;

/** An address, or a function that is asked for one at each try. */
export type Address = string | URL | (() => Awaitable<string | URL>);

type Pem = string | Uint8Array | readonly (string | Uint8Array)[];

/** Node's TLS options. Those that are not named here pass too. */
export interface TlsOptions {
  ca?: Pem | undefined;
  cert?: Pem | undefined;
  key?: Pem | undefined;
  servername?: string | undefined;
  [option: string]: unknown;
}

export interface ConnectOptions extends CallDefaults {
  /** The wire format. The default is `jsonRpc()`. */
  protocol?: ProtocolOption | undefined;
  /** Answers the server's calls, and takes its pushes, with its controllers. */
  front?: FrontController | undefined;
  /** Bytes in one message, out or in. The default is 1 MiB, as the server's is. */
  maxMessageBytes?: number | undefined;
  /** For HTTP, and for WebSocket outside a browser. A function is asked at each try. */
  headers?: Headers | (() => Awaitable<Headers>) | undefined;
  /** The WebSocket subprotocols to offer. */
  subprotocols?: readonly string[] | undefined;
  /** Outside a browser: a private `ca`, a client's `cert` and `key`, and the like. */
  tls?: TlsOptions | undefined;
  /** In a browser, over HTTP: sends cookies to a server of another origin too. */
  credentials?: boolean | undefined;
  /** Milliseconds between pings. A server that is silent for two of them is given up. Default: 3,000 where the server offers to resume, and else `false`. */
  pingInterval?: number | false | undefined;
  /** The pauses between tries grow from `delay` (100 ms) to `maxDelay` (10,000 ms). */
  reconnect?: boolean | { delay?: number; maxDelay?: number } | undefined;
  /** `reason` says why the client is not connected. */
  onStatus?: ((status: ConnectionStatus, reason?: MessageError) => unknown) | undefined;
  /** Runs at every connection, the first included. Unless it was `resumed`, it has a new session and no rooms. */
  onConnect?: ((event: { client: Client; resumed: boolean }) => unknown) | undefined;
  /** Receives what a listener, `onConnect` or `onStatus` throws, and warnings. The default prints them. */
  onError?: ((error: unknown) => unknown) | undefined;
  /** For the address `stdio`: the child process that serves. */
  child?: { stdin: object | null; stdout: object | null } | undefined;
}

/** The options, with the defaults that every part needs. */
export interface ClientOptions extends ConnectOptions {
  protocol: ProtocolOption;
  maxMessageBytes: number;
  timeout: number;
  /** Present with a `front`. */
  makeHandlers: MakeHandlers | undefined;
}

export const CONNECT_OPTIONS = [
  'timeout',
  'meta',
  'protocol',
  'front',
  'maxMessageBytes',
  'headers',
  'subprotocols',
  'tls',
  'credentials',
  'pingInterval',
  'reconnect',
  'onStatus',
  'onConnect',
  'onError',
  'child',
] satisfies (keyof ConnectOptions)[];
