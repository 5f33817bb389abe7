import type { Client, ClientConfig, Pool, PoolClient, QueryConfig, QueryResult } from 'pg';
import { finishesWithin } from '../../core/deadline';
import { show } from '../../core/messages/id';
import { expectedError } from '../../core/messages/message-error';
import { describeCause } from '../../core/messages/cause';
import {
  Contended,
  HoldLost,
  read,
  resultsOf,
  type Database,
  type Results,
  type Terms,
} from '../sql/database';
import { sql, type Dialect, type Sql } from '../sql/statement';
import { isContention, isRefusal, postgresFailure } from './failure';
import { listenOn } from './listener';

/** How long a transaction may go unanswered before its connection is given up. */
const ANSWER_MILLISECONDS = 15_000;
const LOCK_MILLISECONDS = { patient: 10_000, impatient: 25 };

/** Sets our advisory locks apart from an app's. */
const LOCK_CLASS = 0x70696765;

/**
 * A queue's tables change faster than their statistics, so the planner is kept to the indexes that
 * each statement was written for. What that adds to a plan's cost would set off the JIT.
 */
const SETTINGS = [
  'enable_seqscan',
  'enable_bitmapscan',
  'enable_hashjoin',
  'enable_mergejoin',
  'jit',
]
  .map((name) => `set_config('${name}', 'off', true)`)
  .join(', ');

const NO_SYNC = `set_config('synchronous_commit', 'off', true)`;

const [INT8, INT4, NUMERIC] = [20, 23, 1700];

/** An app may have set parsers of its own. */
const TYPES = {
  getTypeParser: (type: number) => ([INT8, INT4, NUMERIC].includes(type) ? Number : String),
};

function identifier(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

/** This form means the same whatever `standard_conforming_strings` is. */
function literal(value: string | number): string {
  if (typeof value === 'string' && !value.includes('\0'))
    return `E'${value.replace(/['\\]/g, '$&$&')}'`;
  if (Number.isSafeInteger(value)) return `(${value})`;
  throw new TypeError(`${show(value)} cannot be a value in a statement.`);
}

export interface PostgresTarget {
  readonly pool: Pool;
  readonly isOwnPool: boolean;
  readonly schema: string;
  readonly location: string;
}

/**
 * A transaction is sent as one query, which Postgres runs and commits without hearing from us again.
 * Such a query takes no parameters and leaves no state, so it passes through any pooler.
 */
export class PostgresDatabase implements Database {
  readonly pollInterval = 250;
  readonly #target: PostgresTarget;
  readonly #dialect: Dialect;
  #isClosed = false;

  constructor(target: PostgresTarget) {
    this.#target = target;
    this.#dialect = {
      name: 'postgres',
      table: (name) => `${identifier(target.schema)}.${name}`,
      value: literal,
    };
  }

  /** `IF NOT EXISTS` would need the right to make a schema even where there is one. */
  get schemaCreation(): Sql {
    const name = identifier(this.#target.schema);
    return sql`DO ${`BEGIN IF to_regnamespace(${literal(name)}) IS NULL THEN CREATE SCHEMA ${name}; END IF; END`}`;
  }

  /** In any other, one job's text could fail the commit of many. */
  async checkEncoding(): Promise<void> {
    const [row] = await read<{ name: string }>(
      this,
      sql`SELECT current_setting('server_encoding') AS name`,
    );
    if (row?.name !== 'UTF8' && row?.name !== 'SQL_ASCII')
      throw new Error(
        `The database's encoding is ${row?.name}, which cannot hold every text: give one in UTF8.`,
      );
  }

  checkTransaction(transaction: unknown): void {
    // A pool has `query` too, and would run it outside the transaction.
    if (
      typeof (transaction as Partial<Client> | null)?.query !== 'function' ||
      'totalCount' in (transaction as object)
    )
      throw new TypeError(
        'The option transaction takes the client that has run BEGIN, as pool.connect() gives it.',
      );
  }

  async run(given: readonly (Sql | undefined)[], terms: Terms = {}): Promise<Results> {
    const statements = given.filter((each) => each !== undefined);
    const opening = this.#opening(terms);
    const texts = statements.map((statement) => statement.render(this.#dialect));
    const query = { text: [...opening, ...texts].join(';\n'), types: TYPES } as QueryConfig;
    const answers = await (terms.within
      ? this.#runWithin(terms.within as Client, query)
      : this.#runAlone(query, terms));
    return resultsOf(
      statements,
      [answers]
        .flat()
        .slice(opening.length)
        .map(({ rows }) => rows as unknown[]),
    );
  }

  listen(onWake: () => void): () => void {
    // Not one of the pool's, which may have no other.
    const { Client, options } = this.#target.pool as unknown as {
      Client: new (options: ClientConfig) => Client;
      options: ClientConfig;
    };
    return listenOn(identifier(this.#target.schema), () => new Client(options), onWake);
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    // A connection whose server is silent ends only when its query is given up.
    if (this.#target.isOwnPool) await finishesWithin(this.#target.pool.end(), 1000);
  }

  /** A transaction of the user's keeps its own settings. */
  #opening({
    within,
    isReading,
    isExclusive,
    isImpatient,
    isFleeting,
    wakesWorkers,
  }: Terms): string[] {
    const schema = literal(this.#target.schema);
    const patience = LOCK_MILLISECONDS[isImpatient ? 'impatient' : 'patient'];
    return [
      // It fails outside a transaction, where the job would be stored whatever became of the user's work.
      within && 'SAVEPOINT pigeonhole',
      within && 'RELEASE pigeonhole',
      !within && !isReading && 'SET TRANSACTION ISOLATION LEVEL READ COMMITTED',
      !within &&
        `SELECT ${SETTINGS}, set_config('lock_timeout', '${patience}', true)${isFleeting ? `, ${NO_SYNC}` : ''}`,
      isExclusive && `SELECT pg_advisory_xact_lock(${LOCK_CLASS}, hashtext(${schema}))`,
      wakesWorkers && `SELECT pg_notify(${schema}, '')`,
    ].filter((each) => typeof each === 'string');
  }

  #runWithin(client: Client, query: QueryConfig): Promise<QueryResult | QueryResult[]> {
    return client.query(query).catch((cause: unknown) => {
      throw postgresFailure(this.#target.location, cause, false);
    });
  }

  async #runAlone(
    query: QueryConfig,
    { isReading, isImpatient }: Terms,
  ): Promise<QueryResult | QueryResult[]> {
    const { pool, location } = this.#target;
    if (this.#isClosed) throw expectedError('UNAVAILABLE', 'The store is closed');
    let client: PoolClient | undefined;
    let isBroken = false;
    try {
      client = (await pool.connect()).on('error', ignore);
      return await client.query({ ...query, query_timeout: ANSWER_MILLISECONDS } as QueryConfig);
    } catch (cause) {
      isBroken = !isRefusal(cause);
      if (isImpatient && isContention(cause)) throw new Contended();
      if (HoldLost.isToldBy(describeCause(cause))) throw new HoldLost();
      throw postgresFailure(location, cause, client !== undefined && isBroken && !isReading);
    } finally {
      if (!isBroken) client?.off('error', ignore);
      client?.release(isBroken);
    }
  }
}

/** A connection that fails also fails its query, which is where that is heard. */
function ignore(): void {}
