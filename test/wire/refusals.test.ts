import { once } from 'node:events';
import { createServer } from 'node:net';
import { type } from 'arktype';
import { failure, MessageId, MessageType, success } from 'pigeonhole';
import * as valibot from 'valibot';
import { z } from 'zod';
import { FORMATS } from '../support/formats';
import { codeOf, defer } from '../support/front';
import { servedOn } from '../support/transports';
import { until } from '../support/waiting';
import { connected, post, rawPeer, request, served } from '../support/wire';

describe('authenticate', () => {
  const statusFor = async (verdict) => {
    const { url } = await served('http', { authenticate: async () => verdict });
    return (await post(url, request(1, 'user'))).status;
  };

  test.each([
    ['an empty list', []],
    ['a pair with no rows', [[], ['fields']]],
    ['a result with no rows', { rows: [], rowCount: 0 }],
    ['an empty Map', new Map()],
    ['a Response that is not ok', new Response(null, { status: 401 })],
    ["Zod's failed parse", z.string().safeParse(1)],
    ["Valibot's", valibot.safeParse(valibot.string(), 1)],
    ["ArkType's", type('string')(1)],
    ["a Standard Schema's", z.string()['~standard'].validate(1)],
    ['a failure', failure('NO', 'No')],
    ['a success of nothing', success(false)],
    ['a text', 'ada'],
    ['null', null],
  ])('refuses with %s', async (_, verdict) => expect(await statusFor(verdict)).toBe(401));

  test.each([true, {}, { user: 'ada', issues: [] }, success({ user: 'ada' })])(
    'lets in with %j',
    async (verdict) => expect(await statusFor(verdict)).toBe(200),
  );

  test.each([null, false, 'token', {}])('may not be %p', (authenticate) =>
    expect(served('ws', { authenticate })).rejects.toThrow('give a function'),
  );
});

describe('the operator is told once', () => {
  test.each([
    ['Uint8Array', new Uint8Array(2)],
    ['Buffer', Buffer.from('a')],
    ['ArrayBuffer', new ArrayBuffer(1)],
    ['Map', new Map([[1, 2]])],
    ['Set', new Set([1])],
  ])('of a %s that JSON mangles, at the end that sends it', async (kind, value) => {
    @MessageType
    class Giver {
      @MessageId('give')
      give() {
        return { deep: [value] };
      }
    }
    const [{ url, errors }, onError] = [await served('ws', {}, [Giver]), jest.fn()];
    const client = await connected(url, { onError });
    for (let count = 0; count < 5; count++) await client.dispatch('give', { deep: [value] });
    for (const told of [errors, onError.mock.calls.map(([error]) => error)]) {
      expect(told.map(({ message }) => message)).toEqual([expect.stringContaining(` ${kind} `)]);
    }
  });

  test('of a flood of refusals, and of no ordinary call', async () => {
    const { url, errors } = await served('tcp', { maxMessageBytes: 300 });
    const client = await connected(url);
    await client.dispatch('echo', [{}, { 0: 1 }, { type: 'Buffer' }, new Date()]);
    expect(errors).toEqual([]);
    const calls = Array.from({ length: 50 }, () => client.dispatch('echo', ['x'.repeat(300)]));
    expect(new Set((await Promise.all(calls)).map(codeOf))).toEqual(new Set(['TOO_LARGE']));
    expect(errors).toHaveLength(1);
  });
});

describe.each(['tcp', 'ws', 'http'])('on %s', (transport) => {
  const format = FORMATS.jsonRpc;

  test('maxBatch holds at and past its value', async () => {
    const { url, errors } = await served(transport, { maxBatch: 2 });
    const batch = (size) => `[${Array(size).fill(request(1, 'echo'))}]`;
    const peer = transport === 'http' ? undefined : await rawPeer(url);
    const ask = async (text) =>
      peer ? (peer.send(text), peer.next()) : (await post(url, text)).body;
    expect(await ask(batch(2))).toHaveLength(2);
    expect((await ask(batch(3))).error.data.code).toBe('TOO_LARGE');
    expect(errors[0].message).toContain('limit of 2 messages');
  });

  test.each([
    [
      'replies that wait for the rest of their batch',
      (peer) => {
        const calls = [request(1, 'hold'), ...Array(5).fill(request(2, 'repeat', [900_000]))];
        peer.socket.write(peer.wrap(Buffer.from(`[${calls}]`)));
      },
    ],
    [
      'replies that are not read',
      (peer) => {
        peer.socket.pause();
        for (let id = 0; id < 30; id++) peer.call(id, 'repeat', [900_000]);
      },
    ],
  ])('maxTotalBytes counts %s', async (_, burden) => {
    const { open, logged } = await servedOn(transport, format, { maxTotalBytes: 200_000 });
    const [light, heavy] = [await open(), await open()];
    burden(heavy);
    await until(() => logged().includes('limit of 200000 bytes'));
    light.call(1, 'echo', [1]);
    expect(await light.take()).toEqual([[1, [1]]]);
  });
});

test.each(['tcp', 'ws'])('maxTotalBytes counts the messages that wait on %s', async (transport) => {
  const options = { maxTotalBytes: 100_000, maxInFlight: 1 };
  const { open, logged } = await servedOn(transport, FORMATS.jsonRpc, options);
  const peer = await open();
  for (let id = 0; id < 200; id++) peer.call(id, 'hold', ['x'.repeat(1000)]);
  await peer.closed;
  expect(logged()).toContain('limit of 100000 bytes');
});

test.each(['tcp', 'ws'])(
  'maxUnsentBytes cuts off a %s client behind on pushes',
  async (transport) => {
    let session;
    @MessageType
    class Feed {
      @MessageId('follow')
      follow(_, context) {
        session = context.session;
      }
    }
    const options = { maxUnsentBytes: 100_000 };
    const { open, logged } = await servedOn(transport, FORMATS.own, options, [Feed]);
    const peer = await open();
    peer.call(1, 'follow');
    await peer.take();
    peer.socket.pause();
    await until(() => !session.notify('news', 'x'.repeat(500_000)));
    expect(logged()).toContain('limit of 100000 bytes went unread');
  },
);

test('a call that ends before it could be sent is never sent', async () => {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  defer(() => server.close());
  const accepted = once(server, 'connection');
  const client = await connected(`tcp://127.0.0.1:${(server.address() as any).port}`);
  const [socket] = await accepted;
  defer(() => socket.destroy());
  const payload = ['x'.repeat(1_000_000)];
  const calls = Array.from({ length: 40 }, () => client.dispatch(1, payload, { timeout: 20 }));
  expect(new Set((await Promise.all(calls)).map(codeOf))).toEqual(new Set(['TIMEOUT']));
  client.notify('last');
  let [bytes, tail] = [0, ''];
  socket.on('data', (chunk) => ((bytes += chunk.length), (tail = (tail + chunk).slice(-5000))));
  await until(() => tail.includes('"last"'));
  expect(bytes).toBeLessThan(20_000_000);
});
