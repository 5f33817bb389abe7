import { bulkhead } from 'cockatiel';
import {
  After,
  defineMessage,
  failure,
  Job,
  JobDied,
  MessageError,
  Policy,
  RateLimit,
  Retry,
  Schedule,
  Serial,
  Timeout,
} from 'pigeonhole';
import { serve } from 'pigeonhole/server';
import { z } from 'zod';
import { codeOf, defer, start } from '../support/front';
import { numbersTo } from '../support/nats';
import { describeOn, emptyStore, jobsOf, STORES } from '../support/stores';
import { aborted, gate, sleep, until } from '../support/waiting';
import { connected } from '../support/wire';

const fail = () =>
  Promise.reject(new Error('The ledger is locked', { cause: new Error('by Ada') }));

describeOn(STORES, (kind) => {
  test('a handler queues a job, which knows its payload, meta, key and group', async () => {
    const [{ work }, seen] = [await emptyStore(kind), gate()];
    const { front } = await work({
      order: (payload, { jobs, job }) =>
        jobs.enqueue(
          'receipt',
          { ...payload, job },
          { key: 'k', group: 'g', meta: { lang: 'en' } },
        ),
      receipt: (payload, { meta, job, attempt }) => seen.open({ payload, meta, job, attempt }),
    });
    const { sequence, duplicate } = (await front.dispatch('order', { n: 1 })).unwrap() as any;
    expect([duplicate, await seen.opened]).toEqual([
      false,
      {
        payload: { n: 1 },
        meta: { lang: 'en' },
        job: { sequence, key: 'k', group: 'g' },
        attempt: 1,
      },
    ]);
  });

  test('a key stores a job once for its id, even when two send it together', async () => {
    const { jobs, open } = await emptyStore(kind);
    const other = (await open()).front.jobs;
    const receipts = await Promise.all(
      [jobs, jobs, other].map((each) => each.enqueue(7, 'x', { key: 'k' })),
    );
    expect(receipts.filter(({ duplicate }) => !duplicate)).toHaveLength(1);
    expect(new Set(receipts.map(({ sequence }) => sequence)).size).toBe(1);
    expect((await jobs.enqueue('7', 'x', { key: 'k' })).duplicate).toBe(true);
    expect((await jobs.enqueue('8', 'x', { key: 'k' })).duplicate).toBe(false);
  });

  test('what cannot be followed is refused, and nothing is stored', async () => {
    const { jobs } = await emptyStore(kind);
    const Count = defineMessage('count', { input: z.number() });
    const Slow = defineMessage('slow', { input: z.number().refine(async (n) => n > 0) });
    for (const [target, payload] of [
      [Count, 'one'],
      [Slow, -1],
    ])
      await expect(jobs.enqueue(target, payload)).rejects.toMatchObject({
        code: 'INVALID_PAYLOAD',
      });
    for (const [options, words] of [
      [{ delay: NaN }, 'give milliseconds'],
      [{ key: '' }, 'non-empty'],
      [{ group: 5 }, 'non-empty'],
      [{ priority: 0.5 }, 'whole number'],
      [{ replace: true }, 'needs the option key'],
      [{ meta: { n: 1 } }, 'must be a string'],
      [{ dealy: 5 }, 'did you mean delay?'],
      [{ signal: AbortSignal.abort() }, 'cancelled'],
    ] as any)
      await expect(jobs.enqueue('x', 1, options)).rejects.toThrow(words);
    await expect(jobs.enqueue('x', 'y'.repeat(5_000_000))).rejects.toMatchObject({
      code: 'TOO_LARGE',
    });
    expect(await jobs.counts()).toEqual([]);
  });

  test('a delayed job is never early, and one whose time has passed runs at once', async () => {
    const [{ jobs, work }, ran] = [await emptyStore(kind), []];
    await work({ remind: (due) => ran.push(Date.now() >= due) });
    for (const delay of [150, 1, -3]) await jobs.enqueue('remind', Date.now() + delay, { delay });
    await jobs.enqueue('remind', 9e15, { delay: 3_600_000 });
    await until(() => ran.length === 3);
    expect(ran).toEqual([true, true, true]);
  });

  test('a group keeps its order across ids, workers, retries, deaths and a schema that takes its time', async () => {
    const [{ jobs, work }, steps] = [await emptyStore(kind), []];
    const step = async (n, { attempt }) => {
      steps.push(`${n}(`);
      await sleep(2);
      steps.push(')');
      if (n === 2 && attempt === 1) await fail();
      if (n === 4) throw new MessageError('NO');
    };
    await Promise.all([work({ a: step, b: step }), work({ b: step })]);
    const A = defineMessage('a', { input: z.number().refine(() => sleep(5, true)) });
    await Promise.all(numbersTo(6).map((n) => jobs.enqueue(n % 2 ? 'b' : A, n, { group: 'g' })));
    await until(() => steps.length === 14);
    expect(steps.join('')).toBe('0()1()2()2()3()4()5()');
  });

  test('the delayed jobs of a group that fell due while no worker ran go in the order of their times', async () => {
    const [{ jobs, work }, ran] = [await emptyStore(kind), []];
    const start = Date.now();
    await jobs.enqueue('step', 'second', { group: 'g', delay: 1100 });
    await jobs.enqueue('step', 'first', { group: 'g', delay: start + 300 - Date.now() });
    await sleep(1200);
    await jobs.enqueue('step', 'third', { group: 'g', delay: 1 });
    await work({ step: (name) => ran.push(name) });
    await until(() => ran.length === 3);
    expect(ran).toEqual(['first', 'second', 'third']);
  });

  test('a job dies after maxAttempts, is told of once, and can be requeued or removed', async () => {
    const [{ jobs, work, died, letters }, attempts, told] = [await emptyStore(kind), [], []];
    const handlers = {
      pay: [Job({ maxAttempts: 3 }), (_, { attempt }) => (attempts.push(attempt), fail())],
    };
    const listeners = [[JobDied, (letter) => told.push(letter)]];
    for (let n = 0; n < 2; n++) await work(handlers, { maxAttempts: 9 }, { listeners });
    await jobs.enqueue('pay', { sum: 5 }, { group: 'g', meta: { a: 'b' } });
    const [letter] = await died();
    expect(letter).toMatchObject({
      id: 'pay',
      payload: { sum: 5 },
      meta: { a: 'b' },
      group: 'g',
      attempts: 3,
      error: { code: 'INTERNAL', message: 'Internal error' },
    });
    expect(letter.thrown).toMatch(/^Error: The ledger is locked\ncaused by Error: by Ada\n +at /);
    await until(() => told.length > 0);
    expect(told).toEqual([{ ...letter, time: expect.any(String) }]);

    expect([await jobs.requeue(letter.sequence), await jobs.requeue(999)]).toEqual([true, false]);
    await until(() => told.length === 2);
    expect(attempts).toEqual([1, 2, 3, 1, 2, 3]);
    const { sequence } = told[1];
    expect([
      await jobs.removeDeadLetter(sequence),
      await jobs.removeDeadLetter(sequence),
      await letters(),
    ]).toEqual([true, false, []]);
  });

  test("a handler's own refusal is final, and keeps its data", async () => {
    const { jobs, work, died } = await emptyStore(kind);
    await work({
      pay: () => Promise.reject(new MessageError('NO_FUNDS', 'Too little', { left: 2 })),
    });
    await jobs.enqueue('pay');
    const [{ attempts, error, thrown }] = await died();
    expect([attempts, error, thrown]).toEqual([
      1,
      { code: 'NO_FUNDS', message: 'Too little', data: { left: 2 } },
      undefined,
    ]);
  });

  test('ids, keys and groups stay text', async () => {
    const texts = [
      'a\0b',
      'a\0c',
      "'); DROP TABLE jobs; --",
      '\\',
      '\ud800',
      '\ud801',
      '$1 :v1 $$',
      'é',
      'e\u0301',
      'x'.repeat(9000),
      `${'x'.repeat(9000)}y`,
    ];
    const [{ jobs, work }, seen] = [await emptyStore(kind), []];
    const note = (payload, { id, job, meta }) =>
      seen.push([id, payload, job.key, job.group, meta.text]);
    await work(Object.fromEntries(texts.map((text) => [text, note])));
    for (const text of texts)
      await jobs.enqueue(text, text, { key: text, group: text, meta: { text } });
    await until(() => seen.length === texts.length);
    expect(seen.sort()).toEqual(texts.map((text) => Array(5).fill(text)).sort());
  });

  test('counts tell of each id', async () => {
    const [{ jobs, work, died }, held, started] = [await emptyStore(kind), gate(), gate()];
    await work({
      a: (isHeld) =>
        isHeld ? (started.open(), held.opened) : Promise.reject(new MessageError('NO')),
    });
    for (const options of [{ group: 'g' }, { group: 'g' }, { delay: 600_000 }])
      await jobs.enqueue('a', true, options);
    await Promise.all([
      jobs.enqueue('a'),
      jobs.enqueue(10),
      jobs.enqueue(9),
      died(),
      started.opened,
    ]);
    const none = { waiting: 1, delayed: 0, running: 0, dead: 0 };
    expect(await jobs.counts()).toEqual([
      { id: '9', ...none },
      { id: '10', ...none },
      { id: 'a', waiting: 1, delayed: 1, running: 1, dead: 1 },
    ]);
    held.open();
  });

  test('a worker runs no more than its concurrency', async () => {
    const { jobs, work } = await emptyStore(kind);
    let [running, most, ended] = [0, 0, 0];
    await Promise.all(numbersTo(200).map((n) => jobs.enqueue('a', n)));
    await work(
      {
        a: async (n) => (
          (most = Math.max(most, ++running)),
          await sleep(n % 3),
          running--,
          ended++
        ),
      },
      { concurrency: 3 },
    );
    await until(() => ended === 200);
    expect(most).toBe(3);
  });

  test.each([
    ['plain', () => ({})],
    ['grouped', (n) => ({ group: `g${n}` })],
  ])("one id's %s backlog does not starve another", async (_, optionsOf) => {
    const [{ jobs, work }, ran] = [await emptyStore(kind), []];
    await Promise.all(numbersTo(600).map((n) => jobs.enqueue('bulk', n, optionsOf(n))));
    await Promise.all(numbersTo(20).map(() => jobs.enqueue('urgent')));
    const run = (_, { id }) => (ran.push(id), sleep(10));
    await work({ bulk: run, urgent: run }, { concurrency: 4 });
    await until(() => ran.filter((id) => id === 'urgent').length === 20);
    expect(ran.lastIndexOf('urgent')).toBeLessThan(200);
  });

  describe('a job pays only for its own failures', () => {
    test.each([
      ['a rate limit', () => RateLimit({ limit: 5, per: 100 })],
      [
        'a rate limit for each key',
        () => RateLimit({ limit: 5, per: 100, key: (n: number) => n % 2 }),
      ],
      ['a bulkhead', () => Policy(bulkhead(2))],
      ['a bulkhead under a retry', () => [Retry({ retries: 1, delay: 0 }), Policy(bulkhead(2))]],
      [
        'a limit whose refusal a hook rewords',
        () => [After((_, { ok }) => ok || failure('BUSY')), RateLimit({ limit: 5, per: 100 })],
      ],
    ])('not for %s', async (_, limit) => {
      const [{ jobs, work, letters }, ran] = [await emptyStore(kind), []];
      await Promise.all(numbersTo(25).map((n) => jobs.enqueue('text', n)));
      const { errors } = await work(
        { text: [...[limit()].flat(), (n) => (ran.push(n), sleep(1))] },
        { maxAttempts: 1 },
      );
      await until(() => ran.length === 25);
      expect([new Set(ran).size, await letters(), errors]).toEqual([25, [], []]);
    });

    test('but for a limit that only its retry, or a message of its own, has met', async () => {
      const { jobs, work, died } = await emptyStore(kind);
      const once = () => RateLimit({ limit: 1, per: 600_000 });
      const nest = async (_, { dispatcher }) => (
        await dispatcher.dispatch('inner'),
        (await dispatcher.dispatch('inner')).unwrap()
      );
      await work(
        {
          retried: [Retry({ retries: 1, delay: 0 }), once(), fail],
          nest,
          inner: [once(), () => 1],
        },
        { maxAttempts: 1 },
      );
      await Promise.all([jobs.enqueue('retried'), jobs.enqueue('nest')]);
      expect((await died(2)).map(({ error }) => error.code)).toEqual(['OVERLOADED', 'OVERLOADED']);
    });

    test("but for a key that fails ahead of a limit, and beside another plugin's reload", async () => {
      const { jobs, work, died } = await emptyStore(kind);
      const policies = [
        Retry({ retries: 1, delay: 0 }),
        RateLimit({ limit: 1, per: 600_000 }),
        Serial((payload: any) => payload.user),
      ];
      const reload = async () => (await front.mount('other', []), failure('UNAVAILABLE'));
      const { front } = await work({ keyless: [...policies, () => 1], reload }, { maxAttempts: 1 });
      await Promise.all([jobs.enqueue('keyless'), jobs.enqueue('reload')]);
      expect(await died(2)).toHaveLength(2);
    });

    test('not for a message of its own that a close refuses', async () => {
      const [{ jobs, work }, started, held, again] = [
        await emptyStore(kind),
        gate(),
        gate(),
        gate(),
      ];
      const outer = async () => (
        started.open(),
        await held.opened,
        (await front.dispatch('inner')).unwrap()
      );
      const { front } = await work({ outer, inner: () => 1 }, { maxAttempts: 1 });
      await Promise.all([jobs.enqueue('outer'), started.opened]);
      await Promise.all([front.close(), held.open()]);
      await work({ outer: (_, { attempt }) => again.open(attempt) });
      expect(await again.opened).toBe(1);
    });

    test.each(['worker', 'front'])("not for the deadline of a %s's close", async (closed) => {
      const [{ jobs, work, letters }, started, again] = [await emptyStore(kind), gate(), gate()];
      const hold = async (_, { signal }) => (
        started.open(),
        await aborted(signal),
        signal.throwIfAborted()
      );
      const old = await work({ long: hold }, { maxAttempts: 1 });
      await Promise.all([jobs.enqueue('long'), started.opened]);
      await old[closed].close({ timeout: 20 });
      await work({ long: (_, { attempt }) => again.open(attempt) }, { maxAttempts: 1 });
      expect([await again.opened, await letters()]).toEqual([1, []]);
    });
  });

  test('a close finishes what runs, which may still enqueue, and leaves the rest to the next worker', async () => {
    const [{ jobs, work }, held, ran] = [await emptyStore(kind), gate(), []];
    const old = await work(
      {
        a: async (n, context) => (
          ran.push(n),
          await held.opened,
          context.jobs.enqueue('a', 'more')
        ),
      },
      { concurrency: 1 },
    );
    for (const n of [1, 2]) await jobs.enqueue('a', n);
    await until(() => ran.length === 1);
    const closing = old.front.close();
    await sleep(20);
    held.open();
    await closing;
    await expect(old.front.jobs.enqueue('a')).rejects.toMatchObject({ code: 'UNAVAILABLE' });
    await work({ a: (n) => ran.push(`new ${n}`) });
    await until(() => ran.length === 3);
    expect([ran.sort(), old.errors]).toEqual([[1, 'new 2', 'new more'], []]);
  });

  test('a handler may await the close of its own worker', async () => {
    const [{ jobs, work }, ended] = [await emptyStore(kind), gate()];
    const { worker } = await work({
      async run0() {
        await worker.close({ timeout: Infinity });
        ended.open('ended');
      },
    });
    await jobs.enqueue('run0');
    expect(await ended.opened).toBe('ended');
  });

  test('so may a listener of JobDied', async () => {
    const [{ jobs, work }, ended] = [await emptyStore(kind), gate()];
    async function on0() {
      await worker.close({ timeout: Infinity });
      ended.open('ended');
    }
    const { worker } = await work({ a: fail }, { maxAttempts: 1 }, { listeners: [[JobDied, on0]] });
    await jobs.enqueue('a');
    expect(await ended.opened).toBe('ended');
  });

  test('a schema that takes its time holds up no other job, and heeds the signal', async () => {
    const [{ jobs }, checked, stop] = [await emptyStore(kind), gate(), new AbortController()];
    const Slow = defineMessage('slow', { input: z.number().refine(() => checked.opened) });
    const slow = jobs.enqueue(Slow, 1, { signal: stop.signal, group: 'g' });
    await jobs.enqueue('other', 1, { group: 'h' });
    stop.abort();
    await expect(slow).rejects.toMatchObject({ code: 'CANCELLED' });
    checked.open(true);
    await jobs.enqueue('other', 2, { group: 'g' });
    expect(await jobs.counts()).toMatchObject([{ id: 'other', waiting: 2 }]);
  });

  test('a handler that runs on after its timeout is not joined by its retry', async () => {
    const [{ jobs, work, died }, steps] = [await emptyStore(kind), []];
    await work(
      { slow: [Timeout(10), async () => (steps.push('('), await sleep(100), steps.push(')'))] },
      { maxAttempts: 2 },
    );
    await Promise.all([jobs.enqueue('slow'), died()]);
    expect(steps.join('')).toBe('()()');
  });

  test('a worker keeps a job for longer than ackWait', async () => {
    const [{ jobs, work }, steps] = [await emptyStore(kind), []];
    const slow = async () => (steps.push('('), await sleep(2500), steps.push(')'));
    for (let n = 0; n < 2; n++) await work({ slow }, { ackWait: 2000 });
    await jobs.enqueue('slow');
    await until(() => steps.includes(')'));
    expect(steps.join('')).toBe('()');
  });

  test('a job waits for its handler, which a plugin may bring, and holds up no other group', async () => {
    const [{ jobs, work }, ran] = [await emptyStore(kind), []];
    const { front } = await work({ ship: () => ran.push('ship') });
    await jobs.enqueue('fax', null, { group: 'a' });
    await jobs.enqueue('ship', null, { group: 'b' });
    await until(() => ran.length === 1);
    await front.mount('faxes', [jobsOf({ fax: [Job, () => ran.push('fax')] })]);
    await until(() => ran.length === 2);
    expect(ran).toEqual(['ship', 'fax']);
  });

  test('no client of a socket reaches a job, or the listeners of JobDied', async () => {
    const [{ store }, ran] = [await emptyStore(kind), []];
    const controller = jobsOf({ pay: [Job(), () => ran.push('pay')] }, [
      [JobDied, () => ran.push('died')],
    ]);
    const server = await serve(
      (await start([controller], { store: store() })).front,
      'ws://127.0.0.1:0',
    );
    defer(() => server.close());
    const client = await connected(server.url);
    expect([
      codeOf(await client.dispatch('pay')),
      await client.publish(JobDied, {} as any),
      ran,
    ]).toEqual(['UNKNOWN_MESSAGE', [], []]);
  });

  // SQL's own cases are in sql.test.ts and schedules.test.ts.
  test('what only SQL has works there, and is refused by name elsewhere', async () => {
    const { jobs, open } = await emptyStore(kind);
    const opening = (decorator) => () => open({ a: [decorator, () => 1] });
    for (const [name, use] of Object.entries({
      cancel: () => jobs.cancel('a', 'k'),
      get: () => jobs.get(1),
      drain: () => jobs.drain(),
      replace: () => jobs.enqueue('a', 1, { key: 'k', replace: true }),
      priority: () => jobs.enqueue('a', 1, { priority: 1 }),
      concurrency: opening(Job({ concurrency: 1 })),
      rate: opening(Job({ rate: { limit: 1, per: 1 } })),
      '@Schedule': opening(Schedule('0 3 * * *')),
    })) {
      const refusal = await use().then(() => 'none', String);
      expect(refusal).toMatch(kind === 'NATS' ? new RegExp(`does not have .*${name}`) : 'none');
    }
    const transaction = kind === 'Postgres' ? {} : { query() {} };
    await expect(jobs.enqueue('a', 1, { transaction })).rejects.toThrow('option transaction');
  });
});
