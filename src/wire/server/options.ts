import type { Server as HttpServer } from 'node:http';
import type { Server as HttpsServer } from 'node:https';
import type { TlsOptions } from 'node:tls';
import { getHeapStatistics } from 'node:v8';
import { LONGEST_DELAY } from '../../core/deadline';
import { backendOf } from '../../core/dispatch/backend';
import type { FrontController } from '../../core/dispatch/front-controller';
import { idOf, type Target } from '../../core/messages/definition';
import { show } from '../../core/messages/id';
import { checkOptions, type Optional } from '../../core/options';
import { throttled } from '../../core/report';
import { CONNECTION_LIMITS, withLimits } from '../limits';
import type { Peer, ProtocolOption } from '../protocol';
import { checkedOption } from '../protocols/choose';
import { jsonRpc } from '../protocols/json-rpc';
import type { Authenticate } from './admission/authenticate';
import type { ConnectionRequest } from './admission/peer';
import type { Limits, ServerSettings } from './admission/settings';
import { openRpcDocument } from './openrpc';

export const DEFAULT_LIMITS = {
  ...CONNECTION_LIMITS,
  maxConnections: 10_000,
  pingInterval: 30_000,
};

/** The options of `requestListener` and `fetchHandler`. */
export interface HandlerOptions extends Optional<Omit<Limits, 'pingInterval'>> {
  /** Milliseconds between WebSocket pings, or `false` for none. A peer has as long to answer. Default: 30,000. */
  pingInterval?: number | false | undefined;
  /** The wire format, or a function that makes one for each connection. The default is `jsonRpc()`. */
  protocol?: ProtocolOption<ConnectionRequest> | undefined;
  /**
   * Runs before a connection's first message. The fields of the object that it returns become
   * `context.session`. It refuses with `false`, nothing, a `failure(...)` or a `MessageError`.
   */
  authenticate?: Authenticate | undefined;
  /** Runs each connection's messages one at a time, as sent. */
  ordered?: boolean | undefined;
  /** The origins of other sites' pages that may connect, or `'*'` for all. */
  origins?: readonly string[] | undefined;
  /** Lets the pages of those origins send their cookies over HTTP. */
  credentials?: boolean | undefined;
  /** The events that clients may publish. Without it, they may publish any. */
  publishable?: readonly Target[] | undefined;
  /** Answers `rpc.discover` with an OpenRPC document. */
  discover?: boolean | { title?: string; version?: string } | undefined;
}

export interface ServeOptions extends HandlerOptions {
  /** Attaches WebSocket or HTTP to a server of yours, at the URL's path. */
  server?: HttpServer | HttpsServer | undefined;
  /** The key, the certificate and Node's other TLS options, for `tls://`, `wss://` and `https://`. */
  tls?: TlsOptions | undefined;
  /** The WebSocket subprotocols that are served, the preferred one first. */
  subprotocols?: readonly string[] | undefined;
  /** On WebSocket and TCP: the milliseconds for which our client's connection outlasts its socket. */
  resume?: number | undefined;
}

export const HANDLER_OPTIONS = [
  ...([
    'protocol',
    'authenticate',
    'ordered',
    'origins',
    'credentials',
    'publishable',
    'discover',
    'maxTotalBytes',
  ] satisfies (keyof HandlerOptions)[]),
  ...Object.keys(DEFAULT_LIMITS),
];

export const SERVE_OPTIONS = [...HANDLER_OPTIONS, 'server', 'tls', 'subprotocols', 'resume'];

const KINDS: Record<string, [test: (value: unknown) => boolean, wanted: string]> = {
  authenticate: [
    (value) => typeof value === 'function',
    'a function, or leave it out to let everyone in',
  ],
  ordered: [(value) => typeof value === 'boolean', 'true or false'],
  credentials: [(value) => typeof value === 'boolean', 'true or false'],
  resume: [
    (value) => Number.isInteger(value) && Number(value) > 0 && Number(value) <= LONGEST_DELAY,
    'whole milliseconds, such as 30_000, or leave it out',
  ],
  origins: [Array.isArray, 'a list'],
  subprotocols: [Array.isArray, 'a list'],
};

/** Refuses every unknown option: a misspelt `authenticate` would leave the server open. */
export function settingsOf(
  owner: string,
  front: FrontController,
  options: ServeOptions,
  known: string[],
  transport: Peer['transport'],
): ServerSettings {
  const backend = backendOf(front);
  checkOptions(owner, options, known, () => {
    const stray = Object.keys(options).find((name) => !known.includes(name));
    throw new TypeError(
      `${owner} has no option ${show(stray)}: the options are ${known.join(', ')}.`,
    );
  });
  for (const [name, [fits, wanted]] of Object.entries(KINDS)) {
    const value = options[name as keyof ServeOptions];
    if (value !== undefined && !fits(value))
      throw new TypeError(`${name} is ${show(value)}: give ${wanted}.`);
  }
  if (options.credentials && options.origins?.includes('*')) {
    throw new TypeError(
      "With credentials, any site could act as your users: list the origins in place of '*'.",
    );
  }
  const { discover, authenticate, protocol = jsonRpc() } = options;
  if (typeof discover === 'object') checkOptions('discover', discover, ['title', 'version']);
  const { pingInterval } = options;
  const maxTotalBytes = Math.floor(getHeapStatistics().heap_size_limit / 4);
  return {
    backend,
    timeout: 30_000,
    report: backend.report,
    warn: throttled(backend.report),
    limits: withLimits(
      { ...DEFAULT_LIMITS, maxTotalBytes },
      { ...options, pingInterval: pingInterval === false ? undefined : pingInterval },
    ),
    protocol: checkedOption(protocol, transport),
    authenticate,
    resume: options.resume,
    isOrdered: options.ordered === true,
    publishable: options.publishable?.map((each) => String(idOf(each))),
    describe: discover
      ? (): unknown => openRpcDocument(front, discover === true ? {} : discover)
      : undefined,
  };
}
