import { once } from 'node:events';
import { MessageId, MessageType } from 'pigeonhole';
import { connect } from 'pigeonhole/client';
import { serve } from 'pigeonhole/server';
import { logOf } from '../fixtures/served';
import { codeOf, start } from '../support/front';
import { gate, sleep, until } from '../support/waiting';
import { connected, post, rawPeer, request, served } from '../support/wire';

const codeIn = (reply) => reply.error?.data.code ?? 'OK';
const STREAMS = ['tcp', 'ws'];

async function expectServing(url) {
  expect((await (await connected(url)).dispatch('echo', 1)).unwrap()).toBe(1);
}

describe('maxMessageBytes', () => {
  const large = request(7, 'echo', ['x'.repeat(200)]);

  test('TCP refuses a line before it has ended, and reads on after it', async () => {
    const peer = await rawPeer((await served('tcp', { maxMessageBytes: 200 })).url);
    peer.socket.write(large);
    expect(await peer.next()).toMatchObject({ id: 7, error: { data: { code: 'TOO_LARGE' } } });
    peer.send('x'.repeat(100_000));
    peer.send(request(8, 'echo'));
    expect(await peer.next()).toMatchObject({ id: 8, result: null });
  });

  test('WebSocket closes with 1009', async () => {
    const { url } = await served('ws', { maxMessageBytes: 200 });
    const peer = await rawPeer(url);
    peer.send(large);
    expect((await once(peer.webSocket, 'close'))[0]).toBe(1009);
    await expectServing(url);
  });

  test('HTTP answers 413, with a length given or without', async () => {
    const { url } = await served('http', { maxMessageBytes: 200 });
    const { status, body } = await post(url, large);
    expect([status, codeIn(body)]).toEqual([413, 'TOO_LARGE']);
    const peer = await rawPeer(url.replace('http', 'tcp'), { isRaw: true });
    peer.socket.write('POST / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n');
    peer.socket.write(`${large.length.toString(16)}\r\n${large}\r\n`);
    expect(String(await once(peer.socket, 'data'))).toContain('413');
  });
});

test('maxDepth and maxBatch', async () => {
  const peer = await rawPeer((await served('tcp', { maxDepth: 2, maxBatch: 2 })).url);
  const one = request(1, 'echo', [[]]);
  const bottomless = one.replace('[[]]', '['.repeat(400_000) + ']'.repeat(400_000));
  const codes = [];
  for (const text of [
    one,
    request(1, 'echo', [[{}]]),
    bottomless,
    `[${one},${one}]`,
    `[${one},${one},${one}]`,
  ]) {
    peer.send(text);
    codes.push(codeIn(await peer.next()));
  }
  expect(codes).toEqual(['OK', 'TOO_LARGE', 'TOO_LARGE', 'OK', 'TOO_LARGE']);
});

