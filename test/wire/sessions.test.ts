import { failure, MessageError, MessageId, MessageType } from 'pigeonhole';
import { connect } from 'pigeonhole/client';
import { logOf } from '../fixtures/served';
import { codeOf } from '../support/front';
import { aborted, gate, until } from '../support/waiting';
import { connected, post, rawPeer, request, served, stdioServer } from '../support/wire';

describe.each(['ws', 'http'])('authenticate over %s', (protocol) => {
  const authenticate = async ({ headers, transport, remoteAddress, url }) => {
    if (headers.token === 'old') throw new MessageError('EXPIRED', 'Sign in again');
    if (headers.token === 'bug') throw new Error('secret');
    return headers.token === 'good' && { user: `ada ${transport} ${remoteAddress} ${url}` };
  };

  test('fills the session, which meta cannot forge', async () => {
    const { url } = await served(protocol, { authenticate });
    const client = await connected(`${url}?a=b`, { headers: { token: 'good' } });
    const meta = { user: 'root', session: '{"user":"root"}' };
    expect((await client.dispatch('user', { user: 'root' }, { meta })).unwrap()).toBe(
      `ada ${protocol} 127.0.0.1 /?a=b`,
    );
  });

  test('refuses before any message runs, with its own error and never a secret', async () => {
    const { url, errors, front } = await served(protocol, { authenticate });
    const refusals = [];
    for (const token of ['none', 'old', 'bug']) {
      const calling = connected(url, { headers: { token } }).then((each) => each.dispatch('hold'));
      refusals.push(await calling.then((response) => response.unwrap()).catch((error) => error));
    }
    expect(refusals.map(({ code }) => code)).toEqual(['UNAVAILABLE', 'EXPIRED', 'INTERNAL']);
    expect(JSON.stringify(refusals)).not.toContain('secret');
    expect([errors.map(String), await logOf(front)]).toEqual([['Error: secret'], []]);
  });
});

test('on TCP, what a client sends while it is being authenticated waits, and is dropped on a refusal', async () => {
  for (const verdict of [{ user: 'ada' }, undefined]) {
    const check = gate();
    const peer = await rawPeer((await served('tcp', { authenticate: () => check.opened })).url);
    await new Promise((resolve) => peer.socket.write(`${request(1, 'user')}\n`, resolve));
    check.open(verdict);
    expect(await peer.next()).toMatchObject(verdict ? { result: 'ada' } : { id: null, error: {} });
  }
});

describe.each(['ws', 'tcp'])('over %s', (protocol) => {
  test('a session controller lives for its connection, and past its last handler', async () => {
    const [events, work] = [[], gate()];
    @MessageType({ scope: 'session' })
    class Counter {
      count = 0;
      @MessageId('count')
      next() {
        return ++this.count;
      }
      @MessageId('slow')
      async slow(_, { signal }) {
        events.push('started');
        await aborted(signal);
        events.push('aborted');
        await work.opened;
        events.push('ended');
      }
      [Symbol.dispose]() {
        events.push(`disposed ${this.count}`);
      }
    }
    const { url } = await served(protocol, {}, [Counter]);
    const [first, second] = [await rawPeer(url), await connected(url)];
    for (const method of ['count', 'count', 'slow']) first.send(request(1, method));
    expect([(await first.next()).result, (await first.next()).result]).toEqual([1, 2]);
    expect((await second.dispatch('count')).unwrap()).toBe(1);
    await until(() => events.includes('started'));
    first.socket.destroy();
    await until(() => events.includes('aborted'));
    work.open();
    await until(() => events.length === 4);
    expect(events).toEqual(['started', 'aborted', 'ended', 'disposed 2']);
  });

  test('$/cancelRequest answers once, and reaches no other connection', async () => {
    const { url, front } = await served(protocol);
    const [first, second] = [await rawPeer(url), await rawPeer(url)];
    for (const peer of [first, second]) peer.send(request(1, 'hold'));
    await until(async () => (await logOf(front)).length === 2);
    first.send(request(undefined, '$/cancelRequest', { id: 1 }));
    expect(await first.next()).toMatchObject({ id: 1, error: { code: -32800 } });
    await front.dispatch('release');
    expect([(await second.next()).result, first.received]).toEqual(['released', []]);
  });
});

