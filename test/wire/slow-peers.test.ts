import { once } from 'node:events';
import { request as httpRequest } from 'node:http';
import { Disconnected } from 'pigeonhole';
import { controllerOf } from '../support/controllers';
import { codeOf } from '../support/front';
import { gate, sleep, until } from '../support/waiting';
import { connected, rawPeer, request, served } from '../support/wire';

// A peer is judged by its progress, so only one that makes none is cut off.

async function watching(way, options = {}) {
  const [reasons, work] = [[], gate()];
  const handlers = {
    text: ([size]) => 'x'.repeat(size),
    later: ([size], { connection }) => (
      connection.join('hall'),
      work.opened.then(() => 'x'.repeat(size))
    ),
    async *rows() {
      try {
        for (;;) yield 'x'.repeat(10_000);
      } finally {
        reasons.push('stream ended');
      }
    },
  };
  const listeners = [[Disconnected, ({ reason }) => reasons.push(reason)]];
  return { ...(await served(way, options, [controllerOf(handlers, listeners)])), reasons, work };
}

const stall = (milliseconds) =>
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds);

test.each(['tcp', 'http'])(
  'over %s, one large reply may take longer than messageTimeout to read',
  async (way) => {
    const size = 60_000_000;
    const { url, errors } = await watching(way, {
      maxMessageBytes: 2 * size,
      messageTimeout: 1000,
    });
    const { socket } = await rawPeer(url.replace('http', 'tcp'), { isRaw: true });
    const body = request(1, 'text', [size]);
    const head = `POST / HTTP/1.1\r\nhost: a\r\ncontent-length: ${body.length}\r\n\r\n`;
    socket.write(way === 'http' ? head + body : `${body}\n`);
    let read = 0;
    for await (const { length } of socket) {
      if ((read += length) > size) break;
      if (read % 2_000_000 < length) await sleep(80);
    }
    expect([read > size, errors]).toEqual([true, []]);
  },
);

test.each(['ws', 'tcp'])(
  'over %s, a push behind replies does not cut their reader off',
  async (way) => {
    const { url, front, work, reasons } = await watching(way, { maxUnsentBytes: 1_000_000 });
    const [client, heard] = [await connected(url), []];
    client.on('news', (text) => heard.push(text));
    const calls = Array.from({ length: 30 }, () => client.dispatch('later', [900_000]));
    await client.dispatch('text', [1]);
    work.open();
    await new Promise(setImmediate);
    front.rooms.notify('hall', 'news', 'late');
    expect(new Set((await Promise.all(calls)).map(codeOf))).toEqual(new Set(['OK']));
    await client.dispatch('text', [1]);
    expect([heard, reasons]).toEqual([['late'], []]);
  },
);

describe('pings', () => {
  test('allow for a large reply that is ahead of them', async () => {
    const { url, reasons } = await watching('ws', { pingInterval: 100 });
    const [slow, mute] = [await rawPeer(url), await rawPeer(url, { autoPong: false })];
    slow.webSocket.pause();
    slow.send(request(1, 'text', [200_000]));
    await Promise.all([mute.closed, sleep(600)]);
    slow.webSocket.resume();
    expect((await slow.next()).result).toHaveLength(200_000);
    expect(reasons).toEqual(['The client did not answer a ping']);
  });

  test('allow for it no longer once a pong shows that it has been read', async () => {
    const { url, reasons } = await watching('ws', { pingInterval: 200 });
    const peer = await rawPeer(url);
    peer.send(request(1, 'text', [900_000]));
    await peer.next();
    for (let pings = 0; pings < 2; pings++) await once(peer.webSocket, 'ping');
    peer.webSocket.pause();
    await until(() => reasons.length > 0);
    expect(reasons).toEqual(['The client did not answer a ping']);
  });

  test('read the pong that came while the server was stalled', async () => {
    const { url, reasons } = await watching('ws', { pingInterval: 100 });
    const peer = await rawPeer(url);
    await once(peer.webSocket, 'ping');
    stall(300);
    await Promise.race([once(peer.webSocket, 'ping'), peer.closed]);
    expect(reasons).toEqual([]);
  });

  test('can be switched off at either end', async () => {
    const { url } = await watching('ws', { pingInterval: false });
    const client = await connected(url, { pingInterval: false });
    expect((await client.dispatch('text', [1])).unwrap()).toBe('x');
    await expect(served('ws', { pingInterval: true })).rejects.toThrow('pingInterval is true');
  });
});

test.each(['ws', 'tcp'])(
  'over %s, a close waits for a reader that is behind and still sends',
  async (way) => {
    const { url, server, front } = await watching(way);
    const [peer, begun] = [await rawPeer(url), gate()];
    front.use({ after: () => begun.open() });
    peer.socket.pause();
    peer.send(request(1, 'text', [900_000]));
    await begun.opened;
    const closing = server.close();
    await sleep(1200);
    peer.send(request(undefined, 'rpc.pong'));
    await sleep(50);
    peer.socket.resume();
    await Promise.all([closing, peer.closed]);
    expect(peer.received[0].result).toHaveLength(900_000);
  },
);

test('a stalled reader of server-sent events is cut off', async () => {
  const { url, reasons, errors } = await watching('http', { messageTimeout: 300 });
  const asking = httpRequest(url, { method: 'POST', headers: { accept: 'text/event-stream' } });
  const [response] = await once(asking.end(request(1, 'rows')), 'response');
  await until(() => reasons.length > 0);
  response.destroy();
  expect(String(errors)).toContain('did not read');
});

test('our client may take longer over a stream on HTTP', async () => {
  const { url, reasons } = await watching('http', { messageTimeout: 300 });
  const rows = (await connected(url)).stream('rows');
  await rows.next();
  await sleep(1000);
  expect(reasons).toEqual([]);
  await rows.return();
});