describe.each(STREAMS)('over %s', (protocol) => {
  test('a fast sender is slowed, not refused, and no more than maxInFlight run', async () => {
    let [running, most] = [0, 0];
    @MessageType
    class Busy {
      @MessageId('work')
      async work() {
        most = Math.max(most, ++running);
        await sleep(0);
        running--;
      }
    }
    const client = await connected((await served(protocol, { maxInFlight: 8 }, [Busy])).url);
    const messages = Array(2000).fill({ id: 'work', payload: ['x'.repeat(500)] });
    const responses = await client.dispatchAll(messages, { concurrency: Infinity });
    expect([new Set(responses.map(codeOf)), most]).toEqual([new Set(['OK']), 8]);
  });

  test('the server stops reading from a client whose messages wait', async () => {
    const work = gate();
    let started = 0;
    @MessageType
    class Stuck {
      @MessageId('work')
      work() {
        started++;
        return work.opened;
      }
    }
    const peer = await rawPeer((await served(protocol, { maxInFlight: 2 }, [Stuck])).url);
    const text = request(undefined, 'work', ['x'.repeat(500_000)]);
    for (let count = 0; count < 80; count++) peer.send(text);
    await until(() => started === 2);
    await sleep(200);
    expect(peer.socket.writableLength).toBeGreaterThan(10_000_000);
    work.open();
    await until(() => started === 80);
  });

  test('behind stalled handlers a call gets OVERLOADED, and other connections go on', async () => {
    const { url } = await served(protocol, { maxInFlight: 1 });
    const client = await connected(url);
    void client.dispatch('hold');
    expect(codeOf(await client.dispatch('echo'))).toBe('OVERLOADED');
    await expectServing(url);
  });

  test.each([
    ['pushes', { maxUnsentBytes: 100_000 }],
    ['replies', { messageTimeout: 200 }],
  ])('a client that never reads its %s is cut off', async (kind, limits) => {
    let ended = false;
    const text = 'x'.repeat(200_000);
    @MessageType
    class Flood {
      @MessageId('replies')
      reply(_, { session }) {
        session.signal.onabort = () => (ended = true);
        return text;
      }
      @MessageId('pushes')
      async push(_, context) {
        this.reply(_, context);
        for (let count = 0; count < 500 && context.session.notify('news', [text]); count++)
          await sleep(0);
      }
    }
    const peer = await rawPeer((await served(protocol, limits, [Flood])).url);
    peer.socket.pause();
    for (let id = 0; id < (kind === 'replies' ? 500 : 1); id++) peer.send(request(id, kind));
    await until(() => ended);
    expect(peer.received).toEqual([]);
  });

  test('a client that reads is not cut off by a burst of large replies', async () => {
    const { url, front } = await served(protocol, { maxUnsentBytes: 100_000 });
    const work = gate();
    let waiting = 0;
    front.use({ before: () => (waiting++, work.opened) });
    const messages = Array(60).fill({ id: 'repeat', payload: [300_000] });
    const answers = (await connected(url)).dispatchAll(messages, { concurrency: Infinity });
    await until(() => waiting === 60);
    work.open();
    expect(new Set((await answers).map(codeOf))).toEqual(new Set(['OK']));
  });

  test('a half-sent message runs out of time, even a byte at a time; an idle client does not', async () => {
    const { url } = await served(protocol, { messageTimeout: 300 });
    const [idle, slow] = [await rawPeer(url), await rawPeer(url)];
    // On a WebSocket: the head of a masked text frame of 60,000 bytes.
    slow.socket.write(protocol === 'ws' ? Buffer.from('81feea6000000000', 'hex') : '{');
    await until(() => (slow.socket.write('1'), slow.received.length > 0));
    expect(codeIn(await slow.next())).toBe('TIMEOUT');
    await slow.closed;
    idle.send(request(1, 'echo'));
    expect(codeIn(await idle.next())).toBe('OK');
  });

  test('maxConnections refuses one more, until one has left', async () => {
    const { url } = await served(protocol, { maxConnections: 1 });
    const first = await connected(url);
    expect(codeOf(await first.dispatch('echo'))).toBe('OK');
    const tryAnother = () =>
      connected(url, { reconnect: false }).then(
        async (client) => ((await client.dispatch('echo')) as any).error?.message,
        (error) => error.message,
      );
    expect(await tryAnother()).toContain('limit of 1 connections');
    await first.close();
    await until(async () => (await tryAnother()) === undefined);
  });
});

test('HTTP times a half-sent body, and counts requests as connections', async () => {
  const { url } = await served('http', { messageTimeout: 300, maxConnections: 1 });
  const slow = await rawPeer(url.replace('http', 'tcp'), { isRaw: true });
  slow.socket.write('POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\n{');
  expect(String(await once(slow.socket, 'data'))).toContain('408');
  await slow.closed;

  const busy = await served('http', { maxConnections: 1 });
  const held = (await connected(busy.url)).dispatch('hold');
  await until(async () => (await logOf(busy.front)).length > 0);
  expect((await post(busy.url, request(1, 'echo'))).status).toBe(503);
  await busy.front.dispatch('release');
  expect(codeOf(await held)).toBe('OK');
});

test('pings find a dead WebSocket peer and spare a live one', async () => {
  const { url } = await served('ws', { pingInterval: 250 });
  const [live, dead] = [await rawPeer(url), await rawPeer(url, { autoPong: false })];
  await dead.closed;
  live.send(request(1, 'echo'));
  expect(codeIn(await live.next())).toBe('OK');
});

test.each([0, NaN, -1, 1.5, Infinity, '5'])('a limit of %p is refused', async (value: any) => {
  const { front } = await start([]);
  const refusal = /maxBatch is .*: give a whole number/;
  await expect(serve(front, 'tcp://:0', { maxBatch: value })).rejects.toThrow(refusal);
  await expect(connect('tcp://127.0.0.1:1', { timeout: value })).rejects.toThrow(/timeout is/);
});

test('maxDepth cannot be raised to where a payload would overflow the stack', async () => {
  await expect(served('tcp', { maxDepth: 1001 })).rejects.toThrow('from 1 to 1000');
});
