import { once } from 'node:events';
import { MessageId, MessageType } from 'pigeonhole';
import { logOf } from '../fixtures/served';
import { codeOf } from '../support/front';
import { gate, sleep, until } from '../support/waiting';
import { connected, post, rawPeer, request, served } from '../support/wire';

// Clients that leave, or give up, at an awkward moment.

const posted = (body) =>
  `POST / HTTP/1.1\r\nHost: a\r\nContent-Length: ${body.length}\r\n\r\n${body}`;

test('a TCP client that has finished sending gets even a slow reply', async () => {
  const { url, front } = await served('tcp');
  const peer = await rawPeer(url);
  peer.socket.end(request(1, 'hold'));
  await until(async () => (await logOf(front)).length > 0);
  await sleep(800);
  await front.dispatch('release');
  expect((await peer.next()).result).toBe('released');
  await peer.closed;
});

test('a TCP client that drops while the server is not reading is noticed', async () => {
  const { url, front } = await served('tcp', { maxInFlight: 1 });
  const peer = await rawPeer(url);
  peer.send(request(1, 'hold'));
  for (let count = 0; count < 40; count++)
    peer.send(request(undefined, 'echo', ['x'.repeat(50_000)]));
  await until(async () => (await logOf(front)).length > 0);
  peer.socket.destroy();
  await until(async () => (await logOf(front)).includes('aborted'));
});

test('a cancelled handler that runs on keeps its place in maxInFlight', async () => {
  const work = gate();
  let started = 0;
  @MessageType
  class Deaf {
    @MessageId('work')
    work() {
      return started++ === 0 ? work.opened : 'done';
    }
  }
  const client = await connected((await served('tcp', { maxInFlight: 1 }, [Deaf])).url);
  const caller = new AbortController();
  void client.dispatch('work', undefined, { signal: caller.signal });
  await until(() => started === 1);
  caller.abort();
  expect(codeOf(await client.dispatch('work'))).toBe('OVERLOADED');
  work.open();
  expect([codeOf(await client.dispatch('work')), started]).toEqual(['OK', 2]);
});

test('notifications sent before a goodbye reach the session controller, which ends after them', async () => {
  const events = [];
  @MessageType({ scope: 'session' })
  class Notes {
    @MessageId('note')
    note([text]) {
      events.push(text);
    }
    [Symbol.dispose]() {
      events.push('disposed');
    }
  }
  const { url, front } = await served('ws', {}, [Notes]);
  front.use({ before: ({ session }) => until(() => session.signal.aborted) });
  const peer = await rawPeer(url);
  for (const text of ['a', 'b']) peer.send(request(undefined, 'note', [text]));
  peer.webSocket.close();
  await until(() => events.includes('disposed'));
  expect([events.at(-1), ...events.slice(0, -1).sort()]).toEqual(['disposed', 'a', 'b']);
});

test('HTTP requests sent ahead free their places when the client leaves', async () => {
  const { url, front, server } = await served('http', { maxConnections: 3 });
  const peer = await rawPeer(url.replace('http', 'tcp'), { isRaw: true });
  peer.socket.write(posted(request(1, 'hold')).repeat(3));
  await until(async () => (await logOf(front)).length === 3);
  peer.socket.destroy();
  await until(async () => (await logOf(front)).length === 6);
  expect((await post(url, request(1, 'echo'))).status).toBe(200);
  await server.close({ timeout: Infinity });
});

test('close lets a slow reader have the whole of its HTTP reply', async () => {
  const { url, server } = await served('http', { maxMessageBytes: 2 ** 25 });
  const peer = await rawPeer(url.replace('http', 'tcp'), { isRaw: true });
  peer.socket.write(posted(request(1, 'repeat', [20_000_000])));
  await once(peer.socket, 'readable');
  const closing = server.close();
  expect(Buffer.concat(await peer.socket.toArray()).length).toBeGreaterThan(20_000_000);
  await closing;
});
