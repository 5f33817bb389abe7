import { MessageError } from 'pigeonhole';
import { natsStore } from 'pigeonhole/nats';
import { start } from '../support/front';
import { workersOn } from '../support/job-workers';
import { collect, describeNats, numbersTo, startQueue } from '../support/nats';
import { relayTo } from '../support/relay';
import { describeOn, emptyStore, jobsOf, STORES } from '../support/stores';
import { gate, sleep, until } from '../support/waiting';

describeOn(STORES, (kind) => {
  test('a job that must run alone goes to an idle worker, and does not wait for a long job', async () => {
    const [{ jobs, address, work }, held, ran] = [await emptyStore(kind), gate(), []];
    const { startWorker, starts } = workersOn(address, { ackWait: 1500 });
    await jobs.enqueue('count', { number: 1, time: 60_000 });
    for (const kills of [1, 2]) {
      const { child } = startWorker();
      await until(() => starts().length === kills);
      child.kill('SIGKILL');
    }
    await jobs.enqueue('long');
    const handlers = {
      long: () => (ran.push('long'), held.opened),
      count: () => ran.push('count'),
    };
    await work(handlers);
    await sleep(2000);
    await work(handlers);
    await until(() => ran.includes('count'));
    held.open();
    expect(ran.toSorted()).toEqual(['count', 'long']);
  });

  test('a group whose first job has a retired id is told of', async () => {
    const { jobs, work } = await emptyStore(kind);
    await (await work({ fax: () => 1 })).front.close();
    await jobs.enqueue('fax', null, { group: 'a' });
    const { errors } = await work({ ship: () => 1 });
    await until(() => errors.length > 0, 50_000);
    expect(errors[0].message).toContain('No running worker has a handler for the id "fax"');
  });

  test('large jobs come a few at a time, and cost the worker no connection', async () => {
    const [{ jobs, work }, ran, statuses] = [await emptyStore(kind), new Set(), []];
    const text = 'x'.repeat(700_000);
    for (const n of numbersTo(130))
      await jobs.enqueue('mail', { n, text }, { delay: [300, 600][n % 2] });
    const more = kind === 'NATS' ? { onStatus: (status) => statuses.push(status) } : {};
    const { errors } = await work({ mail: ({ n }) => void ran.add(n) }, { concurrency: 200 }, more);
    await until(() => ran.size === 130);
    expect([errors, statuses.slice(1)]).toEqual([[], []]);
  });
});

describeNats('on NATS alone', () => {
  test("a front controller's close gives every worker its whole timeout", async () => {
    const [{ work, client }, sql, fates] = [await startQueue(), await emptyStore('SQLite'), []];
    const long = async (_, { signal }) => (
      fates.push('started'),
      fates.push(await sleep(31_000, 'ended', { signal }).catch(String))
    );
    const fronts = [await work(['long'], long), await sql.work({ long })];
    await Promise.all([
      client.enqueue('long'),
      sql.jobs.enqueue('long'),
      until(() => fates.length === 2),
    ]);
    await Promise.all(fronts.map(({ front }) => front.close({ timeout: 600_000 })));
    expect(fates.slice(2)).toEqual(['ended', 'ended']);
  });

  test('a job whose letter finds no room is not run again, and keeps its cause until there is', async () => {
    const [{ work, client, stored }, runs] = [
      await startQueue({ durable: { maxBytes: 20_000 } }),
      [],
    ];
    const { errors } = await work(
      ['pay'],
      ({ n }) => (runs.push(n), Promise.reject(`No paper for ${n}`)),
      { maxAttempts: 1 },
    );
    for (const n of numbersTo(5)) {
      await client.enqueue('pay', { n, text: 'x'.repeat(4500) });
      await until(async () =>
        n < 4 ? (await stored('dead')) > n : String(errors).includes('stays in the queue'),
      );
    }
    await sleep(500);
    await client.removeDeadLetter(1);
    await until(async () => (await stored('job')) === 0);
    expect([runs, (await collect(client.deadLetters())).at(-1).thrown]).toEqual([
      numbersTo(5),
      'No paper for 4',
    ]);
  });

  test.each([
    ['refuses', { max_msg_size: 1 }],
    ['drops', { max_bytes: 2000 }],
  ])('jobs keep to maxAttempts once the broker %s their records', async (_, limit) => {
    const [{ work, client, stored, manager }, runs] = [
      await startQueue(),
      numbersTo(50).map(() => 0),
    ];
    const { errors } = await work(
      ['pay'],
      (n) => (runs[n]++, Promise.reject(new MessageError('UNAVAILABLE'))),
      { maxAttempts: 3, delay: 300 },
    );
    await Promise.all(runs.map((_, n) => client.enqueue('pay', n)));
    await until(() => !runs.includes(0));
    await manager.streams.update('pigeonhole_attempt', limit);
    await until(async () => (await stored('dead')) === 50);
    expect([Math.max(...runs), String(errors)]).toEqual([
      3,
      expect.stringContaining('pigeonhole_attempt'),
    ]);
  });

  test("a durable worker has given its jobs back once its front controller's close has resolved", async () => {
    const [{ work, client, stored }, started] = [await startQueue(), gate()];
    const { front } = await work(['long'], () => (started.open(), gate().opened));
    await Promise.all([client.enqueue('long'), started.opened]);
    await front.close({ timeout: 0 });
    expect(await stored('attempt')).toBe(1);
  });

  test('a worker that is back from a short outage renews its jobs at once', async () => {
    const [{ client, broker, bare }, held, started, renewed] = [
      await startQueue(),
      gate(),
      gate(),
      gate(),
    ];
    const relay = await relayTo(broker.url);
    const store = natsStore({ servers: relay.url, reconnectTimeWait: 50 });
    const { front } = await start([jobsOf({ a: () => (started.open(), held.opened) })], { store });
    await Promise.all([
      front.jobs.work({ ackWait: 3_600_000 }),
      client.enqueue('a'),
      started.opened,
    ]);
    bare.subscribe('$JS.ACK.>', { callback: (_, message) => renewed.open(message.string()) });
    await bare.flush();
    relay.drop();
    expect(await renewed.opened).toBe('+WPI');
    held.open();
  });
});
