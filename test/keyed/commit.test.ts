import { Readable } from 'node:stream';
import { fallback, handleAll, timeout, TimeoutStrategy } from 'cockatiel';
import fc from 'fast-check';
import {
  After,
  defineMessage,
  failure,
  MessageError,
  MessageId,
  Policy,
  RateLimit,
  Retry,
  success,
  Timeout,
} from 'pigeonhole';
import { serve } from 'pigeonhole/server';
import { z } from 'zod';
import { codeOf, defer } from '../support/front';
import { A, counterWith, keyedStore, valueOf } from '../support/keyed';
import { collect } from '../support/nats';
import { check } from '../support/seeded';
import { describeOn, jobsOf, query, SQL } from '../support/stores';
import { gate, sleep, until } from '../support/waiting';
import { connected } from '../support/wire';

async function clientOf(front, options = {}) {
  const server = await serve(front, 'ws://127.0.0.1:0', options);
  defer(() => server.close({ timeout: 0 }));
  return connected(server.url);
}

/** A connection that notes what it is told. */
function noting() {
  const told = [];
  const note =
    (verb) =>
    (...rest) =>
      told.push([verb, ...rest]) > 0;
  const connection: any = {
    id: 'c',
    notify: note('notify'),
    join: note('join'),
    leave: note('leave'),
  };
  return { told, connection };
}

/** Uses each thing that is held back. */
async function doAll(counter, { jobs, connection }) {
  counter.count += 1;
  connection.join('room');
  connection.notify('changed', counter.count);
  await jobs.enqueue('mail', counter.count);
  await jobs.cancel('timer', 'old');
}

