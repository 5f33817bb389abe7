import { AsyncLocalStorage } from 'node:async_hooks';
import { once } from 'node:events';
import { Agent, createServer, request as httpRequest } from 'node:http';
import { connect as connectHttp2, createServer as createHttp2Server } from 'node:http2';
import { Agent as TlsAgent, request as httpsRequest } from 'node:https';
import { text } from 'node:stream/consumers';
import compression from 'compression';
import express from 'express';
import { failure } from 'pigeonhole';
import { envelope, requestListener, serve, webhook } from 'pigeonhole/server';
import { WebSocket } from 'ws';
import { CONTROLLERS, logOf } from '../fixtures/served';
import { certificates } from '../support/certificates';
import { controllerOf } from '../support/controllers';
import { codeOf, defer, start } from '../support/front';
import { valuesOf } from '../support/streams';
import { gate, sleep, until } from '../support/waiting';
import { connected, post, rawPeer, request, served } from '../support/wire';

async function listening(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  defer(() => void server.close().closeAllConnections?.());
  return `http://127.0.0.1:${server.address().port}`;
}

async function ask(url, body, options = {}) {
  const send = url.startsWith('https') ? httpsRequest : httpRequest;
  const [response] = await once(send(url, { method: 'POST', ...options }).end(body), 'response');
  return { status: response.statusCode, headers: response.headers, body: await text(response) };
}

function agentOf(type, options = {}) {
  const agent = new type(options);
  defer(() => agent.destroy());
  return agent;
}

test("under Express's compression, replies of any size and streams arrive whole", async () => {
  async function* rows() {
    for (let row = 0; row < 50; row++) yield 'x'.repeat(100_000);
  }
  const { front } = await start([...CONTROLLERS, controllerOf({ rows })]);
  const url = await listening(
    createServer(express().use(compression()).post('/', requestListener(front))),
  );
  const client = await connected(url);
  for (const size of [10, 20_000, 65_500, 900_000])
    expect((await client.dispatch('repeat', [size])).unwrap()).toHaveLength(size);
  expect((await post(url, request(1, 'repeat', [20_000]))).headers.has('content-encoding')).toBe(
    true,
  );
  expect(await valuesOf(client.stream('rows'))).toHaveLength(50);
});

describe('on HTTP/2', () => {
  async function asking(controllers, headers, body) {
    const { front, errors } = await start(controllers);
    const url = await listening(createHttp2Server(requestListener(front) as any));
    const session = connectHttp2(url);
    defer(() => session.destroy());
    const stream = session
      .request({ ':method': 'POST', ...headers(url) })
      .on('error', () => undefined);
    const [{ ':status': status }] = await once(stream.end(body), 'response');
    return { stream, status, errors };
  }

  test('a reader that pauses holds its stream back, and one that leaves ends it', async () => {
    let [made, hasEnded] = [0, false];
    async function* rows() {
      try {
        while (made++ < 5000) yield 'x'.repeat(10_000);
      } finally {
        hasEnded = true;
      }
    }
    const accept = () => ({ accept: 'text/event-stream' });
    const { stream } = await asking([controllerOf({ rows })], accept, request(1, 'rows'));
    await sleep(300);
    expect(made).toBeLessThan(100);
    stream.resume();
    await until(() => made > 200);
    stream.close();
    await until(() => hasEnded);
  });

  test("the app's own pages are known by :authority, and a large reply arrives", async () => {
    const body = request(1, 'repeat', [900_000]);
    const own = await asking(CONTROLLERS, (origin) => ({ origin }), body);
    expect(JSON.parse(await text(own.stream)).result).toHaveLength(900_000);
    const other = await asking(CONTROLLERS, () => ({ origin: 'https://other.test' }), body);
    expect([other.status, String(other.errors)]).toEqual([
      403,
      expect.stringContaining('other.test'),
    ]);
  });
});

describe('a socket that is kept alive', () => {
  test("outlasts a proxy's 60 s", async () => {
    const { url } = await served('http');
    const { headers } = await ask(url, request(1, 'echo'), {
      agent: agentOf(Agent, { keepAlive: true }),
    });
    expect(headers['keep-alive']).toBe('timeout=75');
  });

  test('is closed by its last reply, and has one more request served after the close has begun', async () => {
    const { url, server, front } = await served('http');
    const options = { agent: agentOf(Agent, { keepAlive: true }) };
    const held = ask(url, request(1, 'hold'), options);
    await until(async () => (await logOf(front)).length > 0);
    await ask(url, request(2, 'echo'), options);
    const closing = server.close();
    await until(() => ask(url, request(0, 'echo'), { agent: false }).then(() => false, Boolean));
    const late = await ask(url, request(3, 'release'), options);
    for (const { status, headers } of [late, await held])
      expect([status, headers.connection]).toEqual([200, 'close']);
    await closing;
  });
});

