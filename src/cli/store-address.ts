import { existsSync } from 'node:fs';
import type { ServeNatsOptions } from '../brokers/nats';
import type { Store } from '../core/store/store';
import { OPEN, type StoreSource } from '../core/store/store-source';
import type { WorkOptions } from '../core/messages/jobs';
import { printError } from '../core/report';
import {
  isNats,
  loadNats,
  natsOptions,
  withoutWorkerOptions,
  type NatsFlags,
} from './nats-address';

/** Where `dev` and `serve` keep jobs, unless they are told of another place. */
export const DEFAULT_STORE = '.pigeonhole/store.db';

export interface StoreConfig {
  store?: StoreSource | string | undefined;
  /** The options of `work`, or `false` to leave the jobs to other processes. */
  jobs?: WorkOptions | false | undefined;
  nats?: ServeNatsOptions;
}

async function natsSource(
  address: string,
  flags: NatsFlags,
  configured: StoreConfig['nats'],
): Promise<StoreSource> {
  const options = natsOptions(address, flags, configured);
  const { replicas, maxBytes, domain } = typeof options.durable === 'object' ? options.durable : {};
  const own = withoutWorkerOptions(options, 'meta', 'onError');
  return (await loadNats()).natsStore({ ...own, replicas, maxBytes, domain });
}

/** A name that could be a host's, or a slip in a URL, is taken for a file only if there is one. */
export function isSqlAddress(address: string): boolean {
  if (/^postgres(?:ql)?:\/\//.test(address) || address === ':memory:' || existsSync(address))
    return true;
  return /[\\/]|\.(?:db|sqlite3?)$/.test(address) && !/^[\w.-]{2,}:/.test(address);
}

/** `address` is the path of a SQLite file, or a URL of Postgres or NATS. */
export async function storeAt(
  address: StoreSource | string,
  flags: NatsFlags,
  config: StoreConfig,
): Promise<StoreSource> {
  if (typeof address !== 'string') return address;
  if (isNats(address)) return natsSource(address, flags, config.nats);
  if (!isSqlAddress(address))
    throw new Error(
      'Give the store as the path of a file, such as ./jobs or jobs.db, a postgres:// URL or nats://host:port.',
    );
  if (!address.includes('://'))
    return (await import('../stores/sqlite/index.js')).sqliteStore(address);
  // A URL has no other place for it.
  const schema =
    (URL.canParse(address) && new URL(address).searchParams.get('schema')) || undefined;
  return (await import('../stores/postgres/index.js')).postgresStore(address, { schema });
}

/** A SQLite store that is opened only if its file exists, or once something needs it. */
export function whenNeeded(path: string, onOpen?: () => void): StoreSource {
  return {
    location: path,
    isLazy: !existsSync(path),
    async [OPEN](report): Promise<Store> {
      const store = await (await storeAt(path, {}, {}))[OPEN](report);
      onOpen?.();
      return store;
    },
  };
}

/** For the commands that use a store and run no controllers. With `mustExist`, a wrong address makes nothing. */
export async function withStore<Result>(
  address: string,
  flags: NatsFlags,
  config: StoreConfig,
  mustExist: boolean,
  work: (store: Store) => Promise<Result>,
): Promise<Result> {
  if (flags.prefix !== undefined && !isNats(address))
    throw new Error('--prefix is for NATS: give a nats:// address.');
  const store = await (await storeAt(address, flags, config))[OPEN](printError, mustExist);
  try {
    return await work(store);
  } finally {
    await store.close();
  }
}
