import type { Pool } from 'pg';
import type { Store } from '../../core/store/store';
import { OPEN, type StoreSource } from '../../core/store/store-source';
import { show } from '../../core/messages/id';
import { checkOptions } from '../../core/options';
import { migrate } from '../sql/migrate';
import { keepIn, SqlStore, type SqlStoreOptions } from '../sql/sql-store';
import { PostgresDatabase } from './database';
import { loadPg } from './load-pg';

export interface PostgresStoreOptions extends SqlStoreOptions {
  /** The schema that holds the tables. Default: `pigeonhole`. */
  schema?: string | undefined;
}

/** A `Pool` of the package `pg`. */
interface GivenPool {
  readonly totalCount: number;
  connect(): Promise<unknown>;
}

const MOST_CONNECTIONS = 8;
const CONNECT_MILLISECONDS = 5000;

/** A new connection is slow to open, and slow at its first statements. */
const IDLE_MILLISECONDS = 60_000;

function locationOf(target: string | GivenPool, schema: string | undefined): string {
  if (typeof target !== 'string') return 'the pool that was given';
  if (!URL.canParse(target)) return 'the URL that was given';
  const { protocol, host, pathname } = new URL(target);
  return `${protocol}//${host}${pathname}${schema === undefined ? '' : `?schema=${schema}`}`;
}

function poolOf(url: string): Pool {
  const pool = new (loadPg().Pool)({
    connectionString: url,
    max: MOST_CONNECTIONS,
    connectionTimeoutMillis: CONNECT_MILLISECONDS,
    idleTimeoutMillis: IDLE_MILLISECONDS,
    keepAlive: true,
    allowExitOnIdle: true,
  });
  // An idle connection that fails is left out, and the next query tells of any outage.
  return pool.on('error', () => undefined);
}

/**
 * Keeps jobs and state in Postgres, which many machines may share. A pool that you give stays open.
 *
 * @example
 * const front = await FrontController.create({ controllers, store: postgresStore(url) });
 */
export function postgresStore(
  urlOrPool: string | GivenPool,
  options: PostgresStoreOptions = {},
): StoreSource {
  const { schema = 'pigeonhole' } = options;
  const isOwnPool = typeof urlOrPool === 'string';
  if (
    isOwnPool ? !/^postgres(?:ql)?:\/\//.test(urlOrPool) : typeof urlOrPool?.totalCount !== 'number'
  )
    throw new TypeError('postgresStore takes a postgres:// URL, or a Pool of the package pg.');
  if (typeof schema !== 'string' || !/^[\w-]{1,63}$/.test(schema))
    throw new TypeError(`The schema is ${show(schema)}: give up to 63 letters, digits, _ and -.`);
  const [location, keep] = [locationOf(urlOrPool, options.schema), keepIn(options)];
  return {
    location,
    [OPEN](report, mustExist = false): Promise<Store> {
      checkOptions('postgresStore', options, ['schema', 'keep'], report);
      const pool = isOwnPool ? poolOf(urlOrPool) : (urlOrPool as Pool);
      const database = new PostgresDatabase({ pool, isOwnPool, schema, location });
      const migration = database
        .checkEncoding()
        .then(() => migrate(database, mustExist, database.schemaCreation));
      return SqlStore.open(database, migration, keep, report);
    },
  };
}