test('a request that comes down a kept socket while the port is still open is served, however long that takes', async () => {
  const slow = () => sleep(600).then(() => 'done');
  const { url, server } = await served('http', {}, [controllerOf({ slow })]);
  const options = { agent: agentOf(Agent, { keepAlive: true }) };
  await ask(url, request(0, 'unknown'), options);
  const closing = server.close();
  const { status, headers, body } = await ask(url, request(1, 'slow'), options);
  expect([status, headers.connection, JSON.parse(body).result]).toEqual([200, 'close', 'done']);
  await closing;
});

describe('during a close that a call keeps going, a socket that was kept alive', () => {
  async function closingSlowly() {
    const held = gate();
    const hold = () => held.opened;
    const { url, server, front } = await served('http', {}, [
      controllerOf({ hold, echo: () => 1 }),
    ]);
    const options = { agent: agentOf(Agent, { keepAlive: true }) };
    const holding = ask(url, request(1, 'hold'), options);
    await ask(url, request(2, 'echo'), options);
    await sleep(50);
    const closing = server.close();
    defer(() => Promise.all([held.open(), holding, closing]));
    const statusOf = async (path = '') =>
      (await ask(url + path, request(3, 'echo'), options)).status;
    return { front, statusOf };
  }

  test('gets 404 for another path', async () => {
    expect(await (await closingSlowly()).statusOf('/health')).toBe(404);
  });

  test('gets 503 after the first second, when its request might not end in time', async () => {
    const { statusOf } = await closingSlowly();
    await sleep(1100);
    expect(await statusOf()).toBe(503);
  });

  test('gets 503 if the front controller is closing too', async () => {
    const { front, statusOf } = await closingSlowly();
    void front.close();
    expect(await statusOf()).toBe(503);
  });
});

test('a client in the same process reaches the next server on the port at its first try', async () => {
  const { url, server, front } = await served('http');
  const client = await connected(url, { reconnect: false });
  await Promise.all([client.dispatch('echo'), client.dispatch('echo')]);
  await server.close();
  const next = await serve(front, url);
  defer(() => next.close());
  expect(codeOf(await client.dispatch('echo'))).toBe('OK');
});

test('the port is free once a handler has awaited the close', async () => {
  const other = createServer();
  const handOver = async () => {
    await server.close();
    await once(other.listen(Number(new URL(url).port), '127.0.0.1'), 'listening');
  };
  const { url, server } = await served('http', {}, [controllerOf({ handOver })]);
  defer(() => other.close());
  expect(codeOf(await (await connected(url)).dispatch('handOver'))).toBe('OK');
});

describe('requests that are sent ahead on one socket', () => {
  const posted = (body) =>
    `POST / HTTP/1.1\r\nhost: a\r\ncontent-length: ${body.length}\r\n\r\n${body}`;
  const repliesOn = async (socket) => (await text(socket)).match(/"result"/g);

  test('are all answered through a close, however long one waits behind another', async () => {
    const { url, server, front } = await served('http', { messageTimeout: 200 });
    const { socket } = await rawPeer(url.replace('http', 'tcp'), { isRaw: true });
    socket.write(['hold', 'echo', 'hold'].map((id) => posted(request(1, id))).join(''));
    await until(async () => (await logOf(front)).length === 2);
    await sleep(500);
    const closing = server.close();
    await front.dispatch('release');
    expect(await repliesOn(socket)).toHaveLength(3);
    await closing;
  });

  test('do not run once a reply has closed the socket', async () => {
    const { url, front } = await served('http');
    const { socket } = await rawPeer(url.replace('http', 'tcp'), { isRaw: true });
    socket.write(posted('{}').replace('POST', 'PUT') + posted(request(1, 'hold')));
    expect([await repliesOn(socket), await logOf(front)]).toEqual([null, []]);
  });
});

