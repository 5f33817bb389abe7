import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import type { Store } from '../../core/store/store';
import { OPEN, type StoreSource } from '../../core/store/store-source';
import { checkOptions } from '../../core/options';
import { migrate } from '../sql/migrate';
import { keepIn, SqlStore, type SqlStoreOptions } from '../sql/sql-store';
import { MEMORY, SqliteDatabase } from './database';

/**
 * Keeps jobs and state in a file, which the processes of one machine may share. `':memory:'` is for tests.
 *
 * @example
 * const front = await FrontController.create({ controllers, store: sqliteStore('data/app.db') });
 */
export function sqliteStore(path: string, options: SqlStoreOptions = {}): StoreSource {
  if (typeof path !== 'string' || path === '' || /\0|^\w+:\/\//.test(path))
    throw new TypeError(`sqliteStore takes the path of a file, or '${MEMORY}'.`);
  const [location, keep] = [path === MEMORY ? path : resolve(path), keepIn(options)];
  return {
    location,
    async [OPEN](report, mustExist = false): Promise<Store> {
      checkOptions('sqliteStore', options, ['keep'], report);
      if (mustExist && !existsSync(location))
        throw new Error(`There is no file ${location}: check the path.`);
      const database = await SqliteDatabase.open(location);
      return SqlStore.open(database, migrate(database, mustExist), keep, report);
    },
  };
}