describeOn(SQL, (kind) => {
  async function counter(handlers, others = []) {
    const place = await keyedStore(kind);
    await place.jobs.enqueue('timer', 0, { key: 'old' });
    const { front, errors } = await place.open([counterWith(handlers), ...others]);
    const { told, connection } = noting();
    const send = (id, options = {}) => front.dispatch(id, A, { connection, ...options });
    const traces = async () => ({
      count: await valueOf(front.dispatch('read', A)),
      jobs: (await place.jobs.counts()).map(({ id, waiting }) => `${waiting} ${id}`),
      told,
    });
    return { ...place, front, errors, told, send, traces };
  }
  const NONE = { count: 0, jobs: ['1 timer'], told: [] };
  const ONCE = {
    count: 1,
    jobs: ['1 mail'],
    told: [
      ['join', 'room'],
      ['notify', 'changed', 1],
    ],
  };

  test('nothing leaves before the commit, and all has left by the answer', async () => {
    const [ready, end] = [gate(), gate()];
    const { send, traces, told, jobs, states } = await counter({
      async go(_, context) {
        await doAll(this, context);
        ready.open([
          await context.jobs.enqueue('x', 0, { key: 'k' }),
          await context.jobs.cancel('x', 'k'),
        ]);
        await end.opened;
      },
    });
    const answer = send('go');
    expect(await ready.opened).toEqual([{}, undefined]);
    expect([told, await states(), await jobs.counts()]).toMatchObject([[], {}, [{ id: 'timer' }]]);
    end.open();
    await answer;
    expect(told).toEqual(ONCE.told);
    expect(await traces()).toEqual(ONCE);
  });

  const Typed = defineMessage('typed', { output: z.string() });
  test.each([
    ['a throw', 'INTERNAL', [], () => Promise.reject(new Error('No'))],
    ['a refusal', 'NO', [], () => Promise.reject(new MessageError('NO'))],
    ['a failure that is returned', 'NO', [], () => failure('NO', 'No')],
    ['a timeout', 'TIMEOUT', [Timeout(20)], () => sleep(200)],
    [
      'a cooperative timeout',
      'TIMEOUT',
      [Policy(timeout(20, TimeoutStrategy.Cooperative))],
      () => sleep(200),
    ],
    ['a result that does not fit', 'INTERNAL', [MessageId(Typed)], () => 5],
    ['a stream that start-up could not see', 'INTERNAL', [], () => Readable.from([1])],
    [
      "a policy's answer in the handler's place",
      'OK',
      [Policy(fallback(handleAll, 0))],
      () => Promise.reject(new Error('No')),
    ],
  ])('%s saves nothing', async (name, code, decorators: any[], end) => {
    async function go(_, context) {
      await doAll(this, context);
      return end();
    }
    const { send, traces } = await counter({ go: [...decorators, go] });
    expect(codeOf(await send(name.includes('fit') ? 'typed' : 'go'))).toBe(code);
    expect(await traces()).toEqual(NONE);
  });

  test('a cancellation saves nothing, and a handler that never ends does not keep the key', async () => {
    const [cancel, end] = [new AbortController(), gate()];
    let context;
    const { send, traces, errors } = await counter({
      async go(_, given) {
        await doAll(this, (context = given));
        cancel.abort();
        await end.opened;
      },
    });
    expect(codeOf(await send('go', { signal: cancel.signal }))).toBe('CANCELLED');
    expect(await traces()).toEqual(NONE);
    await expect(context.jobs.enqueue('mail')).rejects.toMatchObject({ code: 'CANCELLED' });
    end.open();
    expect([await traces(), errors]).toEqual([NONE, []]);
  });

  test('once the commit has begun, no cancellation applies', async () => {
    const cancel = new AbortController();
    const { send, traces } = await counter({
      async go(_, context) {
        await doAll(this, context);
        setImmediate(() => cancel.abort());
      },
    });
    expect(codeOf(await send('go', { signal: cancel.signal }))).toBe('OK');
    expect([cancel.signal.aborted, await traces()]).toEqual([true, ONCE]);
  });

  test('each attempt of @Retry starts from what was saved, and no later message passes it', async () => {
    const late = gate();
    async function go(_, context) {
      await doAll(this, context);
      if (context.attempt === 1) throw new Error('Once more');
      if (context.attempt === 2) await late.opened;
      late.open();
      return [this.count, context.attempt];
    }
    const { send, traces } = await counter({
      go: [Retry({ retries: 9, delay: 10 }), Timeout(300), go],
    });
    expect(await Promise.all([send('go'), send('read')].map(valueOf))).toEqual([[1, 3], 1]);
    expect(await traces()).toEqual(ONCE);
  });

  test('an after hook changes only the answer, and its own context acts at once', async () => {
    const { send, traces } = await counter({
      saved: [
        After(() => failure('NO', 'No')),
        function (_, context) {
          return doAll(this, context);
        },
      ],
      failed: [
        After(({ connection }) => (connection.leave('room'), success(1))),
        async function (_, context) {
          await doAll(this, context);
          throw new MessageError('NO');
        },
      ],
    });
    expect([await send('saved'), await send('failed')].map(codeOf)).toEqual(['NO', 'OK']);
    expect(await traces()).toEqual({ ...ONCE, told: [...ONCE.told, ['leave', 'room']] });
  });

  test('a call after its attempt has ended is refused and reported, and throws nothing', async () => {
    let context;
    const { send, traces, errors } = await counter({ go: (_, given) => void (context = given) });
    await send('go');
    void context.jobs.cancel('timer', 'old');
    context.rooms.notify('room', 'changed');
    context.forget();
    expect(context.connection.notify('changed')).toBe(false);
    await expect(context.jobs.enqueue('mail')).rejects.toThrow('after its keyed handler had ended');
    expect(errors.map(({ message }) => message.split(' ')[0].slice('context.'.length))).toEqual([
      'jobs.cancel',
      'rooms.notify',
      'forget',
      'connection.notify',
      'jobs.enqueue',
    ]);
    expect(await traces()).toEqual(NONE);
  });

  test("a join's data and a list of rooms are copied, and held back too", async () => {
    const { front } = await counter({
      go({ fails }, { rooms, connection }) {
        const [data, names] = [{ seat: 1 }, ['table', 'hall']];
        for (const name of names) connection.join(name, data);
        rooms.notify(names, 'seen', 'dealt');
        [data.seat, names.length] = [2, 0];
        if (fails) connection.join('table', 'x'.repeat(5000));
      },
    });
    const [client, pushes] = [await clientOf(front), []];
    client.on('seen', (payload) => pushes.push(payload));
    expect(codeOf(await client.dispatch('go', { ...A, fails: true }))).toBe('TOO_LARGE');
    expect(await front.rooms.presence('table')).toEqual([]);
    await valueOf(client.dispatch('go', A));
    expect(await front.rooms.presence('table')).toMatchObject([{ data: { seat: 1 } }]);
    expect(pushes).toEqual(['dealt']);
  });

  test('rooms.join and rooms.leave keep their place behind what is held', async () => {
    const { front } = await counter({
      async go(_, { rooms, connection }) {
        connection.join('user');
        await rooms.join('user', 'table');
        rooms.notify('table', 'seen', 'over');
        await rooms.leave('table', 'table');
      },
    });
    const [client, pushes] = [await clientOf(front), []];
    client.on('seen', (payload) => pushes.push(payload));
    await valueOf(client.dispatch('go', A));
    expect([pushes, await front.rooms.members('table')]).toEqual([['over'], []]);
  });

  test('pushes and jobs are copied when they are called for, and leave in that order', async () => {
    const ran = [];
    const { front } = await counter(
      {
        async go(_, { rooms, connection, jobs }) {
          const seen = { list: [1], bytes: Buffer.from('a'), at: new Date(0), url: new URL('a:b') };
          connection.join('room');
          rooms.notify('room', 'seen', seen);
          rooms.notify('room', 'seen', 'passed over', { except: connection });
          await jobs.enqueue('note', seen.list);
          [seen.list[0], seen.bytes[0], seen.url.pathname] = [2, 0, 'c'];
          seen.at.setTime(9);
          connection.leave('room');
          rooms.notify('room', 'seen', 'too late');
          connection.notify('seen', seen.list);
        },
      },
      [jobsOf({ note: (list) => ran.push(list) })],
    );
    const client = await clientOf(front);
    const pushes = [];
    client.on('seen', (payload) => pushes.push(payload));
    await valueOf(client.dispatch('go', A));
    const bytes = Buffer.from('a').toJSON();
    expect(pushes).toEqual([{ list: [1], bytes, at: new Date(0).toJSON(), url: 'a:b' }, [2]]);
    await front.jobs.drain();
    expect(ran).toEqual([[1]]);
  });

  test.each([
    ['the connection', false, ({ connection }) => connection.close('Over')],
    ['the room', false, ({ rooms }) => rooms.close('room', 'Over')],
    ['the connection', true, ({ connection }) => connection.close('Over')],
  ])(
    'a close of %s follows the pushes before it (its message fails: %p)',
    async (_, fails, close) => {
      const { front } = await counter({
        async go(_, context) {
          context.connection.join('room');
          context.rooms.notify('room', 'seen', 'farewell');
          await close(context);
          if (fails) throw new MessageError('NO');
        },
      });
      const [client, pushes] = [await clientOf(front), []];
      client.on('seen', (payload) => pushes.push(payload));
      expect(codeOf(await client.dispatch('go', A))).toBe(fails ? 'NO' : 'OK');
      await until(() => client.status === 'closed');
      expect(pushes).toEqual(fails ? [] : ['farewell']);
    },
  );

  test('a held push is written as the value itself would have been', async () => {
    const { send, told } = await counter({
      go: (_, { connection }) => connection.notify('seen', value),
    });
    class Plain {
      field = 1;
      toJSON() {
        return this;
      }
    }
    const odd = [
      new String('a'),
      new Plain(),
      Object.assign(new Map([[1, 2]]), { toJSON: () => 'map' }),
      () => 0,
    ];
    let value;
    const values = fc.anything({
      withDate: true,
      withMap: true,
      withSet: true,
      withTypedArray: true,
      withBoxedValues: true,
    });
    const property = fc.asyncProperty(values, async (given) => {
      value = [given, odd];
      await valueOf(send('go'));
      expect(JSON.stringify(told.at(-1)[2])).toBe(JSON.stringify(value));
    });
    await check(property, 50);
  });

  test('a push that fails after the commit is reported, and the rest still leave', async () => {
    const { front, errors } = await counter({
      go(_, { connection }) {
        for (const room of ['first', 'second']) connection.join(room);
        connection.notify('seen', ++this.count);
      },
    });
    const client = await clientOf(front, { maxRooms: 1 });
    const pushes = [];
    client.on('seen', (payload) => pushes.push(payload));
    expect([codeOf(await client.dispatch('go', A)), pushes]).toEqual(['OK', [1]]);
    expect(errors).toContainEqual(expect.objectContaining({ code: 'OVERLOADED' }));
  });

  test('an enqueue that is refused is left out, whether or not the handler waits for it', async () => {
    const Slow = defineMessage('slow', {
      input: z.number().refine(async (each) => sleep(5, each > 0)),
    });
    const { send, front, ...place } = await counter({
      async go(_, { jobs }) {
        for (const payload of [1, -1, 2]) jobs.enqueue(Slow, payload).catch(() => undefined);
        const refused = await Promise.allSettled([
          jobs.enqueue('mail', 0, { transaction: { query() {} } }),
          jobs.enqueue('mail', () => 0),
          jobs.enqueue('mail', 0, { signal: AbortSignal.abort() }),
          jobs.cancel('mail', ''),
        ]);
        return refused.map(({ reason }: any) => reason.message);
      },
      async flood(_, { jobs }) {
        for (;;) await jobs.enqueue('mail');
      },
    });
    expect(await valueOf(send('go'))).toEqual(
      ['option transaction', 'is a function', 'cancelled', 'non-empty'].map((each) =>
        expect.stringContaining(each),
      ),
    );
    expect(codeOf(await send('flood'))).toBe('TOO_LARGE');
    const rows = await query(place, 'SELECT body FROM @jobs WHERE sequence > 1 ORDER BY sequence');
    expect(rows.map(({ body }) => JSON.parse(body).payload)).toEqual([1, 2]);
    await front.close();
  });

  test('a message that a keyed one sends, at any depth, fails at once if it needs a key', async () => {
    const relay = (_, { dispatcher }) => dispatcher.dispatch('add', { key: 'other' });
    const { send, errors, states } = await counter(
      { near: relay, far: (_, { dispatcher }) => dispatcher.dispatch('relay') },
      [jobsOf({ relay })],
    );
    for (const id of ['near', 'far'])
      expect(await send(id)).toMatchObject({
        error: { message: expect.stringContaining('enqueue it') },
      });
    expect([errors.length, await states()]).toEqual([2, {}]);
    expect(await valueOf(send('relay'))).toBe(1);
  });

  test('a keyed handler gives its result to a reader of streams, and forget is for it alone', async () => {
    const { front, send, errors } = await counter({}, [
      jobsOf({ plain: (_, { forget }) => forget() }),
    ]);
    expect((await collect(front.stream('add', A))).map((each) => each.unwrap())).toEqual([1]);
    expect(codeOf(await send('plain'))).toBe('INTERNAL');
    expect(errors[0].message).toContain('keyed controller');
  });

  test('@RateLimit refuses a message before it waits for its key', async () => {
    const end = gate();
    const { send } = await counter({
      go: [Timeout(30_000), RateLimit({ limit: 1, per: 60_000 }), () => end.opened],
    });
    const first = send('go');
    expect(codeOf(await send('go'))).toBe('OVERLOADED');
    end.open();
    expect(codeOf(await first)).toBe('OK');
  });

  test('state that is unreadable fails its key alone, and is left as it is', async () => {
    const { front, send, errors, ...place } = await counter({});
    await send('add');
    await query(place, `UPDATE @states SET fields = '[1]' RETURNING 1`);
    const answers = await Promise.all([send('add'), front.dispatch('add', { key: 'b' })]);
    expect([answers.map(codeOf), await place.states()]).toEqual([
      ['INTERNAL', 'OK'],
      { a: [1], b: { count: 1 } },
    ]);
    expect(errors[0].message).toContain('Mend or delete its row');
    await until(async () => (await place.leases()).length === 0);
  });
});