test("a handler's failure that looks like a closing server's is not sent again", async () => {
  const relay = jest.fn(() => failure('UNAVAILABLE', 'The server is closing', { taken: 0 }));
  const protocol = { ...envelope({ id: 'op', payload: 'd', replyTo: 'n' }), status: () => 503 };
  const { url } = await served('http', { protocol }, [controllerOf({ relay })]);
  await (await connected(url, { protocol })).dispatch('relay');
  expect(relay).toHaveBeenCalledTimes(1);
});

test('exactIntegers refuses a body that a parser has rounded', async () => {
  const { front, errors } = await start(CONTROLLERS);
  const listener = requestListener(front, {
    protocol: webhook({ id: () => 'echo', exactIntegers: true }),
  });
  const url = await listening(createServer(express().post('/', express.json(), listener)));
  const { status } = await post(url, '[1234567890123456789]', {
    'content-type': 'application/json',
  });
  expect([status, String(errors)]).toEqual([500, expect.stringContaining('express.raw()')]);
});

test('a delivery that fails after its sender has left is logged', async () => {
  const [entered, work] = [gate(), gate()];
  const paid = () => (entered.open(), work.opened);
  const { url, errors } = await served('http', { protocol: webhook({ id: () => 'paid' }) }, [
    controllerOf({ paid }),
  ]);
  const sending = httpRequest(url, { method: 'POST' })
    .on('error', () => undefined)
    .end('{}');
  await entered.opened;
  sending.destroy();
  await sleep(100);
  work.open(failure('DECLINED', 'No funds'));
  await until(() => errors.length > 0);
  expect(String(errors)).toContain('its sender has left: No funds');
});

test('the port of a close that nobody awaits can be served again at once', async () => {
  const { url, server, front } = await served('http');
  void server.close();
  const next = await serve(front, url);
  defer(() => next.close({ timeout: 0 }));
  expect((await post(url, request(1, 'echo'))).status).toBe(200);
});

test('our client sends again what a closing server has turned away, and nothing else', async () => {
  const { front } = await start(CONTROLLERS);
  const [closing, full] = [requestListener(front), (_, response) => response.writeHead(503).end()];
  await closing.close();
  const turns = [closing, closing, requestListener(front), full, closing];
  const url = await listening(createServer((...given) => (turns.shift() as any)(...given)));
  const [client, hasty] = [await connected(url), await connected(url, { reconnect: false })];
  const responses = [
    await client.dispatch('echo'),
    await client.dispatch('echo'),
    await hasty.dispatch('echo'),
  ];
  expect([responses.map(codeOf), turns]).toEqual([['OK', 'UNAVAILABLE', 'UNAVAILABLE'], []]);
});

test.each(['TLS/1.2', 'h2c'])('an offer to upgrade to %s is passed over', async (upgrade) => {
  const [{ front }, server] = [
    await start(CONTROLLERS),
    createServer((_, reply) => reply.end('app')),
  ];
  const url = await listening(server);
  for (const address of ['ws:///a', 'ws:///b', 'http:///a']) {
    const ours = await serve(front, address, { server });
    defer(() => ours.close({ timeout: 0 }));
  }
  const headers = { connection: 'upgrade', upgrade };
  expect((await ask(`${url}/health`, '', { headers, method: 'GET' })).body).toBe('app');
  expect((await ask(`${url}/a`, request(1, 'echo', [1]), { headers })).body).toContain(
    '"result":[1]',
  );
});

test('a whole URL as the target is served by its path', async () => {
  const { url } = await served('http', { authenticate: ({ url }) => ({ user: url }) });
  for (const [target, user] of [
    [`${url}/?a=b`, '/?a=b'],
    [url, '/'],
  ]) {
    const { body } = await ask(url, request(1, 'user'), { path: target });
    expect(JSON.parse(body).result).toBe(user);
  }
  expect((await ask(url, request(1, 'user'), { path: `${url}/other` })).status).toBe(404);
});

test.each(['ws', 'http'])(
  'on %s, a Response from authenticate gives its challenge alone',
  async (way) => {
    const headers = { 'www-authenticate': 'Basic realm="stations"', 'set-cookie': 'secret' };
    const { url } = await served(way, {
      authenticate: () => new Response('secret', { status: 401, headers }),
    });
    const given =
      way === 'ws'
        ? (await once(new WebSocket(url), 'unexpected-response'))[1].resume().headers
        : (await ask(url, '{}')).headers;
    expect([given['www-authenticate'], given['set-cookie']]).toEqual([
      headers['www-authenticate'],
      undefined,
    ]);
  },
);

