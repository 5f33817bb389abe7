import fc from 'fast-check';
import { After, Around, Before, failure, Job, RateLimit, success, Timeout } from 'pigeonhole';
import { A, counterWith, keyedStore, valueOf } from '../support/keyed';
import { numbersTo } from '../support/nats';
import { check } from '../support/seeded';
import { describeOn, jobsOf, poolTo, query, SQL } from '../support/stores';
import { gate, sleep, until } from '../support/waiting';

describeOn(SQL, (kind) => {
  async function counter(handlers, others = []) {
    const place = await keyedStore(kind);
    const { front, errors } = await place.open([counterWith(handlers), ...others]);
    const read = (key = 'a') => valueOf(front.dispatch('read', { key }));
    const idle = () => until(async () => (await place.jobs.counts()).length === 0);
    return { ...place, front, errors, read, idle };
  }

  test('a job ends with its commit, whatever an after hook makes of the answer', async () => {
    const { front, read, jobs } = await counter({
      spoilt: [
        After(() => failure('INTERNAL', 'No')),
        function () {
          return ++this.count;
        },
      ],
    });
    const { sequence } = await jobs.enqueue('spoilt', A);
    await front.jobs.drain({ ahead: 60_000, delay: 1 });
    expect([await read(), await jobs.get(sequence)]).toEqual([
      1,
      { id: 'spoilt', state: 'done', attempts: 1, value: 1 },
    ]);
  });

  test('a job that fails is retried from what was saved, and a group keeps its order', async () => {
    const seen = [];
    const { front, jobs, read, idle } = await counter({
      step({ number }, { attempt }) {
        this.count++;
        if (number === 1 && attempt === 1) throw new Error('Once more');
        seen.push(number);
      },
    });
    for (const number of numbersTo(6))
      await jobs.enqueue('step', { key: number % 2, number }, { group: 'g' });
    await front.jobs.work({ delay: 1 });
    await idle();
    expect([seen, await read('0'), await read('1')]).toEqual([numbersTo(6), 3, 3]);
  });

  test('a timer may set itself again', async () => {
    const { front, jobs, read } = await counter({
      async tick(payload, context) {
        if (++this.count < 5)
          await context.jobs.enqueue('tick', payload, { key: 'a', replace: true });
      },
    });
    await jobs.enqueue('tick', A, { key: 'a' });
    await front.jobs.drain();
    expect(await read()).toBe(5);
  });

  test.each(['replaces', 'cancels'])(
    'a timer that a worker has taken never starts after the move that %s it',
    async (verb) => {
      const [started, end, fired] = [gate(), gate(), jest.fn()];
      const { front, jobs, errors, letters } = await counter({
        timer: [Job({ maxAttempts: 1 }), fired],
        async move(_, context) {
          started.open();
          await end.opened;
          if (verb === 'cancels') await context.jobs.cancel('timer', 'a');
          else await context.jobs.enqueue('timer', A, { key: 'a', replace: true, delay: 600_000 });
        },
      });
      const move = front.dispatch('move', A);
      await started.opened;
      const { sequence } = await jobs.enqueue('timer', A, { key: 'a' });
      const draining = front.jobs.drain();
      await until(async () => (await jobs.get(sequence)).state === 'running');
      end.open();
      await Promise.all([valueOf(move), draining]);
      expect([fired.mock.calls, await jobs.get(sequence), await letters(), errors]).toEqual([
        [],
        undefined,
        [],
        [],
      ]);
      expect(await jobs.counts()).toMatchObject(
        verb === 'cancels' ? [] : [{ delayed: 1, running: 0 }],
      );
    },
  );

  test('a job that is cancelled while it runs counts for nothing, and its neighbours in the commit do', async () => {
    const end = gate();
    let started = 0;
    const { front, jobs, states } = await counter({
      async slow({ key }, context) {
        started++;
        await end.opened;
        this.count++;
        await context.jobs.enqueue(`after ${key}`);
      },
    });
    for (const key of ['a', 'b', 'c']) await jobs.enqueue('slow', { key }, { key });
    const draining = front.jobs.drain();
    await until(() => started === 3);
    expect(await jobs.cancel('slow', 'b')).toBe(true);
    end.open();
    await draining;
    expect(await states()).toEqual({ a: { count: 1 }, c: { count: 1 } });
    expect((await jobs.counts()).map(({ id }) => id)).toEqual(['after a', 'after c']);
    expect(await jobs.cancel('slow', 'a')).toBe(false);
  });

  test.each(['replaces', 'cancels'])(
    'a timer that would set itself again counts for nothing beside the commit that %s it',
    async (verb) => {
      const end = gate();
      let started = 0;
      const again = (jobs, plan) =>
        jobs.enqueue('tick', { ...A, plan }, { key: 'a', replace: true, delay: 600_000 });
      const place = await counter({
        async tick({ plan }, { jobs }) {
          await again(jobs, plan);
          started++;
          await end.opened;
          // The other message ends first, in the same turn of the event loop.
          for (let left = 20; left > 0; left--) await undefined;
          this.count++;
        },
        async change(_, { jobs }) {
          await (verb === 'cancels' ? jobs.cancel('tick', 'a') : again(jobs, 'new'));
          started++;
          await end.opened;
        },
      });
      await place.jobs.enqueue('tick', { ...A, plan: 'old' }, { key: 'a' });
      const endings = [
        valueOf(place.front.dispatch('change', { key: 'b' })),
        place.front.jobs.drain(),
      ];
      await until(() => started === 2);
      end.open();
      await Promise.all(endings);
      const rows = await query(place, 'SELECT body FROM @jobs');
      expect([await place.read(), rows.map(({ body }) => JSON.parse(body).payload.plan)]).toEqual([
        0,
        verb === 'cancels' ? [] : ['new'],
      ]);
    },
  );

  test("a timer that sets itself again never outlives another process's cancellation", async () => {
    const handlers = {
      async tick({ key }, { jobs }) {
        await jobs.enqueue('tick', { key }, { key, replace: true });
      },
      stop: ({ timer }, { jobs }) => jobs.cancel('tick', timer),
    };
    const { front, jobs, open } = await counter(handlers);
    const other = (await open([counterWith(handlers)])).front;
    await front.jobs.work();
    const survivors = [];
    for (const round of numbersTo(60)) {
      const key = `timer ${round}`;
      await jobs.enqueue('tick', { key }, { key });
      await sleep(10 + (round % 7));
      await valueOf(other.dispatch('stop', { ...A, timer: key }));
      if (await jobs.cancel('tick', key)) survivors.push(round);
    }
    expect(survivors).toEqual([]);
  });

  test('a job whose key is lost pays no attempt and counts once, whatever a hook answers', async () => {
    let runs = 0;
    const place = await counter({
      once: [
        Job({ maxAttempts: 1 }),
        RateLimit({ limit: 9, per: 1000 }),
        After(() => success('whatever happened')),
        async function (_, { jobs }) {
          if (++runs === 1) await query(place, 'DELETE FROM @leases RETURNING 1');
          await jobs.enqueue('after', ++this.count);
        },
      ],
    });
    await place.jobs.enqueue('once', A);
    await place.front.jobs.drain({ delay: 1 });
    expect([runs, await place.read()]).toEqual([2, 1]);
    expect(await place.jobs.counts()).toMatchObject([{ id: 'after', waiting: 1 }]);
  });

  test('a job with no key is dead, and names the field', async () => {
    const { front, jobs, letters, errors } = await counter({});
    await jobs.enqueue('add', {});
    await front.jobs.drain();
    expect(errors).toMatchObject([{ message: expect.stringContaining('has no key at key') }]);
    expect(await letters()).toMatchObject([
      { error: { code: 'INVALID_PAYLOAD', message: expect.stringContaining('key:') } },
    ]);
  });

  test("a key's backlog takes one place, and a close gives it back", async () => {
    const end = gate();
    let [running, most] = [0, 0];
    const busy = async (work) => {
      most = Math.max(most, ++running);
      await work;
      running--;
    };
    const { front, jobs, read, idle } = await counter(
      {
        async step({ key }) {
          await busy(key === 'hot' ? end.opened : sleep(2));
          this.count++;
        },
      },
      [jobsOf({ plain: () => busy(sleep(2)) })],
    );
    await Promise.all(numbersTo(50).map(() => jobs.enqueue('step', { key: 'hot' })));
    await Promise.all(
      numbersTo(20).map((each) => jobs.enqueue(each % 2 ? 'step' : 'plain', { key: each % 4 })),
    );
    const worker = await front.jobs.work({ concurrency: 2, maxAttempts: 1, delay: 1 });
    await until(
      async () =>
        (await jobs.counts()).map(({ running, waiting }) => `${running} ${waiting}`).join() ===
        '50 0',
    );
    const closing = worker.close();
    await until(async () => (await jobs.counts())[0].running === 1);
    end.open();
    await closing;
    expect(await read('hot')).toBe(1);
    await front.jobs.work({ concurrency: 2, maxAttempts: 1 });
    await idle();
    expect([await read('hot'), await read('1'), most]).toEqual([50, 5, 2]);
  });

  test('a backlog of any length holds up no other key, no call, no urgent job and no reload', async () => {
    const [place, end, ran] = [await keyedStore(kind), gate(), []];
    const version = (name) =>
      counterWith({
        async step({ key, label }) {
          if (key === 'hot') await end.opened;
          ran.push(label ?? name);
        },
      });
    const { front, errors } = await place.open([]);
    await front.mount('game', [version('old')]);
    await Promise.all(numbersTo(400).map(() => place.jobs.enqueue('step', { key: 'hot' })));
    await place.jobs.enqueue('step', { key: 'cold', label: 'cold' });
    await front.jobs.work({ concurrency: 3, maxAttempts: 1 });
    await until(() => ran.length > 0);
    const call = front.dispatch('step', { key: 'hot', label: 'call' });
    await front.mount('game', [version('new')]);
    const arrived = gate();
    front.use({
      before: ({ payload }: any) => void (payload.label === 'urgent' && arrived.open()),
    });
    await place.jobs.enqueue('step', { key: 'hot', label: 'urgent' }, { priority: -1 });
    await arrived.opened;
    end.open();
    await call;
    await until(() => ran.length === 403);
    expect(ran.slice(0, 3)).toEqual(['cold', 'old', 'call']);
    expect(ran.slice(3, 5)).toContain('urgent');
    expect([ran.filter((each) => each === 'new').length, await place.letters(), errors]).toEqual([
      399,
      [],
      [],
    ]);
  });

  test("a job that runs on after its answer holds up none of its key's other jobs", async () => {
    const [late, never] = [gate(), gate()];
    const { front, jobs, read, letters } = await counter({
      answered: [
        Job({ maxAttempts: 1 }),
        Around((_, next) => (void next(), failure('TIMEOUT', 'No time'))),
        Before(() => late.opened),
        function () {
          this.count += 100;
        },
      ],
      overdue: [Job({ maxAttempts: 1 }), Timeout(10), () => never.opened],
    });
    await front.jobs.work({ ackWait: 600_000 });
    await Promise.all([jobs.enqueue('answered', A), jobs.enqueue('overdue', A)]);
    await until(async () => (await letters()).length === 2);
    late.open();
    await jobs.enqueue('add', A);
    await until(async () => (await read()) === 1);
    never.open();
  });

  test.each([3, 8])(
    "a backlog leaves room for other keys under its id's concurrency of %d",
    async (concurrency) => {
      const end = gate();
      const { front, jobs, read, idle } = await counter({
        step: [
          Job({ concurrency, maxAttempts: 1 }),
          async function ({ key }) {
            if (key === 'hot') await end.opened;
            this.count++;
          },
        ],
      });
      await Promise.all(numbersTo(20).map(() => jobs.enqueue('step', { key: 'hot' })));
      await jobs.enqueue('step', { key: 'cold' });
      await front.jobs.work();
      await until(async () => (await read('cold')) === 1).finally(end.open);
      await idle();
      expect(await read('hot')).toBe(20);
    },
  );

  test("a slow key's surplus stays in the store for longer each time that it comes back", async () => {
    const end = gate();
    const { front, jobs } = await counter({ step: () => end.opened });
    let arrivals = 0;
    front.use({ before: () => void arrivals++ });
    await Promise.all(numbersTo(301).map(() => jobs.enqueue('step', A)));
    await front.jobs.work();
    await until(() => arrivals >= 301);
    await sleep(4000);
    arrivals = 0;
    await sleep(4000);
    end.open();
    // One runs and 200 wait. Each of the other 100 comes back twice at most.
    expect(arrivals).toBeLessThanOrEqual(200);
  });

  test('jobs that are under a rate do not pile up behind a busy key', async () => {
    const end = gate();
    let arrived = 0;
    const { front, jobs, idle } = await counter({
      step: [Job({ rate: { limit: 100, per: 10 } }), () => end.opened],
    });
    front.use({ before: () => void arrived++ });
    await Promise.all(numbersTo(10).map(() => jobs.enqueue('step', A)));
    await front.jobs.work({ concurrency: 2 });
    await until(() => arrived >= 2);
    await sleep(100);
    expect(await jobs.counts()).toMatchObject([{ running: 2, waiting: 8 }]);
    end.open();
    await idle();
  });

  test('held enqueues and cancellations leave what they would have left one by one', async () => {
    const apply = (jobs, id, { verb, key, group }, payload) =>
      verb === 'cancel'
        ? jobs.cancel(id, key)
        : jobs.enqueue(id, payload, {
            group,
            key: verb === 'plain' ? undefined : key,
            replace: verb === 'replace',
          });
    const place = await counter({
      async all({ id, changes }, { jobs }) {
        for (const [number, change] of changes) await apply(jobs, id, change, number);
      },
    });
    const change = fc.record({
      verb: fc.constantFrom('plain', 'once', 'replace', 'cancel'),
      key: fc.constantFrom('x', 'y'),
      group: fc.constantFrom(undefined, 'g'),
    });
    let round = 0;
    const left = async (id) =>
      (
        await query(
          place,
          `SELECT name, lane, body FROM @jobs WHERE id = '"${id}"' ORDER BY sequence`,
        )
      ).map(({ name, lane, body }) => [name, lane, JSON.parse(body).payload]);
    const property = fc.asyncProperty(fc.array(change), fc.nat(5), async (list, cut) => {
      const [held, direct, changes] = [`held ${++round}`, `direct ${round}`, [...list.entries()]];
      for (const part of [changes.slice(0, cut), changes.slice(cut)])
        await valueOf(place.front.dispatch('all', { ...A, id: held, changes: part }));
      for (const [number, each] of changes) await apply(place.jobs, direct, each, number);
      expect(await left(held)).toEqual(await left(direct));
    });
    await check(property, 30);
  });
});

