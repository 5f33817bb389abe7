import type { NodeConnectionOptions } from '@nats-io/transport-node';
import { WORK_DEFAULTS } from '../../core/jobs/worker';
import { show } from '../../core/messages/id';
import { checkOptions } from '../../core/options';

const CLIENT_OPTIONS = Object.keys({
  authenticator: 0,
  debug: 0,
  ignoreAuthErrorAbort: 0,
  ignoreClusterUpdates: 0,
  inboxPrefix: 0,
  maxPingOut: 0,
  maxReconnectAttempts: 0,
  name: 0,
  noAsyncTraces: 0,
  noEcho: 0,
  noRandomize: 0,
  pass: 0,
  pedantic: 0,
  pingInterval: 0,
  port: 0,
  reconnect: 0,
  reconnectDelayHandler: 0,
  reconnectJitter: 0,
  reconnectJitterTLS: 0,
  reconnectTimeWait: 0,
  reconnectToServer: 0,
  resolve: 0,
  servers: 0,
  timeout: 0,
  tls: 0,
  token: 0,
  user: 0,
  verbose: 0,
  waitOnFirstConnect: 0,
} satisfies Record<keyof NodeConnectionOptions, 0>);

/** One object often serves a worker and a client, so each side takes the other's options too. */
const OPTIONS = [
  ...['connection', 'prefix', 'onStatus', 'durable'],
  ...['service', 'broadcast', 'maxInFlight', 'maxStreams', 'maxDepth'],
  ...['meta', 'onError'],
  ...CLIENT_OPTIONS,
];

const STREAM_OPTIONS = ['replicas', 'maxBytes', 'domain'];
const DURABLE_OPTIONS = [...Object.keys(WORK_DEFAULTS), ...STREAM_OPTIONS];

export function checkNatsStoreOptions(options: object, report: (error: unknown) => void): void {
  checkOptions(
    'natsStore',
    options,
    ['connection', 'prefix', 'onStatus', ...STREAM_OPTIONS, ...CLIENT_OPTIONS],
    report,
  );
}

export function checkNatsOptions(
  owner: string,
  options: object & { durable?: unknown },
  report: (error: unknown) => void,
): void {
  checkOptions(owner, options, OPTIONS, report);
  const { durable } = options;
  if (!durable || durable === true) return;
  if (typeof durable !== 'object')
    throw new TypeError(`durable is ${show(durable)}: give true, or an object of options.`);
  checkOptions('durable', durable, DURABLE_OPTIONS, report);
}
