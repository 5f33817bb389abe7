import type { ServeNatsOptions } from '../brokers/nats';

export interface NatsFlags {
  prefix?: string;
  durable?: boolean;
}

export interface QueueFlags extends NatsFlags {
  config?: string;
}

export function isNats(address: string): boolean {
  return address.startsWith('nats://');
}

export async function loadNats(): Promise<typeof import('../brokers/nats')> {
  try {
    return await import('../brokers/nats/index.js');
  } catch (cause) {
    if (!String((cause as Error).message).includes("'@nats-io/")) throw cause;
    const packages = '@nats-io/transport-node@3.4 @nats-io/jetstream@3.4';
    throw new Error(`NATS needs two more packages: npm install ${packages}`, { cause });
  }
}

/** The NATS client ignores credentials in a URL, so they are taken out and passed on. */
export function natsOptions(
  address: string,
  flags: NatsFlags,
  configured: ServeNatsOptions = {},
): ServeNatsOptions & { servers: string } {
  if (!isNats(address) || !URL.canParse(address))
    throw new Error('Give the broker as nats://host:port.');
  const { host, username, password } = new URL(address);
  const [user, pass] = [username, password].map(decodeURIComponent);
  return {
    ...configured,
    ...(pass ? { user, pass } : user && { token: user }),
    servers: `nats://${host}`,
    prefix: flags.prefix ?? configured.prefix,
    durable: configured.durable || flags.durable,
  };
}

/** What the config's `nats` may hold that says how to work messages, not how to reach the broker. */
const WORKER_OPTIONS = ['durable', 'service', 'broadcast', 'maxInFlight', 'maxDepth', 'maxStreams'];

/** For a user of the broker that is no worker. `others` are further options that it does not take. */
export function withoutWorkerOptions(options: ServeNatsOptions, ...others: string[]): object {
  const dropped = [...WORKER_OPTIONS, ...others];
  return Object.fromEntries(Object.entries(options).filter(([name]) => !dropped.includes(name)));
}
