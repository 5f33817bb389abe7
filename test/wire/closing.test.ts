import { once } from 'node:events';
import { join } from 'node:path';
import { logOf } from '../fixtures/served';
import { controllerOf } from '../support/controllers';
import { codeOf } from '../support/front';
import { node, project } from '../support/project';
import { gate, sleep, until } from '../support/waiting';
import { connected, post, rawPeer, request, served } from '../support/wire';

// What becomes of accepted work when its sender, its server or its front controller ends.

/** Its notifications wait at a gate. */
async function noting(way, options = {}) {
  const [started, ended, work] = [[], [], gate()];
  const note = async ([number]) => {
    started.push(number);
    await work.opened;
    await sleep(0);
    ended.push(number);
  };
  const setup = await served(way, options, [controllerOf({ note, echo: (payload) => payload })]);
  return { ...setup, started, ended, work };
}

/** Sends so many notifications and leaves, once the server has read them all. */
async function sendAndLeave(url, count) {
  const peer = await rawPeer(url);
  for (let number = 0; number < count; number++) peer.send(request(undefined, 'note', [number]));
  peer.send(request(1, 'rpc.ping'));
  await peer.next();
  peer.socket.resetAndDestroy();
  await sleep(50);
}

describe.each(['ws', 'tcp'])('over %s', (way) => {
  test.each(['server', 'front'])(
    "the %s's close runs what a departed client has left",
    async (closer) => {
      const setup = await noting(way, { ordered: true });
      await sendAndLeave(setup.url, 20);
      const closing = setup[closer].close();
      setup.work.open();
      await closing;
      expect([setup.ended, setup.errors]).toEqual([[...Array(20).keys()], []]);
    },
  );

  test('at the deadline, the notifications that never ran are counted in the log', async () => {
    const { url, server, started, errors, work } = await noting(way, { ordered: true });
    await sendAndLeave(url, 20);
    await server.close({ timeout: 1 });
    work.open();
    await sleep(20);
    expect([started, errors.map(String)]).toEqual([
      [0],
      [expect.stringContaining('did not run: 19')],
    ]);
  });

  test('a notification that comes after the front controller has closed is logged', async () => {
    const { url, front, errors } = await noting(way);
    await front.close();
    const client = await connected(url);
    client.notify('note', [0]);
    expect(codeOf(await client.dispatch('echo'))).toBe('UNAVAILABLE');
    expect(errors.map(String)).toEqual([expect.stringContaining('message "note"')]);
  });

  test('a client that has left keeps its place until its work is done', async () => {
    const { url, work } = await noting(way, { maxConnections: 1 });
    const tryAnother = () =>
      connected(url, { reconnect: false }).then(
        async (client) => codeOf(await client.dispatch('echo')),
        ({ code }) => code,
      );
    await sendAndLeave(url, 1);
    expect(await tryAnother()).toBe('OVERLOADED');
    work.open();
    await until(async () => (await tryAnother()) === 'OK');
  });

  test('what departed clients have left waiting counts toward maxTotalBytes', async () => {
    const { url, errors } = await noting(way, { ordered: true, maxTotalBytes: 30_000 });
    await sendAndLeave(url, 100);
    expect(errors).toEqual([]);
    await sendAndLeave(url, 90);
    expect(String(errors)).toContain('did not run: 99');
  });

  test('a process may exit once its client has closed, though the server was behind', async () => {
    const { url, started, work, errors } = await noting(way, { maxInFlight: 50 });
    const job = `require('pigeonhole/client').connect(process.argv[2]).then(async (client) => {
      for (let number = 0; number < 6000; number++) client.notify('note', [number, 'x'.repeat(1000)]);
      await client.close();
      process.exit(0);
    });`;
    const exited = node([join(project({ 'job.js': job }), 'job.js'), url]);
    await until(() => started.length === 50);
    await sleep(700);
    work.open();
    expect(await exited).toMatchObject({ status: 0, stderr: '' });
    await until(() => started.length === 6000);
    expect(errors).toEqual([]);
  });

  test("our client's close does not wait for its notifications to end", async () => {
    const { url, started, ended, work } = await noting(way);
    const client = await connected(url);
    client.notify('note', [0]);
    await client.close({ timeout: Infinity });
    expect([started, ended]).toEqual([[0], []]);
    work.open();
  });

  test('an ordered connection that drains refuses a call that waits behind a late notification', async () => {
    const { url, server, front, work } = await noting(way, { ordered: true });
    const [peer, first] = [await rawPeer(url), gate()];
    await front.mount('first', [controllerOf({ first: () => first.opened })]);
    peer.send(request(1, 'first'));
    peer.send(request(0, 'rpc.ping'));
    await peer.next();
    const closing = server.close();
    peer.send(`${request(undefined, 'note', [0])}`);
    peer.send(request(2, 'echo'));
    peer.send(request(0, 'rpc.ping'));
    await peer.next();
    first.open();
    await peer.closed;
    work.open();
    await closing;
    expect(peer.received).toMatchObject([
      { id: 1 },
      { id: 2, error: { message: 'The server is closing' } },
    ]);
  });

  test('a sender that writes and is gone loses nothing to a probe or a ping', async () => {
    const { url, started, work } = await noting(way, { maxInFlight: 2, pingInterval: 2000 });
    const { send, socket, webSocket } = await rawPeer(url);
    // So that the next round of pings finds the server behind.
    if (webSocket) await once(webSocket, 'ping');
    for (let number = 0; number < 3000; number++)
      send(request(undefined, 'note', [number, 'x'.repeat(100)]));
    await once(socket.end(), 'finish');
    socket.destroy();
    await sleep(webSocket ? 2300 : 700);
    work.open();
    await until(() => started.length === 3000);
    expect(started).toEqual([...Array(3000).keys()]);
  });
});

