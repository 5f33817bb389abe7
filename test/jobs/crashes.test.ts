import { untilSlowly, workersOn } from '../support/job-workers';
import { numbersTo } from '../support/nats';
import { relayTo } from '../support/relay';
import { describeOn, emptyStore, sqliteFile, STORES } from '../support/stores';
import { sleep, until } from '../support/waiting';

const [JOBS, PAUSES_AT, ACK_WAIT] = [10_000, 1501, 2000];

/** A third of the jobs are in groups, and a third are delayed. */
const groupOf = (number) => (number % 3 === 1 ? `group ${number % 40}` : undefined);
const delayOf = (number) => (number % 3 === 2 ? number / 2 : 0);

/** SQLite has no server, so there another program holds the file's lock for longer than a lease. */
async function interrupt({ server, address }: any) {
  const file = server ? undefined : sqliteFile(address);
  await (server ? server.stop() : file.exec('BEGIN IMMEDIATE'));
  await sleep(ACK_WAIT + 500);
  await (server ? server.startAgain() : file.exec('ROLLBACK'));
}

async function faultRun(place, address = place.address) {
  const { startWorker, starts, ended } = workersOn(address, { ackWait: ACK_WAIT });
  const numbers = numbersTo(JOBS);
  const enqueue = (number) => {
    const [group, delay] = [groupOf(number), delayOf(number)];
    return place.jobs.enqueue(
      'count',
      { number, due: Date.now() + delay, pauses: number === PAUSES_AT },
      { group, delay },
    );
  };
  for (let start = 0; start < JOBS; start += 500)
    await Promise.all(numbers.slice(start, start + 500).map(enqueue));
  const workers = numbersTo(3).map(startWorker);

  // Its group goes on without it, and then it wakes with all that it held.
  const startsOf = (wanted) => starts().filter(({ number }) => number === wanted);
  await untilSlowly(() => startsOf(PAUSES_AT).length > 0);
  const paused = workers.find(({ child }) => child.pid === startsOf(PAUSES_AT)[0].started);
  const [killed, spared] = workers.filter((each) => each !== paused);
  killed.child.kill('SIGKILL');
  await untilSlowly(() => startsOf(PAUSES_AT + 120).length > 0);
  paused.child.kill('SIGCONT');
  await interrupt(place);
  expect(ended().size).toBeLessThan(JOBS - 10);
  spared.child.kill('SIGKILL');
  startWorker();

  const unlucky = numbers.filter((each) => each % 1000 === 999);
  const dead = () =>
    place.letters().then(
      (all) => new Set(all.map(({ payload }) => payload.number)),
      () => new Set(),
    );
  await untilSlowly(async () => ended().size + (await dead()).size >= JOBS);
  expect([ended().size, await dead()]).toEqual([JOBS - unlucky.length, new Set(unlucky)]);
  const all = starts();
  expect(all.filter(({ isEarly }) => isEarly)).toEqual([]);
  for (const group of new Set(numbers.map(groupOf).filter(Boolean))) {
    // A job may be repeated, but not after the next one.
    const order = all.map(({ number }) => number).filter((each) => groupOf(each) === group);
    expect(order).toEqual(order.toSorted((a, b) => a - b));
  }
}

describeOn(STORES, (kind) => {
  test('kills, a pause past the lease and an outage lose none of 10,000 jobs, and no order', async () => {
    await faultRun(await emptyStore(kind));
  }, 240_000);

  test.each([1, 3])(
    'a job that kills its worker dies alone (maxAttempts: %i)',
    async (maxAttempts) => {
      const { jobs, address, letters } = await emptyStore(kind);
      const { startWorker, ended } = workersOn(address, { ackWait: 500, maxAttempts });
      const neighbour = (number, group?) => jobs.enqueue('count', { number, time: 50 }, { group });
      await Promise.all([
        ...[0, 1, 2, 3].map((each) => neighbour(each)),
        jobs.enqueue('poison', 0, { group: 'a' }),
        neighbour(4, 'a'),
      ]);
      let isOver = false;
      const over = until(async () => ended().size === 5 && (await letters()).length > 0).finally(
        () => (isOver = true),
      );
      while (!isOver) await Promise.race([startWorker().ended, over]);
      expect(await letters()).toMatchObject([
        {
          id: 'poison',
          attempts: maxAttempts,
          error: { message: expect.stringContaining('crashed its worker') },
        },
      ]);
    },
  );
});

describeOn(['Postgres'], (kind) => {
  test('the same holds where LISTEN is refused', async () => {
    const place = await emptyStore(kind);
    let refusals = 0;
    const spoil = (chunk) =>
      chunk.includes('LISTEN ') && ++refusals
        ? chunk.fill('X', chunk.indexOf('LISTEN '), chunk.indexOf('LISTEN ') + 1)
        : chunk;
    await faultRun(place, (await relayTo(place.address, spoil)).url);
    expect(refusals).toBeGreaterThan(0);
  }, 240_000);
});

describeOn(['NATS'], (kind) => {
  test('stalls that are each shorter than the lease cost no job an attempt', async () => {
    const [{ jobs, work }, attempts] = [await emptyStore(kind), []];
    await work({ a: (_, { attempt }) => attempts.push(attempt) }, { ackWait: 2000 });
    const cell = new Int32Array(new SharedArrayBuffer(4));
    const sent = [];
    for (let stall = 0; stall < 4; stall++) {
      sent.push(jobs.enqueue('a'));
      await new Promise(setImmediate);
      Atomics.wait(cell, 0, 0, 1050);
    }
    await Promise.all(sent);
    await until(() => attempts.length >= 4, 20_000);
    expect(attempts).toEqual([1, 1, 1, 1]);
  });

  test('a worker starts no job that came while it was paused, and has gone to another since', async () => {
    const { address, jobs } = await emptyStore(kind);
    const { startWorker, starts, ended } = workersOn(address, { ackWait: 1000 });
    const enqueue = (number, time) => jobs.enqueue('count', { number, time }, { group: 'g' });
    const { child } = startWorker();
    await enqueue(0, 0);
    await until(() => ended().has(0));
    await sleep(200);
    child.kill('SIGSTOP');
    await Promise.all([enqueue(1, 1500), enqueue(2, 0)]);
    startWorker();
    await until(() => starts().length > 1, 20_000).finally(() => child.kill('SIGCONT'));
    await until(() => ended().size === 3, 20_000);
    expect(starts().map(({ number }) => number)).toEqual([0, 1, 2]);
  });
});
