import { MessageError } from 'pigeonhole';
import { codeOf } from '../support/front';
import { collect, describeNats, handling, numbersTo, startBroker } from '../support/nats';
import { valuesOf } from '../support/streams';
import { aborted, gate, sleep, until } from '../support/waiting';

/** Makes the heartbeats quick. The broker's own pings must not give up on a loaded machine. */
const QUICK = { pingInterval: 150, maxPingOut: 1000 };

async function streaming({ worker = {}, client = {}, config = '' } = {}) {
  const broker = await startBroker({ config });
  const [seen, done] = [{ made: 0, ended: 0 }, gate()];
  async function* count({ to, size = 0, then = undefined }, { signal }) {
    try {
      for (let number = 0; number < to; number++)
        yield (seen.made++, size ? 'x'.repeat(size) : number);
      if (then === 'wait') yield await Promise.race([done.opened, aborted(signal)]);
    } finally {
      seen.ended++;
    }
  }
  const plain = (payload) => payload ?? Promise.reject(new MessageError('NO'));
  const handle = (payload, context) =>
    context.id === 'count' ? count(payload, context) : plain(payload);
  const [workers, readers] = [await broker.bare(), await broker.bare()];
  const working = await broker.worker([handling(['count', 'plain'], handle)], {
    servers: undefined,
    connection: workers,
    ...worker,
  });
  const reading = await broker.client({ servers: undefined, connection: readers, ...client });
  return { broker, seen, done, workers, readers, ...working, client: reading };
}

// What is particular to NATS. The cases for every wire are in test/wire/stream-cases.test.ts.
describeNats('streams on NATS', () => {
  test('a payload that cannot be sent is the one failure', async () => {
    const { client } = await streaming();
    expect(await valuesOf(client.stream('plain', 1n))).toEqual(['INVALID_PAYLOAD']);
  });

  test('the side that sends what JSON mangles is warned', async () => {
    const [broker, warned] = [await startBroker(), []];
    const { errors } = await broker.worker([handling(['set'], () => new Set([1]))]);
    const client = await broker.client({ onError: (error) => warned.push(error) });
    await collect(client.stream('set', { file: Buffer.from('hi') }));
    expect([...warned, ...errors].map(({ message }) => message.split(' ')[1])).toEqual([
      'Buffer',
      'Set',
    ]);
  });

  test('a quiet stream outlasts the timeout of calls, and many heartbeats', async () => {
    const { client, done } = await streaming({ client: { ...QUICK, timeout: 50 } });
    const reading = valuesOf(client.stream('count', { to: 0, then: 'wait' }));
    await sleep(1200);
    done.open('late');
    expect(await reading).toEqual(['late']);
  });

  test.each(['workers', 'readers'])(
    'when the %s connection is cut, both ends find out',
    async (side) => {
      const setup = await streaming({ client: QUICK });
      const stream = setup.client.stream('count', { to: 1, then: 'wait' });
      await stream.next();
      await setup[side].close();
      expect(await valuesOf(stream)).toEqual(['UNAVAILABLE']);
      await until(() => setup.seen.ended === 1);
    },
  );

  test.each([
    ['a gap', ['{"index":0,"item":0}', '{"index":2,"item":2}'], [0, 'UNAVAILABLE']],
    [
      'a lost last item',
      ['{"index":0,"item":0}', '{"ok":true,"value":{"items":2}}'],
      [0, 'UNAVAILABLE'],
    ],
    ['a loss that a heartbeat shows', ['{"sent":1}'], ['UNAVAILABLE']],
    ['nonsense', ['nonsense'], ['INTERNAL']],
  ])('%s ends the stream with a failure', async (_, frames, expected) => {
    const { client, workers } = await streaming();
    workers.subscribe('pigeonhole.call.odd', {
      callback: (_, request) => frames.forEach((frame) => request.respond(frame)),
    });
    await workers.flush();
    expect(await valuesOf(client.stream('odd'))).toEqual(expected);
  });

  test('a worker of version 0.1.0 gives a failure that says what to do', async () => {
    const { client, workers } = await streaming();
    const refuse = (_, request) => {
      const message = `The message is unreadable: its format version is "${request.json().v}", and this release reads 1`;
      request.respond(JSON.stringify({ ok: false, error: { code: 'INVALID_PAYLOAD', message } }));
    };
    workers.subscribe('pigeonhole.call.old', { callback: refuse });
    await workers.flush();
    expect(await collect(client.stream('old'))).toMatchObject([
      { error: { code: 'UNAVAILABLE', message: expect.stringContaining('upgrade') } },
    ]);
  });

  test('open streams and items have limits, and a plain call gets an array within its own', async () => {
    const { client, seen } = await streaming({
      worker: { maxStreams: 1 },
      config: 'max_payload: 4096',
    });
    expect((await client.dispatch('count', { to: 3 })).unwrap()).toEqual([0, 1, 2]);
    expect(codeOf(await client.dispatch('count', { to: 1e9 }))).toBe('TOO_LARGE');
    expect(await valuesOf(client.stream('count', { to: 1, size: 5000 }))).toEqual(['TOO_LARGE']);
    await client.stream('count', { to: 1, then: 'wait' }).next();
    expect(await valuesOf(client.stream('count', { to: 1 }))).toEqual(['OVERLOADED']);
    expect(seen.ended).toBe(3);
  });

  test.each(['worker', 'client'])(
    "the %s's close lets a stream finish, until its deadline",
    async (side) => {
      const setup = await streaming();
      const [short, endless] = [
        setup.client.stream('count', { to: 600 }),
        setup.client.stream('count', { to: 1, then: 'wait' }),
      ];
      await Promise.all([short.next(), endless.next()]);
      const closing = setup[side].close({ timeout: 1000 });
      expect(await valuesOf(short)).toEqual(numbersTo(600).slice(1));
      await closing;
      expect(await valuesOf(endless)).toEqual(['CANCELLED']);
      await until(() => setup.seen.ended === 2);
    },
  );
});
