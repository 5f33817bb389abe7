import { mkdirSync } from 'node:fs';
import { dirname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { backoff } from '../../core/deadline';
import { entry } from '../../core/entry';
import { MessageError } from '../../core/messages/message-error';
import { describeCause } from '../../core/messages/cause';
import { HoldLost, resultsOf, type Database, type Results, type Terms } from '../sql/database';
import type { Sql } from '../sql/statement';
import { loadDriver, type Driver } from './driver';

export const MEMORY = ':memory:';

/** How long a file that another process has locked is waited for. */
const LOCK_MILLISECONDS = 10_000;
const LOCK_PAUSES = { delay: 1, maxDelay: 16 };

const REMEDIES: [RegExp, string][] = [
  [
    /is locked/,
    `Another process has held its lock for ${LOCK_MILLISECONDS / 1000} s: end that process, or its transaction`,
  ],
  [/is full|disk I\/O|ENOSPC/, 'Make room on its disk, and check that the disk works'],
  [/not a database|malformed/, 'Give another path, or restore the file from a backup'],
  [
    /readonly|unable to open|EACCES|ENOTDIR|EEXIST|EROFS/i,
    'Check the path, and that this user may write the file and its folder',
  ],
];

function sqliteFailure(path: string, cause: unknown): MessageError {
  const problem = describeCause(cause);
  const remedy = REMEDIES.find(([sign]) => sign.test(problem))?.[1];
  return new MessageError(
    'UNAVAILABLE',
    `SQLite failed on ${path}: ${problem}${remedy ? `. ${remedy}` : ''}`,
    undefined,
    { cause },
  );
}

/** One connection to a file. Each transaction runs without a pause, so it needs no other. */
export class SqliteDatabase implements Database {
  /** SQLite tells of nothing that another process does, but a look costs little. */
  readonly pollInterval = 50;
  readonly #path: string;
  #driver: Driver | undefined;
  #isFleeting = false;
  readonly #prepared = new Map<string, ReturnType<Driver['prepare']>>();

  private constructor(path: string, driver: Driver) {
    this.#path = path;
    this.#driver = driver;
  }

  static async open(path: string): Promise<Database> {
    const DriverClass = loadDriver();
    let database: SqliteDatabase;
    try {
      if (path !== MEMORY) mkdirSync(dirname(path), { recursive: true });
      database = new SqliteDatabase(path, new DriverClass(path));
    } catch (cause) {
      throw sqliteFailure(path, cause);
    }
    // With FULL, each commit is on the disk before it is confirmed.
    const settings =
      'PRAGMA busy_timeout = 0; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL';
    await database
      .#whenFree((driver) => driver.exec(settings))
      .catch(async (error: unknown) => {
        await database.close();
        throw error;
      });
    return database;
  }

  checkTransaction(): void {
    throw new TypeError(
      'A SQLite store does not have the option transaction, which takes a client of Postgres.',
    );
  }

  run(
    given: readonly (Sql | undefined)[],
    { isReading, isFleeting = false }: Terms = {},
  ): Promise<Results> {
    const statements = given.filter((each) => each !== undefined);
    return this.#whenFree((driver) => {
      if (!isReading && isFleeting !== this.#isFleeting) {
        driver.exec(`PRAGMA synchronous = ${isFleeting ? 'NORMAL' : 'FULL'}`);
        this.#isFleeting = isFleeting;
      }
      driver.exec(isReading ? 'BEGIN' : 'BEGIN IMMEDIATE');
      try {
        const rows = statements.map((statement) => this.#rowsOf(driver, statement));
        driver.exec('COMMIT');
        return resultsOf(statements, rows);
      } catch (error) {
        this.#rollBack(driver);
        throw error;
      }
    });
  }

  listen(): () => void {
    return () => undefined;
  }

  close(): Promise<void> {
    this.#prepared.clear();
    this.#driver?.close();
    this.#driver = undefined;
    return Promise.resolve();
  }

  /** SQLite's own way to wait for a lock would block the event loop. */
  async #whenFree<Result>(work: (driver: Driver) => Result): Promise<Result> {
    const end = performance.now() + LOCK_MILLISECONDS;
    for (let tries = 0; ; tries++) {
      try {
        if (!this.#driver) throw new Error('the store is closed');
        return work(this.#driver);
      } catch (cause) {
        if (HoldLost.isToldBy(describeCause(cause))) throw new HoldLost();
        if (!/database is locked/.test(describeCause(cause)) || performance.now() > end)
          throw sqliteFailure(this.#path, cause);
      }
      await sleep(backoff(tries, LOCK_PAUSES));
    }
  }

  #rowsOf(driver: Driver, statement: Sql): unknown[] {
    const values: Record<string, string | number> = {};
    let count = 0;
    const text = statement.render({
      name: 'sqlite',
      table: (name) => `pigeonhole_${name}`,
      value: (value) => ((values[`v${++count}`] = value), `:v${count}`),
    });
    return entry(this.#prepared, text, () => driver.prepare(text)).all(values);
  }

  #rollBack(driver: Driver): void {
    // A statement of libsql that has failed may go on failing.
    this.#prepared.clear();
    try {
      driver.exec('ROLLBACK');
    } catch {
      // After some failures SQLite has rolled back by itself.
    }
  }
}
