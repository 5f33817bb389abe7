import { join } from 'node:path';
import { Pool } from 'pg';
import { MessageId, MessageListener, MessageType } from 'pigeonhole';
import { natsStore } from 'pigeonhole/nats';
import { postgresStore } from 'pigeonhole/postgres';
import { sqliteStore } from 'pigeonhole/sqlite';
import { defer, start } from './front';
import { collect, startBroker } from './nats';
import { hasPostgres, startPostgres } from './postgres-server';
import { programPath } from './programs';
import { temporaryFolder } from './project';
import { until } from './waiting';

export const SQL = ['SQLite', 'Postgres'];
export const STORES = [...SQL, 'NATS'];

const IS_HERE = { SQLite: true, Postgres: hasPostgres, NATS: !!programPath('nats-server') };

let postgres;
let schemas = 0;
afterAll(async () => (await postgres)?.remove());

/** Each gives an empty store: what opens it, its address for a command, and its server if it has one. */
const PLACES = {
  async SQLite() {
    const address = join(temporaryFolder(), 'data/jobs.db');
    return { address, store: (options?) => sqliteStore(address, options) };
  },
  async Postgres() {
    const [server, schema] = [await (postgres ??= startPostgres()), `case_${++schemas}`];
    const store = (options?) => postgresStore(server.url, { schema, ...options });
    return { server, schema, store, address: `${server.url}?schema=${schema}` };
  },
  async NATS() {
    const server = await startBroker();
    const store = (options?) =>
      natsStore({ servers: server.url, reconnectTimeWait: 50, ...options });
    return { server, store, address: server.url };
  },
};

/** A controller. Each handler is a function, or a list of decorators that ends in one. */
export function jobsOf(handlers, listeners = []) {
  class Jobs {}
  const add = (name, parts) => {
    Jobs.prototype[name] = parts.at(-1);
    for (const decorate of parts.slice(0, -1).reverse()) decorate(Jobs.prototype, name);
  };
  Object.entries(handlers).forEach(([id, parts], index) =>
    add(`run${index}`, [MessageId(id), parts].flat()),
  );
  listeners.forEach(([id, listener], index) => add(`on${index}`, [MessageListener(id), listener]));
  (MessageType as any)(Jobs);
  return Jobs;
}

export async function emptyStore(kind) {
  const place: any = await PLACES[kind]();
  const open = (handlers = {}, { listeners = [], hooks = [], ...options }: any = {}) =>
    start([jobsOf(handlers, listeners)], { hooks, store: place.store(options) });
  const { jobs } = (await open()).front;
  return {
    ...place,
    /** Those of a front controller with no handlers. */
    jobs,
    open,
    /** A further front controller, at work. */
    async work(handlers, options = {}, more = {}) {
      const started = await open(handlers, more);
      return { ...started, worker: await started.front.jobs.work({ delay: 10, ...options }) };
    },
    letters: () => collect(jobs.deadLetters()),
    /** Waits until there are so many. */
    async died(count = 1) {
      await until(async () => (await collect(jobs.deadLetters())).length >= count);
      return collect(jobs.deadLetters());
    },
  };
}

export function describeOn(kinds, cases) {
  for (const kind of kinds)
    (IS_HERE[kind] ? describe : describe.skip)(`on ${kind}`, () => cases(kind));
}

export function poolTo(url, options = {}) {
  const pool = new Pool({ connectionString: url, ...options }).on('error', () => undefined);
  defer(() => pool.end());
  return pool;
}

/** A SQLite file as another program sees it. */
export function sqliteFile(path) {
  const builtIn: any = process.getBuiltinModule('node:sqlite');
  const file = new (builtIn?.DatabaseSync ?? require('libsql'))(path);
  defer(() => file.close());
  file.exec('PRAGMA busy_timeout = 5000');
  return file;
}

/** Runs a statement on a store of either kind, with `@` before the name of each table. */
export async function query({ server, schema, address }: any, text) {
  if (!server) return sqliteFile(address).prepare(text.replaceAll('@', 'pigeonhole_')).all();
  const pool = new Pool({ connectionString: server.url }).on('error', () => undefined);
  return (await pool.query(text.replaceAll('@', `${schema}.`)).finally(() => pool.end())).rows;
}
