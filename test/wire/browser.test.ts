import { once } from 'node:events';
import { createServer } from 'node:http';
import { buildSync } from 'esbuild';
import { Connected, Disconnected, failure } from 'pigeonhole';
import { chromium } from 'playwright-core';
import { controllerOf } from '../support/controllers';
import { networkTo } from '../support/network';
import { programPath } from '../support/programs';
import { ROOT } from '../support/project';
import { relayTo } from '../support/relay';
import { valuesOf } from '../support/streams';
import { aborted, gate, sleep, until } from '../support/waiting';
import { request, served } from '../support/wire';

const executablePath = programPath('chromium');

(executablePath ? describe : describe.skip)('the client in Chromium', () => {
  let site, origin, browser, page;
  const errors = [];

  beforeAll(async () => {
    site = createServer((_, response) => response.setHeader('content-type', 'text/html').end());
    await once(site.listen(0, '127.0.0.1'), 'listening');
    origin = `http://127.0.0.1:${site.address().port}`;
    // No name resolves, so the browser reaches nothing but the test's own servers.
    const args = ['--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'];
    browser = await chromium.launch({ executablePath, args });
    page = await browser.newPage();
    page.on('pageerror', (error) => errors.push(error));
    await page.goto(origin);
    const contents = `
      import { FrontController, MessageId, MessageType } from 'pigeonhole';
      import { connect } from 'pigeonhole/client';
      @MessageType class Page {
        @MessageId('double') double(number) { return number * 2; }
        @MessageId('letters') async *letters() { yield* 'ab'; }
      }
      globalThis.join = async (url, options = {}) => {
        const told = (globalThis.told = []);
        const onStatus = (status, reason) => told.push([status, reason?.message].join(' ').trim());
        if (options.front) options.front = await FrontController.create({ controllers: [Page] });
        globalThis.client = await connect(url, { onStatus, reconnect: { delay: 1 }, ...options });
      };`;
    const stdin = { contents, resolveDir: ROOT, loader: 'ts' as const };
    const { outputFiles } = buildSync({ stdin, bundle: true, target: 'es2022', write: false });
    await page.addScriptTag({ content: outputFiles[0].text });
  });
  afterEach(async () => {
    await page.evaluate('globalThis.client?.close({ timeout: 0 })');
    expect(errors).toEqual([]);
  });
  afterAll(async () => {
    await browser?.close();
    site.close();
  });

  const run = (code) => page.evaluate(`(async () => { ${code} })()`);
  const serving = (way, options = {}, controllers = undefined) =>
    served(way, { origins: [origin], ...options }, controllers);

  test('it answers calls and streams, hears a first push, and stays away once put out', async () => {
    const found = gate();
    const greet = (_, { connection }) => (connection.notify('hello', 'é'), found.open(connection));
    const { url } = await serving('ws', {}, [controllerOf({}, [[Connected, greet]])]);
    const greeted = `await join('${url}', { front: true });
      return new Promise((resolve) => client.on('hello', resolve));`;
    expect(await run(greeted)).toBe('é');
    const connection = await found.opened;
    expect((await connection.dispatch('double', 21)).unwrap()).toBe(42);
    expect(await valuesOf(connection.stream('letters'))).toEqual(['a', 'b']);
    connection.close('Spam');
    await until(() => run('return told.length === 2'));
    expect(await run('return told')).toEqual(['connected', 'closed Spam']);
  });

  test('it signs in by a renewed query or by a cookie, and learns why it is refused', async () => {
    const authenticate = ({ url, headers }) =>
      url === '/?token=good' || headers.cookie === 'token=good' || failure('EXPIRED', 'Too old');
    const relay = await relayTo((await serving('ws', { authenticate })).url);
    const refusal = (url) => `return join('${url}').then(() => client.dispatch('echo'))
      .then((response) => response.unwrap()).catch(({ code, message }) => [code, message])`;
    for (const url of [relay.url, (await serving('http', { authenticate })).url])
      expect(await run(refusal(url))).toEqual(['EXPIRED', expect.stringContaining('Too old')]);

    await run(`const tokens = ['good', 'stale', 'good'];
      await join(() => '${relay.url}?token=' + tokens.shift())`);
    relay.drop();
    await until(() => run('return told.length === 4'));
    expect((await run('return told')).slice(2)).toEqual([
      expect.stringMatching(/^reconnecting .*Too old/),
      'connected',
    ]);
    await run(`await client.close(); document.cookie = 'token=good'; await join('${relay.url}')`);
    expect(await run(`return (await client.dispatch('echo', 1)).unwrap()`)).toBe(1);
  });

  test('pings find a server that went silent, and it reconnects', async () => {
    const relay = await relayTo((await serving('ws')).url);
    await run(`await join('${relay.url}', { pingInterval: 100 })`);
    relay.silence();
    await until(() => run('return told.length >= 3'));
    expect((await run('return told')).slice(1, 3)).toEqual([
      'reconnecting The server was silent for 200 ms',
      'connected',
    ]);
  });

  /** A game in which each move is pushed to the table, and a page that has sat down and moved once. */
  async function atTable(options = '{}') {
    const [moves, left] = [[], []];
    const handlers = {
      move: (move, { rooms }) => (moves.push(move), rooms.notify('table', 'moved', move)),
    };
    const listeners = [
      [Connected, (_, { connection }) => connection.join('table')],
      [Disconnected, ({ reason }) => left.push(reason)],
    ];
    const app = await serving('ws', { resume: 60_000 }, [controllerOf(handlers, listeners)]);
    const network = await networkTo(app.url);
    await run(`Object.assign(globalThis, { board: [], resumes: [] });
      await join('${network.url}', { onConnect: ({ resumed }) => resumes.push(resumed), ...${options} });
      client.on('moved', (move) => board.push(move));
      await client.dispatch('move', 'first');`);
    return { ...app, network, moves, left };
  }

  test('a page that is offline for five seconds in mid-game misses nothing', async () => {
    // Its own next try would come long after the test has given up.
    const { front, network, moves, left } = await atTable(
      '{ reconnect: { delay: 1e6, maxDelay: 1e6 } }',
    );
    network.down('silent');
    await page.context().setOffline(true);
    await run(`globalThis.moving = client.dispatch('move', 'mine'); client.notify('move', 'chat')`);
    for (let second = 0; second < 5; second++) {
      front.rooms.notify('table', 'moved', second);
      await sleep(1000);
    }
    expect(await run('return client.status')).toBe('reconnecting');
    network.up();
    await page.context().setOffline(false);
    await until(() => run('return board.length === 8'), 15_000);
    expect(await run('return [(await moving).ok, board, resumes]')).toEqual([
      true,
      ['first', 0, 1, 2, 3, 4, 'mine', 'chat'],
      [false, true],
    ]);
    expect([moves, left]).toEqual([['first', 'mine', 'chat'], []]);
  });

  test('a page that gives a silent socket up is not taken to have closed, though the server hears it', async () => {
    const { network, left } = await atTable('{ pingInterval: 50 }');
    network.pairs[0].isDeaf = true;
    await until(() => run('return resumes.length === 2'));
    expect([await run('return resumes'), left]).toEqual([[false, true], []]);
    await run('await client.close()');
    await until(() => left.length === 1);
  });

  test('a page waits for a large push on a slow line, of which it sees nothing until it is whole', async () => {
    const { front, network } = await atTable('{ pingInterval: 500 }');
    network.slowWay = 'down';
    front.rooms.notify('table', 'moved', 'x'.repeat(60_000));
    await until(() => run('return board.length === 2'));
    expect(await run('return resumes')).toEqual([false]);
  });

  test('a page that only listens is resumed too', async () => {
    const network = await networkTo((await serving('ws', { resume: 60_000 })).url);
    network.isRecording = true;
    await run(`globalThis.resumes = [];
      await join('${network.url}', { onConnect: ({ resumed }) => resumes.push(resumed) })`);
    await until(() => network.pairs[0].passed.down.includes('rpc.resume.offer'));
    await sleep(200);
    network.cut();
    await until(() => run('return resumes.length === 2'));
    expect(await run('return resumes')).toEqual([false, true]);
  });

  async function counting(way) {
    const seen = { ended: 0 };
    async function* count({ to }, { signal }) {
      for (let number = 0; number < to; number++) yield number;
      seen.ended += +!!(await aborted(signal));
    }
    return { seen, ...(await serving(way, {}, [controllerOf({ count })])) };
  }

  test.each(['ws', 'http'])('it reads a stream over %s, and a break ends it', async (way) => {
    const { url, seen } = await counting(way);
    const sum = await run(`await join('${url}');
      let sum = 0;
      for await (const { value } of client.stream('count', { to: 1001 })) {
        sum += value;
        if (value === 1000) break;
      }
      return sum;`);
    expect(sum).toBe(500_500);
    await until(() => seen.ended === 1);
  });

  test('a bare fetch reads server-sent events as they come', async () => {
    const { url, seen } = await counting('http');
    const [type, text] = await run(`const response = await fetch('${url}', {
        method: 'POST',
        headers: { accept: 'text/event-stream' },
        body: '${request(1, 'count', { to: 1 })}',
      });
      let text = '';
      for await (const piece of response.body.pipeThrough(new TextDecoderStream()))
        if ((text += piece).endsWith('\\n\\n')) break;
      return [response.headers.get('content-type'), text];`);
    expect([type, text]).toEqual([
      'text/event-stream',
      `data: ${request(undefined, 'rpc.item', { id: 1, item: 0 })}\n\n`,
    ]);
    await until(() => seen.ended === 1);
  });
});
