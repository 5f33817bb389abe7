// Each keeps accounts in a `schema` of its own, with so many `stored`. It resolves to a function that adds 1 to a balance.
const { join } = require('node:path');

const CONNECTIONS = 20;
const HISTORY = 10;

/** About 400 characters, as a small cart or table has. */
const OPENING = {
  balance: 0,
  history: Array.from({ length: HISTORY }, () => ({ at: 1_800_000_000_000, amount: 1 })),
};

function deposit(account) {
  account.history = [...account.history.slice(1), { at: Date.now(), amount: 1 }];
  return ++account.balance;
}

const numbers = (count) =>
  `(WITH RECURSIVE list (n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM list WHERE n < ${count - 1}) SELECT n FROM list) AS numbers`;

/** The rows are written as docs/stores.md gives them, since a million messages would take minutes. */
const filling = (table, count) =>
  `INSERT INTO ${table} (name, key, saved, fields) SELECT '"account"', '"' || n || '"', 0, '${JSON.stringify(OPENING)}' FROM ${numbers(count)}`;

async function pigeonhole(store) {
  const { FrontController, MessageId, MessageType, Stored } = require('pigeonhole');
  class Account {
    balance = 0;
    history = [];

    async deposit() {
      return deposit(this);
    }
  }
  for (const field of Object.keys(OPENING)) Stored(Account.prototype, field);
  MessageId('deposit')(Account.prototype, 'deposit');
  MessageType({ scope: 'keyed', name: 'account', key: ({ key }) => key })(Account);
  const front = await FrontController.create({ controllers: [Account], store });
  return async (key) => (await front.dispatch('deposit', { key })).unwrap();
}

async function onSqlite({ folder, schema, stored }) {
  const path = join(folder, `${schema}.db`);
  const send = await pigeonhole(require('pigeonhole/sqlite').sqliteStore(path));
  const Driver = process.getBuiltinModule('node:sqlite')?.DatabaseSync ?? require('libsql');
  const file = new Driver(path);
  file.exec(`${filling('pigeonhole_states', stored)}; PRAGMA wal_checkpoint(TRUNCATE)`);
  file.close();
  return send;
}

function poolTo(url) {
  return new (require('pg').Pool)({
    connectionString: url,
    max: CONNECTIONS,
    idleTimeoutMillis: 0,
  });
}

async function onPostgres({ url, schema, stored }) {
  const send = await pigeonhole(require('pigeonhole/postgres').postgresStore(url, { schema }));
  const pool = poolTo(url);
  await pool.query(filling(`${schema}.states`, stored));
  await pool.query(`VACUUM ANALYZE ${schema}.states`);
  await pool.query('CHECKPOINT');
  await pool.end();
  return send;
}

async function byHand({ url, schema, stored }) {
  const pool = poolTo(url);
  await pool.query(`CREATE TABLE ${schema} (key bigint PRIMARY KEY, fields jsonb NOT NULL)`);
  await pool.query(`INSERT INTO ${schema} SELECT n, $1 FROM ${numbers(stored)}`, [OPENING]);
  await pool.query(`VACUUM ANALYZE ${schema}`);
  return async (key) => {
    const client = await pool.connect();
    await client.query('BEGIN');
    const { rows } = await client.query(`SELECT fields FROM ${schema} WHERE key = $1 FOR UPDATE`, [
      key,
    ]);
    const balance = deposit(rows[0].fields);
    await client.query(`UPDATE ${schema} SET fields = $2 WHERE key = $1`, [key, rows[0].fields]);
    await client.query('COMMIT');
    client.release();
    return balance;
  };
}

module.exports = {
  'Pigeonhole on SQLite': onSqlite,
  'Pigeonhole on Postgres': onPostgres,
  'SELECT FOR UPDATE by hand': byHand,
};