test.each(['ws', 'tcp', 'stdio'])('notify pushes any payload over %s', async (protocol) => {
  const [pushed, errors] = [[], []];
  const options = { onError: (error) => errors.push(error) };
  const client =
    protocol === 'stdio'
      ? await connected('stdio', { ...options, child: stdioServer().child })
      : await connected((await served(protocol)).url, options);
  client.on('7', () => Promise.reject('a listener that fails stops no other'));
  const stop = client.on(7, (payload) => pushed.push(payload));
  for (const payload of [{ a: 1 }, 'text', null, undefined]) {
    expect((await client.dispatch('push', { id: 7, payload })).unwrap()).toBe(true);
  }
  stop();
  await client.dispatch('push', { id: 7, payload: 'late' });
  await until(() => errors.length === 5);
  expect(pushed).toEqual([{ a: 1 }, 'text', null, undefined]);
});

test('HTTP carries no pushes, and says so', async () => {
  const client = await connected((await served('http')).url);
  expect((await client.dispatch('push', { id: 7 })).unwrap()).toBe(false);
  expect(() => client.on(7, () => undefined)).toThrow('connect by ws://');
});

describe('a page from another origin', () => {
  const origins = ['https://app.example/'];

  test.each(['https://other.example', 'https://app.example:8443', 'null', 'http://127.0.0.1'])(
    '%s is refused',
    async (origin) => {
      const [ws, http] = [await served('ws', { origins }), await served('http', { origins })];
      await expect(connect(ws.url, { headers: { origin } })).rejects.toThrow('option origins');
      expect((await post(http.url, request(1, 'hold'), { origin })).status).toBe(403);
      expect(await logOf(http.front)).toEqual([]);
    },
  );

  test('is let in when listed, preflight included', async () => {
    const headers = { origin: 'https://app.example' };
    const client = await connected((await served('ws', { origins })).url, { headers });
    expect(codeOf(await client.dispatch('echo'))).toBe('OK');
    const { url } = await served('http', { origins });
    const preflight = await fetch(url, { method: 'OPTIONS', headers });
    for (const response of [preflight, await post(url, request(1, 'echo'), headers)]) {
      expect(response.headers.get('access-control-allow-origin')).toBe(headers.origin);
    }
  });

  test('cannot slip a message into the TCP port in the body of a POST', async () => {
    const { url, front } = await served('tcp');
    const peer = await rawPeer(url);
    peer.send(`POST / HTTP/1.1\r\nHost: a\r\n\r\n${request(1, 'hold')}`);
    expect((await peer.next()).error.message).toContain('not HTTP');
    await peer.closed;
    expect(await logOf(front)).toEqual([]);
  });
});

test.each([
  ['a failure', () => failure('NO'), 'NO'],
  ['a MessageError', () => new MessageError('NO'), 'NO'],
  ['an Error', () => new Error('secret'), 'INTERNAL'],
  ['a string', () => 'no', 'UNAVAILABLE'],
])('authenticate that returns %s refuses', async (_, authenticate, code) => {
  await expect(connect((await served('ws', { authenticate })).url)).rejects.toMatchObject({ code });
});

test('a misspelt option opens no server', async () => {
  await expect(served('ws', { authenticat: () => false })).rejects.toThrow(
    'no option "authenticat"',
  );
});

test('publishable keeps the other events from clients', async () => {
  const { url, front } = await served('ws', { publishable: ['other'] });
  const client = await connected(url);
  expect((await client.publish('noted', 'forged')).map(codeOf)).toEqual(['UNKNOWN_MESSAGE']);
  expect([await client.publish('other'), await logOf(front)]).toEqual([[], []]);
});