describeOn(['Postgres'], (kind) => {
  test('a held cancellation that races a replacement and another cancellation leaves no job of its own', async () => {
    const place = await keyedStore(kind);
    const Counter = counterWith({ stop: (_, { jobs }) => jobs.cancel('timer', 'k') });
    const open = async () => (await place.open([Counter])).front;
    const [first, second, setter, canceller] = await Promise.all(numbersTo(4).map(open));
    const strays = [];
    await Promise.all(
      [
        () => valueOf(first.dispatch('stop', A)),
        () => valueOf(second.dispatch('stop', { key: 'b' })),
        () => setter.jobs.enqueue('timer', 0, { key: 'k', replace: true, delay: 600_000 }),
        () => canceller.jobs.cancel('timer', 'k'),
        async () =>
          strays.push(...(await query(place, 'SELECT sequence FROM @jobs WHERE wake IS NULL'))),
      ].map(async (step) => {
        for (let left = 600; left > 0; left--) await step();
      }),
    );
    expect(strays).toEqual([]);
  });

  test.each(['once', 'replace'])(
    "a job's key that the app's transaction has taken holds up that message alone (%s)",
    async (verb) => {
      const place = await keyedStore(kind);
      const Counter = counterWith({
        async set(_, { jobs }) {
          await jobs.enqueue('timer', 'ours', { key: 'k', replace: verb === 'replace' });
          return ++this.count;
        },
      });
      const { front } = await place.open([Counter]);
      const transaction = await poolTo(place.server.url).connect();
      await transaction.query('BEGIN');
      await front.jobs.enqueue('timer', 'theirs', { key: 'k', transaction });
      const held = front.dispatch('set', A);
      for (const count of [1, 2, 3])
        expect(await valueOf(front.dispatch('add', { key: 'b' }))).toBe(count);
      await transaction.query('COMMIT');
      transaction.release();
      expect(await valueOf(held)).toBe(1);
      const rows = await query(place, 'SELECT body FROM @jobs');
      expect(rows.map(({ body }) => JSON.parse(body).payload)).toEqual([
        verb === 'once' ? 'theirs' : 'ours',
      ]);
    },
  );
});
