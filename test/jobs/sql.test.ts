import fc from 'fast-check';
import {
  defineMessage,
  FrontController,
  Job,
  MessageError,
  MessageId,
  RateLimit,
} from 'pigeonhole';
import { sqliteStore } from 'pigeonhole/sqlite';
import { z } from 'zod';
import { startupError } from '../support/front';
import { numbersTo } from '../support/nats';
import { check } from '../support/seeded';
import { describeOn, emptyStore, query, SQL } from '../support/stores';
import { aborted, gate, sleep, until } from '../support/waiting';

const HOUR = 3_600_000;
const fail = () => Promise.reject(new Error('Not today'));

describeOn(SQL, (kind) => {
  test('get follows a job from waiting to done or dead', async () => {
    const { open } = await emptyStore(kind);
    const { jobs } = (await open({ 5: (_, { jobs, job }) => jobs.get(job.sequence), bad: fail }))
      .front;
    const [good, bad] = [await jobs.enqueue(5), await jobs.enqueue('bad')].map(
      ({ sequence }) =>
        () =>
          jobs.get(sequence),
    );
    expect([await good(), await jobs.get(99)]).toEqual([
      { id: 5, state: 'waiting', attempts: 0 },
      undefined,
    ]);
    await jobs.drain({ delay: HOUR, maxDelay: HOUR });
    expect(await good()).toEqual({
      id: 5,
      state: 'done',
      attempts: 1,
      value: { id: 5, state: 'running', attempts: 1 },
    });
    const error = { code: 'INTERNAL', message: 'Internal error' };
    expect(await bad()).toEqual({ id: 'bad', state: 'waiting', attempts: 1, error });
    await jobs.drain({ ahead: HOUR, maxAttempts: 2 });
    expect(await bad()).toEqual({ id: 'bad', state: 'dead', attempts: 2, error });
    await expect(jobs.get('1' as any)).rejects.toThrow('give a sequence');
  });

  test('a drain runs what is due and what that enqueues, and the moves of its clock add up', async () => {
    const [{ open }, ran] = [await emptyStore(kind), []];
    const tick = (n, { jobs }) => (
      ran.push(n),
      void jobs.enqueue('tick', n + 1, { delay: n % 2 ? HOUR : 0 })
    );
    const { jobs } = (await open({ tick })).front;
    await jobs.enqueue('tick', 0);
    const after = async (ahead) => (await jobs.drain({ ahead }), ran.length);
    expect([
      await after(0),
      await after(HOUR / 2),
      await after(HOUR / 2),
      await after(HOUR),
    ]).toEqual([2, 2, 4, 6]);
  });

  test('a drain waits for the jobs that limits hold back', async () => {
    const [{ open }, ran] = [await emptyStore(kind), []];
    const rate = { limit: 2, per: 40 };
    const { jobs } = (
      await open({ a: [Job({ rate }), () => ran.push(1)], b: [RateLimit(rate), () => ran.push(1)] })
    ).front;
    await Promise.all(numbersTo(12).map((n) => jobs.enqueue(n % 2 ? 'a' : 'b')));
    await jobs.drain();
    expect(ran).toHaveLength(12);
  });

  test('a lower priority goes first across ids, but not within a group', async () => {
    const [{ open }, ran] = [await emptyStore(kind), []];
    const { jobs } = (await open({ a: (n) => ran.push(n), b: (n) => ran.push(n) })).front;
    for (const [index, priority] of [3, -1, 2, undefined, 1, -5].entries())
      await jobs.enqueue(index % 3 ? 'a' : 'b', priority ?? 0, { priority });
    await jobs.drain({ concurrency: 1 });
    for (const priority of [9, 8]) await jobs.enqueue('a', priority, { priority, group: 'g' });
    await jobs.drain();
    expect(ran).toEqual([-5, -1, 0, 1, 2, 3, 9, 8]);
  });

  test("a group's next job keeps its priority beside another id's backlog", async () => {
    const [{ open }, ran] = [await emptyStore(kind), []];
    const note = (name) => void ran.push(name);
    const { jobs } = (await open({ a: note, b: note })).front;
    for (const n of [1, 2]) await jobs.enqueue('b', `low ${n}`, { priority: 10 });
    for (const n of [1, 2, 3])
      await jobs.enqueue('a', `urgent ${n}`, { priority: -10, group: 'g' });
    await jobs.drain({ concurrency: 1 });
    expect(ran).toEqual(['urgent 1', 'urgent 2', 'urgent 3', 'low 1', 'low 2']);
  });

  test("a group's urgent job for another worker does not upset this one's priorities", async () => {
    const [{ open }, ran] = [await emptyStore(kind), []];
    const note = (name) => void ran.push(name);
    const { jobs } = (await open({ a: note, b: note })).front;
    for (const id of ['a', 'theirs']) await jobs.enqueue(id, 'head', { priority: -10, group: 'g' });
    await jobs.enqueue('b', 'low', { priority: 10 });
    await jobs.enqueue('a', 'usual');
    await jobs.drain({ concurrency: 1 });
    expect(ran).toEqual(['head', 'usual', 'low']);
  });

  test('a dead letter that is requeued joins the end of its group, ahead of what comes next', async () => {
    const [{ open }, ran] = [await emptyStore(kind), []];
    const { jobs } = (await open({ a: (n) => (ran.push(n), n === 'letter' && fail()) })).front;
    const { sequence } = await jobs.enqueue('a', 'letter', { group: 'g' });
    await jobs.drain({ maxAttempts: 1 });
    for (let round = 0; round < 10; round++) {
      ran.length = 0;
      await jobs.enqueue('a', 'before', { group: 'g' });
      await jobs.requeue(sequence);
      await jobs.enqueue('a', 'after', { group: 'g' });
      await jobs.drain({ maxAttempts: 1 });
      expect(ran).toEqual(['before', 'letter', 'after']);
    }
  });

  test('a job that runs can be neither cancelled nor taken the place of, and once replaced is not retried', async () => {
    const [{ jobs, work, letters }, held, ran] = [await emptyStore(kind), gate(), []];
    await work({ timer: (name) => (ran.push(name), name === 'old' && held.opened) });
    const options = { key: 'k', group: 'g', replace: true };
    const old = await jobs.enqueue('timer', 'old', options);
    await until(() => ran.length === 1);
    expect(await jobs.cancel('timer', 'k')).toBe(false);
    const newest = await jobs.enqueue('timer', 'new', options);
    expect(await jobs.enqueue('timer', 'x', { key: 'k' })).toEqual({ ...newest, duplicate: true });
    held.fail(new Error('Too late'));
    await until(() => ran.length === 2);
    expect([ran, await jobs.get(old.sequence), await letters()]).toEqual([
      ['old', 'new'],
      undefined,
      [],
    ]);
  });

  test('two processes that replace one key at once leave one job', async () => {
    const { jobs, open } = await emptyStore(kind);
    const senders = [jobs, (await open()).front.jobs];
    const receipts = await Promise.all(
      numbersTo(40).map((n) =>
        senders[n % 2].enqueue('a', n, { key: `${(n % 4) >> 1}`, replace: true }),
      ),
    );
    expect(receipts.filter(({ duplicate }) => duplicate)).toEqual([]);
    expect(await jobs.counts()).toMatchObject([{ waiting: 2 }]);
  });

  test('any order of enqueues, replacements and cancellations, awaited or not, runs what a simple list would', async () => {
    const [{ open }, ran] = [await emptyStore(kind), []];
    const { jobs } = (await open({ a: (n) => ran.push(n) })).front;
    const step = fc.record({
      verb: fc.constantFrom('plain', 'keyed', 'replace', 'cancel'),
      key: fc.constantFrom('x', 'y'),
      group: fc.constantFrom('g', 'h', undefined),
      isAwaited: fc.boolean(),
    });
    let round = 0;
    const property = fc.asyncProperty(
      fc.array(step, { maxLength: 20, size: 'max' }),
      async (steps) => {
        let list = [];
        const [answers, expected] = [[], []];
        round++;
        for (const [n, { verb, group, isAwaited, ...rest }] of steps.entries()) {
          const key = verb === 'plain' ? undefined : `${round}${rest.key}`;
          const isThere = key !== undefined && list.some((job) => job.key === key);
          if (verb === 'cancel') answers.push(jobs.cancel('a', key));
          else
            answers.push(
              jobs
                .enqueue('a', n, { key, group, replace: verb === 'replace' })
                .then(({ duplicate }) => duplicate),
            );
          expected.push(isThere && verb !== 'replace');
          if (isThere && verb !== 'keyed') list = list.filter((job) => job.key !== key);
          if (verb !== 'cancel' && !(isThere && verb === 'keyed')) list.push({ n, key, group });
          if (isAwaited) await answers.at(-1);
        }
        expect(await Promise.all(answers)).toEqual(expected);
        await jobs.drain();
        const order = ran.splice(0);
        expect(order.toSorted((a, b) => a - b)).toEqual(list.map(({ n }) => n));
        for (const group of 'gh')
          expect(order.filter((n) => steps[n].group === group)).toEqual(
            list.filter((job) => job.group === group).map(({ n }) => n),
          );
      },
    );
    await check(property, 30);
  });

  test("whatever is delayed or cancelled ahead of a group's job, it runs as soon as it is due", async () => {
    const [place, ran] = [await emptyStore(kind), []];
    const { jobs } = (await place.open({ a: (key) => void ran.push(key) })).front;
    const step = fc.record({
      verb: fc.constantFrom('enqueue', 'enqueue', 'cancel', 'drain'),
      group: fc.constantFrom('g', 'h'),
      hours: fc.nat(3),
    });
    let [keys, now, waiting] = [0, 0, []];
    const drain = async (hours) => {
      await jobs.drain({ ahead: hours * HOUR });
      now += hours;
      const due = waiting.filter((job) => job.due <= now);
      waiting = waiting.filter((job) => job.due > now);
      expect(ran.splice(0).sort()).toEqual(due.map(({ key }) => key).sort());
    };
    const property = fc.asyncProperty(
      fc.array(step, { maxLength: 16, size: 'max' }),
      async (steps) => {
        for (const { verb, group, hours } of steps) {
          const key = `${++keys}`;
          if (verb === 'drain') await drain(hours % 2);
          else if (verb === 'enqueue') {
            await jobs.enqueue('a', key, { key, group, delay: hours * HOUR - HOUR / 2 });
            waiting.push({ key, due: now + hours });
          } else
            for (const job of waiting.splice(hours, 1))
              expect(await jobs.cancel('a', job.key)).toBe(true);
        }
        await drain(3);
        expect(await query(place, 'SELECT 1 FROM @nudges')).toEqual([]);
      },
    );
    await check(property, 20);
  });

  test("cancelling a group's job that waits for its retry lets the group go on", async () => {
    const [place, ran] = [await emptyStore(kind), []];
    const { jobs } = (await place.open({ a: (n) => (ran.push(n), n === 0 && fail()) })).front;
    for (const n of [0, 1]) await jobs.enqueue('a', n, { group: 'g', key: `${n}` });
    await jobs.drain({ delay: HOUR, maxDelay: HOUR });
    expect([[...ran], await jobs.cancel('a', '0')]).toEqual([[0], true]);
    await jobs.drain();
    expect([ran, await query(place, 'SELECT 1 FROM @nudges')]).toEqual([[0, 1], []]);
  });

  test("a group's long line, and a long sweep, hold up no other job", async () => {
    const [{ open }, ran] = [await emptyStore(kind), []];
    const { jobs } = (await open({ a: (n) => void ran.push(n) }, { keep: HOUR })).front;
    await Promise.all(numbersTo(12_000).map(() => jobs.enqueue('retired', 0, { group: 'long' })));
    await Promise.all(
      numbersTo(6000).map((n) => jobs.enqueue('a', n, n === 0 ? { group: 'short' } : {})),
    );
    await jobs.drain();
    await jobs.enqueue('a', 'last');
    await jobs.drain({ ahead: 2 * HOUR });
    expect(ran).toHaveLength(6001);
  });

  test("workers whose clocks differ strand no group's delayed job", async () => {
    const [{ jobs, work }, ran] = [await emptyStore(kind), []];
    await Promise.all([
      jobs.enqueue('a', 1, { group: 'g' }),
      jobs.enqueue('a', 2, { group: 'g', delay: 400 }),
    ]);
    await jobs.drain({ ahead: HOUR });
    await work({ a: (n) => ran.push(n) });
    await until(() => ran.length === 2);
    expect(ran).toEqual([1, 2]);
  });

  test('@Job holds its concurrency across workers, and takes no place from other ids', async () => {
    const [{ jobs, work }, held] = [await emptyStore(kind), gate()];
    let [running, most, ended, others] = [0, 0, 0, 0];
    const limited = async () => (
      (most = Math.max(most, ++running)),
      await held.opened,
      await sleep(1),
      running--,
      ended++
    );
    await Promise.all(numbersTo(30).map(() => jobs.enqueue('limited', null, { priority: -1 })));
    for (let n = 0; n < 3; n++)
      await work(
        { limited: [Job({ concurrency: 2 }), limited], other: () => others++ },
        { concurrency: 2 },
      );
    await Promise.all(numbersTo(20).map(() => jobs.enqueue('other')));
    await until(() => others === 20 && running === 2);
    held.open();
    await until(() => ended === 30);
    expect(most).toBe(2);
  });

  test('@Job holds its rate across workers and restarts', async () => {
    const [{ jobs, work }, ran] = [await emptyStore(kind), []];
    const handlers = {
      text: [Job({ rate: { limit: 7, per: HOUR } }), () => ran.push('text')],
      other: () => ran.push('other'),
    };
    await Promise.all(numbersTo(30).map(() => jobs.enqueue('text')));
    const first = await Promise.all([1, 2, 3].map(() => work(handlers, { concurrency: 2 })));
    await until(() => ran.length === 7);
    await Promise.all(first.map(({ front }) => front.close()));
    await Promise.all([work(handlers), jobs.enqueue('other', null, { priority: 1 })]);
    await until(() => ran.includes('other'));
    expect(ran).toHaveLength(8);
  });

  test('after keep a job is gone and its key is free, but a dead letter stays', async () => {
    const place = await emptyStore(kind);
    const { jobs } = (
      await place.open(
        { a: (isBad) => isBad && Promise.reject(new MessageError('NO')) },
        { keep: HOUR },
      )
    ).front;
    const again = () =>
      Promise.all(
        ['good', 'bad'].map(
          async (key) => (await jobs.enqueue('a', key === 'bad', { key })).duplicate,
        ),
      );
    await Promise.all([again(), ...numbersTo(1200).map(() => jobs.enqueue('a'))]);
    await jobs.drain();
    await jobs.drain({ ahead: HOUR / 2 });
    expect([await again(), (await jobs.get(1)).state]).toEqual([[true, true], 'done']);
    await jobs.drain({ ahead: HOUR });
    expect(await query(place, 'SELECT state FROM @jobs')).toEqual([{ state: 'dead' }]);
    expect([await again(), (await place.letters()).length]).toEqual([[false, false], 1]);
  });

  test('a payload and a result come back as they were', async () => {
    const { open } = await emptyStore(kind);
    const { jobs } = (await open({ echo: (payload) => payload })).front;
    const key = fc.oneof(
      fc.string({ unit: 'binary' }),
      fc.constantFrom('$tag', 'value', '__proto__', 'toJSON', '\0', '\udc00'),
    );
    const { value } = fc.letrec((tie) => ({
      value: fc.oneof(
        { maxDepth: 3 },
        fc.oneof(
          key,
          fc.double(),
          fc.bigInt(),
          fc.boolean(),
          fc.constant(null),
          fc.date({ noInvalidDate: true }),
          fc.uint8Array(),
        ),
        fc.array(fc.option(tie('value'), { nil: undefined })),
        fc.array(fc.tuple(key, tie('value'))).map(Object.fromEntries),
        fc.array(fc.tuple(key, tie('value'))).map((entries) => new Map(entries)),
        fc.array(key).map((items) => new Set(items)),
      ),
    }));
    const values = [Buffer.from('bytes'), ...fc.sample(value, { seed: 20261220, numRuns: 300 })];
    const receipts = await Promise.all(values.map((each) => jobs.enqueue('echo', each)));
    await jobs.drain();
    for (const [index, { sequence }] of receipts.entries())
      expect((await jobs.get(sequence)).value).toEqual(values[index]);
  });

  test('a payload is stored as it was sent, and parsed when it runs', async () => {
    const [{ open }, ran] = [await emptyStore(kind), []];
    const Twice = defineMessage('twice', {
      input: z.object({ n: z.number().transform((n) => 2 * n) }),
    });
    const { jobs } = (await open({ other: [MessageId(Twice), (payload) => ran.push(payload)] }))
      .front;
    const payload = { n: 1, left: undefined };
    const storing = jobs.enqueue(Twice, payload);
    payload.n = 5;
    await Promise.all([
      storing,
      expect(jobs.enqueue('twice', {})).rejects.toThrow('Invalid payload'),
    ]);
    await jobs.drain();
    expect(ran).toEqual([{ n: 2 }]);
  });

  test('a value that would come back as something else is refused, and named', async () => {
    const { open } = await emptyStore(kind);
    const { front, errors } = await open({ link: () => ({ to: new URL('http://a.test') }) });
    const cycle: any = { list: [] };
    cycle.list.push(cycle);
    for (const [payload, words] of [
      [{ order: new (class Order {})() }, 'payload.order is an instance of Order'],
      [[1, () => 1], 'payload.1 is a function'],
      [cycle, 'payload.list.0 is a part of a cycle'],
      [Object.create({ a: 1 }), 'a prototype of its own'],
      [new (class Stack extends Array {})(), 'an instance of Stack'],
      [new Float32Array(1), 'an instance of Float32Array'],
    ])
      await expect(front.jobs.enqueue('a', payload)).rejects.toThrow(words);
    const { sequence } = await front.jobs.enqueue('link');
    await front.jobs.drain();
    expect(await front.jobs.get(sequence)).toEqual({ id: 'link', state: 'done', attempts: 1 });
    expect(String(errors)).toContain('result.to is an instance of URL');
  });

  test('a row that is unreadable dies alone', async () => {
    const [place, ran] = [await emptyStore(kind), []];
    const { jobs } = (await place.open({ a: (n) => ran.push(n) })).front;
    for (const n of [1, 2]) await jobs.enqueue('a', n, { group: 'g' });
    await query(place, `UPDATE @jobs SET body = '{"id":' WHERE sequence = 1 RETURNING sequence`);
    await jobs.drain();
    expect([ran, await place.letters()]).toMatchObject([
      [2],
      [{ id: undefined, raw: '{"id":', error: { code: 'INVALID_PAYLOAD' } }],
    ]);
  });

  test('a worker that has lost a job is told, and its ending counts for nothing', async () => {
    const [place, started, told] = [await emptyStore(kind), gate(), gate()];
    const stale = async (_, { signal }) => (
      started.open(),
      await aborted(signal),
      told.open(),
      'stale'
    );
    const { worker } = await place.work({ a: stale }, { ackWait: 600 });
    await Promise.all([place.jobs.enqueue('a'), started.opened]);
    await query(place, 'UPDATE @jobs SET claim = 1, wake = wake + 600000 RETURNING sequence');
    await told.opened;
    await worker.close();
    expect(await place.jobs.get(1)).toEqual({ id: 'a', state: 'running', attempts: 1 });
  });

  test('jobs that were claimed ahead go to another worker once this one turns slow', async () => {
    const [{ jobs, work }, held, ran] = [await emptyStore(kind), gate(), new Set()];
    await Promise.all(numbersTo(1000).map((n) => jobs.enqueue('a', n)));
    await work({ a: (n) => ran.add(n).size > 300 && held.opened }, { concurrency: 2 });
    await until(() => ran.size === 302);
    await work({ a: (n) => ran.add(n) && undefined });
    await until(() => ran.size === 1000);
    held.open();
    expect(ran.size).toBe(1000);
  });

  test('many may start at once on an empty store, and none on one that is too new', async () => {
    const place = await emptyStore(kind);
    const fresh = () =>
      place.server
        ? place.store({ schema: `${place.schema}_fresh` })
        : sqliteStore(`${place.address}.fresh`);
    const fronts = await Promise.all(
      numbersTo(6).map(() => FrontController.create({ controllers: [], store: fresh() })),
    );
    await Promise.all(fronts.map(async (front) => (await front.jobs.enqueue('a'), front.close())));
    await query(place, 'INSERT INTO @versions VALUES (99) RETURNING version');
    expect((await startupError(place.open())).message).toMatch(/version 99.*upgrade pigeonhole/);
  });
});
