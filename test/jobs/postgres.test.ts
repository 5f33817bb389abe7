import { types } from 'pg';
import { defineMessage } from 'pigeonhole';
import { postgresStore } from 'pigeonhole/postgres';
import { z } from 'zod';
import { defer, start } from '../support/front';
import { numbersTo } from '../support/nats';
import { describeOn, emptyStore, jobsOf, poolTo } from '../support/stores';
import { gate, until } from '../support/waiting';

async function begun({ url }) {
  const client = await poolTo(url).connect();
  defer(() => client.release(true));
  await client.query('BEGIN');
  return client;
}

describeOn(['Postgres'], (kind) => {
  test("the other workers are told when a group's next job is one of theirs", async () => {
    const [{ jobs, server, address, work }, heard] = [await emptyStore(kind), []];
    for (const id of ['ours', 'theirs']) await jobs.enqueue(id, 0, { group: 'g' });
    const client = await poolTo(server.url).connect();
    defer(() => client.release(true));
    const schema = new URL(address).searchParams.get('schema');
    await client
      .on('notification', ({ channel }) => heard.push(channel))
      .query(`LISTEN "${schema}"`);
    await work({ ours: () => 0 });
    await until(() => heard.length > 0);
    expect(heard).toEqual([schema]);
  });

  test("urgent jobs that the app's transaction has locked hold up no other id", async () => {
    const [{ jobs, server, work }, ran] = [await emptyStore(kind), []];
    const transaction = await begun(server);
    for (const priority of [-1, -2]) {
      await jobs.enqueue(`a${priority}`, 'old', { key: 'k', priority });
      await jobs.enqueue(`a${priority}`, 'new', { key: 'k', replace: true, transaction });
    }
    await jobs.enqueue('b', 'other');
    const note = (name) => ran.push(name);
    await work({ 'a-1': note, 'a-2': note, b: note });
    await until(() => ran.length > 0);
    expect(ran).toEqual(['other']);
  });

  test("a job in the app's transaction exists only if that commits", async () => {
    const [{ jobs, server, work }, ran] = [await emptyStore(kind), []];
    await work({ a: (name) => ran.push(name) });
    const [kept, undone] = [await begun(server), await begun(server)];
    await jobs.enqueue('a', 'kept', { transaction: kept, group: 'g' });
    await jobs.enqueue('a', 'undone', { transaction: undone, group: 'g' });
    await jobs.enqueue('a', 'apart', { group: 'g' });
    await until(() => ran.length === 1);
    expect((await kept.query('SHOW enable_seqscan')).rows).toEqual([{ enable_seqscan: 'on' }]);
    await Promise.all([undone.query('ROLLBACK'), kept.query('COMMIT')]);
    await until(async () => (await jobs.counts()).length === 0);
    expect(ran).toEqual(['apart', 'kept']);
    await expect(jobs.enqueue('a', 1, { transaction: poolTo(server.url) })).rejects.toThrow(
      'the client that has run BEGIN',
    );
  });

  test('a job that reaches its client after the transaction has ended is refused', async () => {
    const [{ jobs, server }, checked] = [await emptyStore(kind), gate()];
    const transaction = await begun(server);
    const Slow = defineMessage('slow', { input: z.number().refine(() => checked.opened) });
    const [early, late] = [
      jobs.enqueue('a', 1, { transaction }),
      jobs.enqueue(Slow, 1, { transaction }),
    ];
    await early;
    await transaction.query('ROLLBACK');
    checked.open(true);
    await expect(late).rejects.toThrow('has not ended that transaction');
    expect(await jobs.counts()).toEqual([]);
  });

  test('a thousand groups that a transaction has locked hold up no other', async () => {
    const [{ server, open }, ran] = [await emptyStore(kind), gate()];
    const [{ jobs }, transaction] = [
      (await open({ a: (name) => ran.open(name) })).front,
      await begun(server),
    ];
    const enqueue = (n, options) =>
      jobs.enqueue('a', n, { key: `${n}`, group: `${n}`, ...options });
    await Promise.all(numbersTo(1000).map((n) => enqueue(n, {})));
    for (const n of numbersTo(1000)) await enqueue(n, { transaction, replace: true });
    await Promise.all([enqueue('other', {}), jobs.work()]);
    expect(await ran.opened).toBe('other');
  });

  test('a key that an open transaction has holds up no other job', async () => {
    const { jobs, server } = await emptyStore(kind);
    const transaction = await begun(server);
    const { sequence } = await jobs.enqueue('a', 1, { transaction, key: 'k' });
    const [blocked, ...others] = ['k', 'l', undefined].map((key) => jobs.enqueue('a', 2, { key }));
    await Promise.all(others);
    await transaction.query('COMMIT');
    expect(await blocked).toEqual({ sequence, duplicate: true });
  });

  test('the changes that wait for a key keep their order, and take no more than one connection', async () => {
    const [{ server, open, jobs }, ran] = [await emptyStore(kind), []];
    const { drain } = (await open({ a: (n) => ran.push(n) })).front.jobs;
    const transaction = await begun(server);
    await jobs.enqueue('a', 'locked', { transaction, key: 'k' });
    const waiting = numbersTo(20).map((n) =>
      jobs.enqueue('a', n, { key: 'k', group: 'g', replace: true }),
    );
    waiting.push(jobs.enqueue('a', 'behind', { group: 'g' }));
    await jobs.enqueue('a', 'apart');
    await drain();
    await Promise.all([transaction.query('COMMIT'), ...waiting]);
    await drain();
    expect(ran).toEqual(['apart', 19, 'behind']);
  });

  test('a cancellation that waits for a replacement removes the newer job', async () => {
    const { jobs, server } = await emptyStore(kind);
    const [transaction, admin] = [await begun(server), poolTo(server.url)];
    await jobs.enqueue('a', 1, { key: 'k' });
    await jobs.enqueue('a', 2, { key: 'k', replace: true, transaction });
    const cancelling = jobs.cancel('a', 'k');
    await until(
      async () => (await admin.query('SELECT 1 FROM pg_locks WHERE NOT granted')).rowCount > 0,
    );
    await transaction.query('COMMIT');
    expect([await cancelling, await jobs.counts()]).toEqual([true, []]);
  });

  test("a handler's caller is not told where a failing store is, but onError is", async () => {
    const { server, schema, open } = await emptyStore(kind);
    const { front, errors } = await open({ order: (_, { jobs }) => jobs.enqueue('a') });
    await poolTo(server.url).query(`DROP TABLE ${schema}.jobs`);
    expect(JSON.stringify((await front.dispatch('order')).error)).toBe(
      '{"code":"UNAVAILABLE","message":"The store is not available"}',
    );
    expect(String(errors)).toContain('Postgres failed at postgres://127.0.0.1');
  });

  test('a database that cannot hold every text stops start-up', async () => {
    const { server } = await emptyStore(kind);
    await poolTo(server.url).query("CREATE DATABASE narrow ENCODING 'LATIN1' TEMPLATE template0");
    const store = postgresStore(server.url.replace(/postgres$/, 'narrow'));
    await expect(start([], { store })).rejects.toThrow('encoding is LATIN1');
  });

  test('jobs that an open transaction is replacing hold up no worker, and keep their turn if it rolls back', async () => {
    const [{ jobs, server, work }, held, ran] = [await emptyStore(kind), gate(), []];
    await work({
      a: (name) => (ran.push(name), name === 'running' && held.opened),
      hold: () => held.opened,
    });
    await jobs.enqueue('hold', null, { group: 'g' });
    for (const key of ['first', 'second']) await jobs.enqueue('a', key, { key, group: 'g' });
    await Promise.all([
      jobs.enqueue('a', 'running', { key: 'running' }),
      until(() => ran.length === 1),
    ]);
    const transaction = await begun(server);
    for (const key of ['running', 'first'])
      await jobs.enqueue('a', 'new', { key, replace: true, transaction });
    held.open();
    await until(async () => (await jobs.get(1)).state === 'done');
    await Promise.all([jobs.enqueue('a', 'other'), until(() => ran.length === 2)]);
    await transaction.query('ROLLBACK');
    await until(async () => (await jobs.counts()).length === 0);
    expect(ran).toEqual(['running', 'other', 'first', 'second']);
  });

  test("a pool of the app's stays open, and needs no setting of ours nor a second connection", async () => {
    const [{ server, schema }, ran] = [await emptyStore(kind), gate()];
    const getTypeParser = (type) =>
      type === types.builtins.INT8 ? BigInt : types.getTypeParser(type);
    const options =
      '-c standard_conforming_strings=off -c default_transaction_isolation=serializable';
    const pool = poolTo(server.url, { max: 1, types: { getTypeParser }, options });
    const { front } = await start([jobsOf({ a: (text, { job }) => ran.open([text, job]) })], {
      store: postgresStore(pool, { schema }),
    });
    await Promise.all([front.jobs.work(), front.jobs.enqueue('a', "\\'")]);
    expect(await ran.opened).toEqual(["\\'", { sequence: 1 }]);
    await front.close();
    expect((await pool.query('SHOW jit')).rows).toEqual([{ jit: 'on' }]);
  });
});