test.each(['ws', 'http'])('on %s, an origin that is refused is logged', async (way) => {
  const { url, errors } = await served(way);
  const headers = { origin: 'https://other.test' };
  await connected(url, { headers }).then((client) => client.dispatch('echo'), String);
  expect(errors.map(String)).toEqual([
    expect.stringContaining('"https://other.test" may not connect'),
  ]);
});

test('a resumed TLS session has a certificate only if it began with one', async () => {
  const { ca, server, device, selfSigned } = certificates();
  const tls = { ...server, ca, requestCert: true, rejectUnauthorized: false };
  const { url } = await served('https', { tls, authenticate: ({ certificate }) => !!certificate });
  for (const [credentials, status] of [
    [{}, 401],
    [selfSigned, 401],
    [device, 200],
  ] as any) {
    const agent = agentOf(TlsAgent, { ca, ...credentials });
    for (let visit = 0; visit < 3; visit++)
      expect((await ask(url, request(1, 'echo'), { agent })).status).toBe(status);
  }
});

test.each(['verified', 'handled'])(
  'a delivery whose sender leaves while it is %s runs to its end',
  async (when) => {
    const [steps, work] = [[], gate()];
    const pass = (step) => (steps.push(step), step === when ? work.opened : undefined);
    const paid = async (_, { signal, session }) => {
      await pass('handled');
      await sleep(20);
      steps.push(signal.aborted || session.signal.aborted ? 'aborted' : 'finished');
    };
    const protocol = webhook({
      id: () => 'paid',
      verify: async () => (await pass('verified'), true),
    });
    const { url, server } = await served('http', { protocol }, [controllerOf({ paid })]);
    const sending = httpRequest(url, { method: 'POST' })
      .on('error', () => undefined)
      .end('{}');
    await until(() => steps.includes(when));
    sending.destroy();
    await sleep(50);
    const closing = server.close();
    work.open();
    await closing;
    expect(steps).toEqual(['verified', 'handled', 'finished']);
  },
);

describe("after an app's middleware", () => {
  const storage = new AsyncLocalStorage();
  async function behind(middleware, payload) {
    const who = (given) => [given, storage.getStore()];
    const { front, errors } = await start([controllerOf({ who })]);
    const url = await listening(createServer(express().use(middleware, requestListener(front))));
    const headers = { 'content-type': 'application/json' };
    return { errors, ...(await ask(url, request(1, 'who', payload), { headers })) };
  }

  test('a handler has its AsyncLocalStorage store, and a body that it decodes is read', async () => {
    const middleware = (incoming, _, next) =>
      storage.run('Ada', next, void incoming.setEncoding('utf8'));
    const { body } = await behind(middleware, { name: 'Zoë' });
    expect(JSON.parse(body).result).toEqual([{ name: 'Zoë' }, 'Ada']);
  });

  test('a body that it has parsed into what JSON lacks fails that request alone', async () => {
    const reviver = (key, value) => (key === 'sum' ? BigInt(value) : value);
    const { status, errors } = await behind(express.json({ reviver }), { sum: '12' });
    expect([status, String(errors)]).toEqual([500, expect.stringContaining('BigInt')]);
  });
});

test('requests down sockets that were kept alive do not hold a close past its deadline', async () => {
  const { url, server } = await served('http');
  const agents = Array.from({ length: 100 }, () => agentOf(Agent, { keepAlive: true }));
  for (const agent of agents) await ask(url, request(1, 'echo'), { agent });
  let isClosed = false;
  void server.close({ timeout: 300 }).then(() => (isClosed = true));
  for (; !isClosed && agents.length > 0; await sleep(50))
    await ask(url, request(2, 'echo'), { agent: agents.pop() }).catch(() => undefined);
  expect(agents).not.toEqual([]);
});

test('our client sends a burst of notifications 128 at a time, and all before it closes', async () => {
  const [held, notes] = [gate(), []];
  const note = ([number]) => (notes.push(number), held.opened);
  const { url } = await served('http', {}, [controllerOf({ note })]);
  const client = await connected(url);
  for (let number = 0; number < 300; number++) expect(client.notify('note', [number])).toBe(true);
  await until(() => notes.length >= 128);
  await client.dispatch('unknown');
  expect(notes).toHaveLength(128);
  held.open();
  await client.close();
  expect(new Set(notes).size).toBe(300);
});
