import { read, type Database } from './database';
import { JOBS_MIGRATION } from './migrations/1-jobs';
import { KEYED_MIGRATION } from './migrations/2-keyed';
import { either, Sql, sql } from './statement';
import { VERSIONS } from './tables';

/** A store's version is how many of these it has had. One that is released never changes. */
const MIGRATIONS: readonly (readonly Sql[])[] = [JOBS_MIGRATION, KEYED_MIGRATION];

const VERSIONS_NAME = new Sql((dialect) => dialect.value(dialect.table('versions')));

const FIND_VERSIONS = either({
  sqlite: sql`SELECT 1 FROM sqlite_master WHERE name = ${VERSIONS_NAME}`,
  postgres: sql`SELECT 1 WHERE to_regclass(${VERSIONS_NAME}) IS NOT NULL`,
});

async function versionOf(database: Database): Promise<number> {
  if ((await read(database, FIND_VERSIONS)).length === 0) return 0;
  const [row] = await read<{ version: number | null }>(
    database,
    sql`SELECT max(version) AS version FROM ${VERSIONS}`,
  );
  return row?.version ?? 0;
}

/** Brings a store up to this release's version. `first` makes what its tables need. Many processes may do so at once. */
export async function migrate(database: Database, mustExist: boolean, first?: Sql): Promise<void> {
  let version = await versionOf(database);
  if (version === 0 && mustExist)
    throw new Error('It holds no tables of Pigeonhole: check the address.');
  for (let statements; (statements = MIGRATIONS[version]);) {
    const start = [first, sql`CREATE TABLE ${VERSIONS} (version integer PRIMARY KEY)`];
    const next = version + 1;
    version = await database
      .run(
        [
          ...(version === 0 ? start : []),
          sql`INSERT INTO ${VERSIONS} VALUES (${next})`,
          ...statements,
        ],
        { isExclusive: true },
      )
      .then(() => next)
      .catch(async (error: unknown) => {
        // Another process may have been first.
        const found = await versionOf(database);
        if (found < next) throw error;
        return found;
      });
  }
  if (version > MIGRATIONS.length)
    throw new Error(
      `Its tables are of version ${version}, and this release knows ${MIGRATIONS.length}: upgrade pigeonhole.`,
    );
}
