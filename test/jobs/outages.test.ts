import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { postgresStore } from 'pigeonhole/postgres';
import { sqliteStore } from 'pigeonhole/sqlite';
import { start, startupError } from '../support/front';
import { workersOn } from '../support/job-workers';
import { programPath } from '../support/programs';
import { temporaryFolder } from '../support/project';
import { relayTo } from '../support/relay';
import { describeOn, emptyStore, jobsOf, poolTo, sqliteFile } from '../support/stores';
import { gate, until } from '../support/waiting';

/** A job runs when the trouble begins. It and a later one must each run once, with no help. */
async function livesThrough(store, { begin, end, words }) {
  const [held, ran] = [gate(), []];
  const { front, errors } = await start([jobsOf({ a: (n) => (ran.push(n), held.opened) })], {
    store,
  });
  await front.jobs.work({ maxAttempts: 1 });
  const { sequence } = await front.jobs.enqueue('a', 1);
  await until(() => ran.length === 1);
  await begin();
  held.open('result');
  await until(() => errors.length > 0);
  await expect(front.jobs.enqueue('a', 'refused')).rejects.toMatchObject({
    code: 'UNAVAILABLE',
    message: expect.stringMatching(words),
  });
  await end();
  await front.jobs.enqueue('a', 2);
  await until(async () => ran.length === 2 && (await front.jobs.get(sequence)).state === 'done');
  expect([ran, errors[0].message]).toEqual([[1, 2], expect.stringContaining('tries again')]);
}

describeOn(['SQLite'], (kind) => {
  test('a locked file is waited for while the event loop runs, and then named', async () => {
    const { store, address } = await emptyStore(kind);
    const file = sqliteFile(address);
    await livesThrough(store(), {
      begin: () => file.exec('BEGIN IMMEDIATE'),
      end: () => file.exec('ROLLBACK'),
      words: /jobs\.db: database is locked\. Another process/,
    });
  });

  (programPath('prlimit') ? test : test.skip)(
    'a worker that can write no more says so, and carries on once it can',
    async () => {
      const { jobs, address } = await emptyStore(kind);
      const { startWorker, starts } = workersOn(address, {});
      const { child, output } = startWorker();
      const limitFiles = (bytes) =>
        execFileSync('prlimit', ['--pid', `${child.pid}`, `--fsize=${bytes}:`]);
      await until(() => output.stderr.includes('ready'));
      limitFiles(1000);
      const { sequence } = await jobs.enqueue('count', { number: 1 });
      await until(() => output.stderr.includes('Make room on its disk'));
      limitFiles('unlimited');
      await until(async () => (await jobs.get(sequence)).state === 'done');
      expect(starts()).toHaveLength(1);
    },
  );

  test('a path that is no database stops start-up, and is left as it was', async () => {
    const path = join(temporaryFolder(), 'notes.txt');
    writeFileSync(path, 'These are notes, and no database.'.repeat(10));
    expect((await startupError(start([], { store: sqliteStore(path) }))).message).toMatch(
      /notes\.txt.*not a database.*Give another path/,
    );
    expect(
      (await startupError(start([], { store: sqliteStore(join(path, 'a.db')) }))).message,
    ).toContain('Check the path');
  });
});

describeOn(['Postgres'], (kind) => {
  test('a database that is away', async () => {
    const { store, server } = await emptyStore(kind);
    await livesThrough(store(), {
      begin: server.stop,
      end: server.startAgain,
      words: /ECONNREFUSED.*Check that it runs/,
    });
  });

  test('a wrong password, which no error repeats', async () => {
    const { server } = await emptyStore(kind);
    const admin = poolTo(server.url);
    await admin.query(
      "CREATE ROLE ada LOGIN PASSWORD 'secret'; CREATE SCHEMA hers AUTHORIZATION ada",
    );
    const storeWith = (password) =>
      postgresStore(server.url.replace('postgres@', `ada:${password}@`), { schema: 'hers' });
    const { message } = await startupError(start([], { store: storeWith('guess') }));
    expect([/Check the user and the password/.test(message), /guess/.test(message)]).toEqual([
      true,
      false,
    ]);
    const setPassword = (password) => admin.query(`ALTER ROLE ada PASSWORD '${password}'`);
    const hangUp = () =>
      admin.query(
        "SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE usename = 'ada'",
      );
    await livesThrough(storeWith('secret'), {
      begin: () => setPassword('other').then(hangUp),
      end: () => setPassword('secret'),
      words: /Check the user and the password/,
    });
  });

  // A trigger raises what Postgres does when its disk is full.
  test('a full disk', async () => {
    const { store, server, schema } = await emptyStore(kind);
    const admin = poolTo(server.url);
    const begin = () =>
      admin.query(`CREATE FUNCTION ${schema}.full() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE disk_full; END $$;
        CREATE TRIGGER disk BEFORE INSERT OR UPDATE ON ${schema}.jobs EXECUTE FUNCTION ${schema}.full()`);
    await livesThrough(store(), {
      begin,
      end: () => admin.query(`DROP TRIGGER disk ON ${schema}.jobs`),
      words: /Make room on its disk/,
    });
  });

  test.each(["SET state = 'running'", 'INSERT INTO "case'])(
    'a commit of %s whose answer is cut off',
    async (statement) => {
      const [{ server, schema, jobs }, ran] = [await emptyStore(kind), []];
      let [isArmed, isCut] = [false, false];
      const watch = (chunk) => (
        (isArmed ||= !isCut && chunk.includes(statement) && !chunk.includes('.workers')),
        chunk
      );
      const cut = (chunk) =>
        isArmed ? (([isArmed, isCut] = [false, true]), relay.drop(), Buffer.alloc(0)) : chunk;
      const relay = await relayTo(server.url, watch, cut);
      const { front } = await start([jobsOf({ a: (_, { attempt }) => ran.push(attempt) })], {
        store: postgresStore(relay.url, { schema }),
      });
      const outcome = await front.jobs.enqueue('a', 1, { key: 'k' }).then(
        () => 'stored',
        ({ code }) => code,
      );
      expect([outcome, (await jobs.enqueue('a', 1, { key: 'k' })).duplicate]).toEqual([
        isCut ? 'TIMEOUT' : 'stored',
        true,
      ]);
      await front.jobs.work({ ackWait: 600_000 });
      await until(() => ran.length > 0);
      expect([ran, isCut]).toEqual([[1], true]);
    },
  );
});
