import { Connected, failure } from 'pigeonhole';
import { envelope } from 'pigeonhole/client';
import { controllerOf } from '../support/controllers';
import { codeOf } from '../support/front';
import { relayTo } from '../support/relay';
import { valuesOf } from '../support/streams';
import { until } from '../support/waiting';
import { connected, served } from '../support/wire';

const SOON = { delay: 1, maxDelay: 10 };

function statusLog() {
  const told = [];
  const onStatus = (status, reason) =>
    told.push({ status, code: reason?.code, why: reason?.message });
  return { told, onStatus };
}

describe.each(['ws', 'http'])('over %s', (way) => {
  test('the address and the headers are asked for at each try', async () => {
    const authenticate = ({ url, headers }) => ({ user: `${url} ${headers.token}` });
    const relay = await relayTo((await served(way, { authenticate })).url);
    let token = 'old';
    const client = await connected(async () => `${relay.url}?${token}`, {
      headers: async () => ({ token }),
      reconnect: SOON,
    });
    expect((await client.dispatch('user')).unwrap()).toBe('/?old old');
    token = 'new';
    relay.drop();
    await until(async () => ((await client.dispatch('user')) as any).value === '/?new new');
  });
});

test('a token that is refused, fails or never comes is told, and the client tries on', async () => {
  const authenticate = ({ headers }) => headers.token === 'good' || failure('EXPIRED', 'Too old');
  const relay = await relayTo((await served('ws', { authenticate })).url);
  const [good, stale] = [() => ({ token: 'good' }), () => ({ token: 'stale' })];
  const tries = [
    good,
    stale,
    stale,
    () => Promise.reject(new Error('No token')),
    () => new Promise(() => {}),
  ];
  const { told, onStatus } = statusLog();
  const headers = () => (tries.shift() ?? good)();
  await connected(relay.url, { headers, onStatus, reconnect: SOON, timeout: 1000 });
  relay.drop();
  await until(() => told.length > 1 && told.at(-1).status === 'connected');
  expect(told.slice(2, -1)).toEqual([
    { status: 'reconnecting', code: 'EXPIRED', why: expect.stringContaining('Too old') },
    { status: 'reconnecting', code: 'UNAVAILABLE', why: expect.stringContaining('No token') },
    { status: 'reconnecting', code: 'TIMEOUT', why: expect.stringContaining('headers') },
  ]);
});

describe.each(['ws', 'tcp', 'http'])('a refusal over %s', (way) => {
  const firstError = (url, options = {}) =>
    connected(url, options).then(
      async (client) => ((await client.dispatch('echo', {})) as any).error,
      (error) => error,
    );

  test.each([undefined, envelope({ id: 'op', payload: 'd', replyTo: 'n' })])(
    'says why (%#)',
    async (protocol) => {
      const authenticate = () => failure('BANNED', 'Not you', { days: 3 });
      const { url } = await served(way, { authenticate, protocol });
      const error = await firstError(url, { protocol });
      expect([error.code, error.message, error.data]).toEqual([
        'BANNED',
        expect.stringContaining('Not you'),
        { days: 3 },
      ]);
    },
  );

  test('names a full server', async () => {
    const { url, front } = await served(way, { maxConnections: 1 });
    void (await connected(url)).dispatch('hold');
    await until(async () => ((await front.dispatch('log')) as any).value.length > 0);
    expect((await firstError(url)).code).toBe('OVERLOADED');
  });
});

test('a refusal is the failure of a stream too', async () => {
  const { url } = await served('http', { authenticate: () => failure('BANNED') });
  expect(await valuesOf((await connected(url)).stream('echo'))).toEqual(['BANNED']);
});

test.each(['ws', 'tcp'])('over %s a refusal can ask the client to stop trying', async (way) => {
  const verdicts = [true, failure('BUSY', 'Later'), failure('GONE', 'Never', { reconnect: false })];
  const relay = await relayTo((await served(way, { authenticate: () => verdicts.shift() })).url);
  const { told, onStatus } = statusLog();
  const client = await connected(relay.url, { onStatus, reconnect: SOON });
  await client.dispatch('echo');
  relay.drop();
  await until(() => client.status === 'closed');
  expect(told).toContainEqual({
    status: 'reconnecting',
    code: 'BUSY',
    why: expect.stringContaining('Later'),
  });
  expect(told.at(-1)).toMatchObject({ status: 'closed', code: 'GONE' });
});

test.each(['ws', 'tcp'])('over %s pings find a server that went silent', async (way) => {
  const relay = await relayTo((await served(way)).url);
  const { told, onStatus } = statusLog();
  const client = await connected(relay.url, { onStatus, pingInterval: 100, reconnect: SOON });
  await until(async () => (await client.dispatch('echo')).ok);
  relay.silence();
  expect(codeOf(await client.dispatch('echo'))).toBe('UNAVAILABLE');
  expect(told).toContainEqual({
    status: 'reconnecting',
    code: 'UNAVAILABLE',
    why: 'The server was silent for 200 ms',
  });
  await until(async () => (await client.dispatch('echo')).ok);
});

test.each(['ws', 'tcp'])(
  'over %s a server that is busy with the client answers its pings',
  async (way) => {
    const { url } = await served(way, { ordered: true });
    const client = await connected(url, { pingInterval: 200, timeout: 1000 });
    expect(codeOf(await client.dispatch('hold'))).toBe('TIMEOUT');
  },
);

test('pingInterval is refused where there is no ping', async () => {
  const protocol = envelope({ id: 'op', payload: 'd' });
  const [tcp, http] = [await served('tcp', { protocol }), await served('http')];
  await expect(connected(tcp.url, { protocol, pingInterval: 50 })).rejects.toThrow('has a ping');
  await expect(connected(http.url, { pingInterval: 50 })).rejects.toThrow('connect by ws://');
});

test('headers are not dropped in silence on TCP', async () => {
  const onError = jest.fn();
  await connected((await served('tcp')).url, { headers: { token: 'a' }, onError });
  expect(onError.mock.calls).toMatchObject([[{ message: expect.stringContaining('headers') }]]);
});

test.each(['ws', 'tcp'])(
  'over %s a push at the start reaches a listener added after connect',
  async (way) => {
    const greet = (_, { connection }) => [1, 2].forEach((each) => connection.notify('hello', each));
    const { url } = await served(way, {}, [controllerOf({}, [[Connected, greet]])]);
    for (let round = 0; round < 20; round++) {
      const [client, heard] = [await connected(url), []];
      client.on('hello', (number) => heard.push(number));
      await until(() => heard.length === 2);
      expect(heard).toEqual([1, 2]);
    }
  },
);
