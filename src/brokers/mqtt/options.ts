import type { ConnectionOptions } from 'node:tls';
import type { Target } from '../../core/messages/definition';
import { show } from '../../core/messages/id';
import { checkOptions, type Optional } from '../../core/options';
import { warning, type Report } from '../../core/report';
import { DEFAULT_DEPTH, DEFAULT_MESSAGE_BYTES, withLimits } from '../../wire/limits';
import type { ConnectionStatus } from '../../wire/remote-calls';
import { isSendable } from './filters';

interface Limits {
  /** Messages that this worker runs at once. Default: 256. */
  maxInFlight: number;
  /** Bytes in a payload or an answer. Default: 1 MiB. */
  maxMessageBytes: number;
  /** Levels of nesting in a JSON payload. Default: 64. */
  maxDepth: number;
  /** The silence after which either end checks on the other. Default: 60,000. */
  keepAlive: number;
  /** The wait for the broker to accept a connection or a subscription. Default: 10,000. */
  connectTimeout: number;
  /** The pause before a connection or a subscription is tried again. Default: 1,000. */
  reconnectDelay: number;
}

export interface ServeMqttOptions extends Optional<Limits> {
  /** `mqtt://host:port` or `mqtts://host:port`, with `user:password@` if need be. */
  url: string;
  /** The id or definition for each topic. `{name}` matches one level, and arrives in `meta`. */
  topics: Readonly<Record<string, Target>>;
  /** Workers with one `share` split the messages between them. */
  share?: string | undefined;
  /** Makes the broker keep this worker's messages while it is away. Each worker needs its own. */
  clientId?: string | undefined;
  /** How long an MQTT 5 broker keeps them. Default: `Infinity`. */
  sessionExpiry?: number | undefined;
  /** Default: 1, at least once. */
  qos?: 0 | 1 | undefined;
  /** 4 is MQTT 3.1.1. Default: 5. */
  protocolVersion?: 4 | 5 | undefined;
  username?: string | undefined;
  password?: string | undefined;
  /** Node's TLS options, such as `ca`, `cert` and `key`. */
  tls?: ConnectionOptions | undefined;
  /** Turns a message's bytes into its payload. Default: reads JSON. */
  decode?: ((bytes: Buffer, meta: Readonly<Record<string, string>>) => unknown) | undefined;
  /** Filters that a response topic must match. Default: `['#']`. */
  responseTopics?: readonly string[] | undefined;
  onStatus?: ((status: ConnectionStatus) => unknown) | undefined;
}

const DEFAULT_LIMITS: Limits = {
  maxInFlight: 256,
  maxMessageBytes: DEFAULT_MESSAGE_BYTES,
  maxDepth: DEFAULT_DEPTH,
  keepAlive: 60_000,
  connectTimeout: 10_000,
  reconnectDelay: 1000,
};

const TYPES = {
  share: 'string',
  clientId: 'string',
  sessionExpiry: 'number',
  username: 'string',
  password: 'string',
  tls: 'object',
  decode: 'function',
  onStatus: 'function',
} as const;

const NAMES = [
  ...['url', 'topics', 'responseTopics', 'qos', 'protocolVersion'],
  ...Object.keys({ ...TYPES, ...DEFAULT_LIMITS }),
];

/** The options, checked and with their defaults. `url` has no credentials, and may be printed. */
export type Settings = ServeMqttOptions & Limits & { qos: 0 | 1; protocolVersion: 4 | 5 };

function addressOf(given: string): Pick<Settings, 'url' | 'username' | 'password'> {
  try {
    const { protocol, host, username, password, pathname, search, hash } = new URL(given);
    if (/^mqtts?:$/.test(protocol) && host && pathname.length <= 1 && !search && !hash) {
      return {
        url: `${protocol}//${host}`,
        username: decodeURIComponent(username) || undefined,
        password: decodeURIComponent(password) || undefined,
      };
    }
  } catch {
    // Its error would quote the password.
  }
  throw new TypeError(
    'Give the broker as mqtt://host:port or mqtts://host:port, with any user:password@ percent-encoded.',
  );
}

function problemOf(settings: Settings): string | undefined {
  const { share, clientId, sessionExpiry, qos, protocolVersion, keepAlive } = settings;
  for (const [name, type] of Object.entries(TYPES)) {
    const given = typeof settings[name as keyof typeof TYPES];
    if (given !== type && given !== 'undefined') return `${name} is of type ${given}, not ${type}.`;
  }
  if (qos !== 0 && qos !== 1)
    return `qos is ${show(qos)}: give 0 or 1. What is published at QoS 2 arrives at QoS 1.`;
  if (protocolVersion !== 4 && protocolVersion !== 5)
    return `protocolVersion is ${show(protocolVersion)}: give 5, or 4 for MQTT 3.1.1.`;
  if (share !== undefined && (!isSendable(share) || /[/+#]/.test(share)))
    return `share is ${show(share)}: give a name without /, + or #.`;
  if (clientId !== undefined && !isSendable(clientId))
    return `clientId is ${show(clientId)}: give a name, or leave it out.`;
  if (keepAlive < 1000 || keepAlive > 65_535_000)
    return `keepAlive is ${keepAlive}: give milliseconds, from 1000 to 65535000.`;
  if (sessionExpiry !== undefined && !(sessionExpiry >= 1000))
    return `sessionExpiry is ${sessionExpiry}: give 1000 milliseconds or more, or Infinity.`;
  if (sessionExpiry !== undefined && (clientId === undefined || protocolVersion !== 5))
    return 'sessionExpiry needs a clientId and MQTT 5: give them, or leave it out.';
  if (settings.tls && !settings.url.startsWith('mqtts:'))
    return 'tls is given, but mqtt:// is not encrypted: use mqtts://.';
  if (settings.password !== undefined && settings.username === undefined)
    return 'A password needs a username: give one.';
  return undefined;
}

export function settingsOf(options: ServeMqttOptions, report: Report): Settings {
  checkOptions('serveMqtt', options, NAMES, report);
  const address = addressOf(options?.url);
  const settings: Settings = {
    ...options,
    ...withLimits(DEFAULT_LIMITS, options),
    url: address.url,
    username: address.username ?? options.username,
    password: address.password ?? options.password,
    qos: options.qos ?? 1,
    protocolVersion: options.protocolVersion ?? 5,
  };
  const problem = problemOf(settings);
  if (problem) throw new TypeError(problem);
  if (settings.responseTopics && settings.protocolVersion === 4)
    report(warning('responseTopics has no effect: MQTT 3.1.1 has no response topics.'));
  return settings;
}