describe.each(['ws', 'tcp', 'http'])('over %s', (way) => {
  test('a client that is being authenticated at the deadline is refused in words', async () => {
    const [asked, verdict] = [gate(), gate()];
    const { url, server } = await served(way, {
      authenticate: () => (asked.open(), verdict.opened),
    });
    const refusal = connected(url, { reconnect: false }).then(
      async (client) => ((await client.dispatch('echo')) as any).error,
      (error) => error,
    );
    await asked.opened;
    await server.close({ timeout: 1 });
    expect((await refusal).message).toContain('The server is closing');
    verdict.open(true);
  });

  test.each(['server', 'client', 'front'])(
    'a second close of the %s shortens the first',
    async (closer) => {
      const setup = await served(way);
      const client = await connected(setup.url);
      const [held, closable] = [client.dispatch('hold'), { ...setup, client }[closer]];
      await until(async () => (await logOf(setup.front)).length > 0);
      const first = closable.close({ timeout: Infinity });
      await Promise.all([
        first,
        closable.close({ timeout: 10 }),
        closable.close({ timeout: 3_600_000 }),
      ]);
      expect(codeOf(await held)).toBe('CANCELLED');
    },
  );
});

test('an HTTP client that has left keeps its place while its handler runs on', async () => {
  const { url, started, work } = await noting('http', { maxConnections: 1 });
  const stopper = new AbortController();
  const call = (await connected(url)).dispatch('note', [0], { signal: stopper.signal });
  await until(() => started.length > 0);
  stopper.abort();
  await Promise.all([call, sleep(50)]);
  expect((await post(url, request(1, 'echo'))).status).toBe(503);
  work.open();
  await until(async () => (await post(url, request(1, 'echo'))).status === 200);
});

test('an HTTP notification that outlasts the deadline gets a status', async () => {
  const { url, server, started, work } = await noting('http');
  const posted = post(url, request(undefined, 'note', [0]));
  await until(() => started.length > 0);
  await server.close({ timeout: 1 });
  expect((await posted).status).toBe(503);
  work.open();
});

test('a client that leaves while it is authenticated keeps its place until that has ended', async () => {
  const [verdicts, asked] = [[gate()], gate()];
  const [verdict] = verdicts;
  const authenticate = () => (asked.open(), verdicts.pop()?.opened ?? true);
  const { url } = await served('http', { authenticate, maxConnections: 1 });
  const { socket } = await rawPeer(url.replace('http', 'tcp'), { isRaw: true });
  socket.write('POST / HTTP/1.1\r\nhost: a\r\n\r\n');
  await asked.opened;
  socket.destroy();
  await sleep(50);
  expect((await post(url, request(1, 'echo'))).status).toBe(503);
  verdict.open(true);
  await until(async () => (await post(url, request(1, 'echo'))).status === 200);
});

test('a cancellation finds its call among many that wait, and every call of that name', async () => {
  const { url, front } = await served('tcp', { maxInFlight: 2, ordered: true });
  const peer = await rawPeer(url);
  const ids = [...Array(1000).keys()].map((index) => index % 500);
  for (const id of ids) peer.send(request(id, 'hold'));
  for (let id = 499; id > 0; id--) peer.send(request(undefined, '$/cancelRequest', { id }));
  await until(() => peer.received.length === 998);
  expect(peer.received.map(({ id }) => id).sort()).toEqual(ids.filter(Boolean).sort());
  expect(await logOf(front)).toEqual(['held']);
});
