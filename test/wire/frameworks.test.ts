import { once } from 'node:events';
import { gzipSync } from 'node:zlib';
import express from 'express';
import fastify from 'fastify';
import { MessageId, MessageType } from 'pigeonhole';
import { messagePack } from 'pigeonhole/msgpack';
import { fetchHandler, requestListener, serve, webhook } from 'pigeonhole/server';
import { CONTROLLERS, logOf } from '../fixtures/served';
import { codeOf, defer, start } from '../support/front';
import { gate, until } from '../support/waiting';
import { connected, post, request, served } from '../support/wire';

const JSON_TYPE = { 'content-type': 'application/json' };
const held = (front) => until(async () => (await logOf(front)).includes('held'));

async function underExpress(middleware, options = {}) {
  const { front, errors } = await start(CONTROLLERS);
  const listener = requestListener(front, options);
  const server = express()
    .all('/rpc', ...middleware, listener)
    .listen(0, '127.0.0.1');
  await once(server, 'listening');
  defer(() => server.close().closeAllConnections());
  return { front, errors, listener, url: `http://127.0.0.1:${(server.address() as any).port}/rpc` };
}

describe.each([
  ['no body parser', []],
  ['express.json', [express.json()]],
  ['express.raw', [express.raw({ type: '*/*' })]],
  ['express.text', [express.text({ type: '*/*' })]],
])('under Express with %s', (_, parsers) => {
  test("calls are served after the app's middleware", async () => {
    const signIn = (incoming, _, next) => ((incoming.user = 'ada'), next());
    const authenticate = async ({ request }) => ({ user: request.user });
    const { url, errors } = await underExpress([signIn, ...parsers], { authenticate });
    const client = await connected(url);
    expect((await client.dispatch('user')).unwrap()).toBe('ada');
    const packed = gzipSync(request(1, 'echo', ['é']));
    const { body } = await post(url, packed, { ...JSON_TYPE, 'content-encoding': 'gzip' });
    expect([body.result, errors]).toEqual([['é'], []]);
  });

  test('the limits hold', async () => {
    const { url } = await underExpress(parsers, {
      authenticate: async () => true,
      maxMessageBytes: 90_000,
    });
    expect((await post(url, request(1, 'echo', ['x'.repeat(95_000)]), JSON_TYPE)).status).toBe(413);
    const deep = request(1, 'echo', []).replace('[]', '['.repeat(40_000) + ']'.repeat(40_000));
    expect((await post(url, deep, JSON_TYPE)).body.error.data.code).toBe('TOO_LARGE');
  });
});

describe('under Express', () => {
  const protocol = webhook({ id: () => 'echo', verify: (raw) => `${raw}` === '{ }' });

  test('a parser that took the bytes of a signed delivery is named', async () => {
    const { url, errors } = await underExpress([express.json()], { protocol });
    expect((await post(url, '{ }', JSON_TYPE)).status).toBe(500);
    expect(errors[0].message).toContain('express.raw()');
  });

  test('a parser may leave them as rawBody', async () => {
    const verify = (incoming, _, bytes) => void (incoming.rawBody = bytes);
    const { url } = await underExpress([express.json({ verify })], { protocol });
    expect((await post(url, '{ }', JSON_TYPE)).status).toBe(200);
  });

  test('a form that was read as text is still a form', async () => {
    const options = { protocol: webhook({ id: () => 'echo' }) };
    for (const parser of [express.text({ type: '*/*' }), express.urlencoded()]) {
      const { url } = await underExpress([parser], options);
      expect((await post(url, new URLSearchParams({ a: 'é' }))).body).toEqual({ a: 'é' });
    }
  });

  test('MessagePack passes a JSON parser by', async () => {
    const { url } = await underExpress([express.json()], { protocol: messagePack() });
    const client = await connected(url, { protocol: messagePack() });
    expect((await client.dispatch('echo', 1n)).unwrap()).toBe(1n);
  });

  test('close drains, and refuses what comes later', async () => {
    const { url, front, listener } = await underExpress([]);
    const answer = post(url, request(1, 'hold'));
    await held(front);
    const closing = listener.close();
    expect((await post(url, request(2, 'echo'))).status).toBe(503);
    await front.dispatch('release');
    await closing;
    expect((await answer).body.result).toBe('released');
  });

  test.each(['ws', 'http'])('an app given as the server of %s names the remedy', async (scheme) => {
    for (const server of [express(), fastify()])
      await expect(served(scheme, { server })).rejects.toThrow('app.listen()');
  });
});

