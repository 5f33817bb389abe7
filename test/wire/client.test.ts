import { once } from 'node:events';
import { createServer } from 'node:net';
import fc from 'fast-check';
import { MessageError } from 'pigeonhole';
import { connect } from 'pigeonhole/client';
import { serve } from 'pigeonhole/server';
import { logOf } from '../fixtures/served';
import { controllerOf } from '../support/controllers';
import { codeOf, defer } from '../support/front';
import { check } from '../support/seeded';
import { until } from '../support/waiting';
import { connected, linePeer, served, stdioServer } from '../support/wire';

/** A TCP server that does whatever the test says with each connection. */
async function mockServer(onConnection) {
  const server = createServer((socket) => {
    defer(() => socket.destroy());
    onConnection(socket.on('error', () => undefined));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  defer(() => server.close());
  return `tcp://127.0.0.1:${(server.address() as any).port}`;
}

describe.each(['ws', 'tcp', 'http'])('over %s', (protocol) => {
  test('a call that gets no answer ends with TIMEOUT, and its handler is told', async () => {
    const { url, front } = await served(protocol);
    const client = await connected(url, { timeout: 500 });
    expect(codeOf(await client.dispatch('hold'))).toBe('TIMEOUT');
    await until(async () => (await logOf(front)).includes('aborted'));
  });

  test('with no server, the first try fails with UNAVAILABLE', async () => {
    const { url, server } = await served(protocol);
    await server.close();
    const calling = connect(url).then(async (client) => (await client.dispatch(1)).unwrap());
    await expect(calling).rejects.toBeInstanceOf(MessageError);
    await expect(calling).rejects.toMatchObject({
      code: 'UNAVAILABLE',
      message: expect.stringContaining('ECONNREFUSED'),
    });
  });

  test("meta() is asked for each call, under the call's own", async () => {
    let count = 0;
    const meta = () => ({ count: String(++count), from: 'client' });
    const client = await connected((await served(protocol)).url, { meta });
    await client.dispatch('context');
    const response = await client.dispatch('context', 1, { meta: { from: 'call' } });
    expect(response.unwrap()).toMatchObject({ meta: { count: '2', from: 'call' } });
  });

  test('a client with a lower limit than the server still ends its call', async () => {
    const client = await connected((await served(protocol)).url, { maxMessageBytes: 200 });
    // A WebSocket cannot skip a message, so it drops the connection.
    const code = protocol === 'ws' ? 'UNAVAILABLE' : 'TOO_LARGE';
    expect(codeOf(await client.dispatch('repeat', [500]))).toBe(code);
  });
});

test.each(['ws', 'tcp'])('over %s it reconnects, with its listeners', async (protocol) => {
  const { url, server, front } = await served(protocol);
  const [statuses, pushed] = [[], []];
  const onStatus = (status) => statuses.push(status);
  const client = await connected(url, { onStatus, reconnect: { delay: 5, maxDelay: 20 } });
  client.on('news', (payload) => pushed.push(payload));
  await server.close();
  await until(() => client.status === 'reconnecting');
  expect(codeOf(await client.dispatch('hold'))).toBe('UNAVAILABLE');

  const again = await serve(front, url);
  defer(() => again.close());
  await until(() => client.status === 'connected');
  await client.dispatch('push', { id: 'news', payload: 1 });
  await client.close();
  expect([statuses, pushed, await logOf(front)]).toEqual([
    ['connected', 'reconnecting', 'connected', 'closed'],
    [1],
    [],
  ]);
});

test('a drop answers UNAVAILABLE, and the message is never sent again', async () => {
  const seen = [];
  const url = await mockServer(async (socket) => {
    const peer = linePeer(socket, socket);
    const { id, method } = await peer.next();
    if (seen.push(method) === 1) socket.destroy();
    else peer.send(JSON.stringify({ jsonrpc: '2.0', id, result: 'fine' }));
  });
  const client = await connected(url, { reconnect: { delay: 1 } });
  expect(codeOf(await client.dispatch('pay'))).toBe('UNAVAILABLE');
  await until(() => client.status === 'connected');
  expect([(await client.dispatch('next')).unwrap(), seen]).toEqual(['fine', ['pay', 'next']]);
});

test("it reads another server's errors, and is not upset by nonsense", async () => {
  const url = await mockServer(async (socket) => {
    const peer = linePeer(socket, socket);
    for (const rest of [{ error: { code: -32601, message: 'No' } }, { error: { code: 7 } }, {}]) {
      const { id } = await peer.next();
      peer.send(`nonsense\nnull\n{"id":99,"result":1}\n${JSON.stringify({ id, ...rest })}`);
    }
  });
  const responses = await (await connected(url)).dispatchAll(Array(3).fill({ id: 1 }));
  expect(responses.map(codeOf)).toEqual(['UNKNOWN_MESSAGE', '7', 'INTERNAL']);
});

test('when its child process dies, a stdio client ends its calls and closes', async () => {
  const { child } = stdioServer();
  const client = await connected('stdio', { child });
  const held = client.dispatch('hold');
  await client.dispatch('echo');
  child.kill('SIGKILL');
  expect([codeOf(await held), client.status]).toEqual(['UNAVAILABLE', 'closed']);
});

test.each(['ws', 'http'])('credentials in a %s address become a header', async (protocol) => {
  const { url } = await served(protocol, {
    authenticate: ({ headers }) => ({ user: headers.authorization }),
  });
  const client = await connected(url.replace('//', '//ada:secret@'));
  expect((await client.dispatch('user')).unwrap()).toBe(`Basic ${btoa('ada:secret')}`);
});

test('each answer finds its call, however many are open and in whatever order they end', async () => {
  const open = new Map();
  const hold = ([key]) => new Promise((resolve) => open.set(key, () => resolve(key)));
  const client = await connected(
    (await served('tcp', { maxInFlight: 5000 }, [controllerOf({ hold })])).url,
  );
  let count = 0;
  const bursts = fc.array(fc.tuple(fc.constantFrom(1, 3, 9, 70, 1100), fc.nat(5)), {
    maxLength: 4,
  });
  await check(
    fc.asyncProperty(bursts, async (all) => {
      const calls = [];
      for (const [size, stride] of all) {
        const keys = Array.from({ length: size }, () => ++count);
        calls.push(
          ...keys.map(async (key) => (await client.dispatch('hold', [key])).unwrap() === key),
        );
        await until(() => open.has(count));
        for (const [key, end] of open) if (key % (stride + 1) !== 0 && open.delete(key)) end();
      }
      for (const [key, end] of [...open].reverse()) if (open.delete(key)) end();
      expect(await Promise.all(calls)).not.toContain(false);
    }),
    25,
  );
});