describe('fetchHandler', () => {
  async function handling(options = {}) {
    const { front, errors } = await start(CONTROLLERS);
    const handler = fetchHandler(front, options);
    const call = (body, init = {}) =>
      handler(new Request('http://localhost/rpc', { method: 'POST', body, ...init }));
    return { front, errors, handler, call };
  }

  test('answers as the HTTP server does', async () => {
    const authenticate = ({ request }) => request.headers.has('user') && { user: 'ada' };
    const { call, handler } = await handling({ authenticate, maxMessageBytes: 200 });
    const headers = { user: '' };
    expect(await (await call(request(1, 'user'), { headers })).json()).toMatchObject({
      result: 'ada',
    });
    const responses = [
      await call(request(undefined, 'echo'), { headers }),
      await call(request(1, 'user')),
      await call(request(1, 'user'), { headers: { ...headers, origin: 'https://other.test' } }),
      await call(undefined, { method: 'GET', headers }),
      await call('x'.repeat(201), { headers }),
    ];
    expect(responses.map(({ status }) => status)).toEqual([204, 401, 403, 405, 413]);
    await handler.close();
    expect((await call(request(1, 'user'), { headers })).status).toBe(503);
  });

  test('a request that is aborted cancels its call', async () => {
    const [{ call, front }, controller] = [await handling(), new AbortController()];
    const answer = call(request(1, 'hold'), { signal: controller.signal });
    await held(front);
    controller.abort();
    await answer;
    expect(await logOf(front)).toEqual(['held', 'aborted']);
  });

  test('a body that stalls gets 408, and is let go', async () => {
    const [{ call }, cancelled] = [await handling({ messageTimeout: 20 }), gate()];
    const body = new ReadableStream({ cancel: cancelled.open });
    expect((await call(body, { duplex: 'half' })).status).toBe(408);
    await cancelled.opened;
  });

  test('a body that middleware has read is named', async () => {
    const { handler, errors } = await handling();
    const used = new Request('http://localhost/', { method: 'POST', body: '{}' });
    await used.text();
    expect((await handler(used)).status).toBe(500);
    expect(errors[0].message).toContain('clone');
  });
});

test.each(['ws', 'http'])('Fastify closes when its preClose closes our %s', async (scheme) => {
  const [{ front }, app] = [await start(CONTROLLERS), fastify()];
  const isClosing = gate();
  app.get('/health', () => 'up');
  app.addHook('preClose', () => (isClosing.open(), server.close()));
  const origin = await app.listen({ port: 0, host: '127.0.0.1' });
  const server = await serve(front, `${scheme}://127.0.0.1/rpc`, { server: app.server });
  expect(await (await fetch(`${origin}/health`)).text()).toBe('up');
  const answer = (await connected(server.url, { reconnect: false })).dispatch('hold');
  await held(front);
  const closing = app.close();
  await isClosing.opened;
  await front.dispatch('release');
  await closing;
  expect((await answer).unwrap()).toBe('released');
});

test.each(['ws', 'tcp', 'http'])('a handler may close its own %s server', async (scheme) => {
  @MessageType
  class Admin {
    @MessageId('shutdown')
    async shutdown() {
      await null;
      const closing = server.close({ timeout: 3_600_000 });
      await front.dispatch('release');
      await closing;
      return 'bye';
    }
  }
  const { server, front, url } = await served(scheme, {}, [...CONTROLLERS, Admin]);
  const client = await connected(url, { reconnect: false });
  const other = client.dispatch('hold');
  await held(front);
  expect((await client.dispatch('shutdown')).unwrap()).toBe('bye');
  expect(codeOf(await other)).toBe('OK');
  await server.closed;
});
