import { join } from 'node:path';
import { Connected, Disconnected, failure } from 'pigeonhole';
import { messagePack } from 'pigeonhole/msgpack';
import { envelope, jsonRpc, lines, serve } from 'pigeonhole/server';
import { controllerOf } from '../support/controllers';
import { codeOf, defer, start } from '../support/front';
import { numbersTo } from '../support/nats';
import { networkTo } from '../support/network';
import { node, ROOT } from '../support/project';
import { gate, sleep, until } from '../support/waiting';
import { connected, rawPeer, request, served } from '../support/wire';

/** A server that offers to resume, and all that happens to its connections. */
async function hall(way, options = {}) {
  const [connections, left, notes, held] = [[], [], [], gate()];
  const handlers = {
    who: (_, { connection, session }) => ({ id: connection.id, user: session.user }),
    count() {
      return (this.count_ = (this.count_ ?? 0) + 1);
    },
    note: (text) => void notes.push(text),
    hold: async (_, { signal }) => (notes.push('held'), await held.opened, signal.aborted),
    large: () => 'x'.repeat(500_000),
    promote: (_, { session }) => void session.roles.push('admin'),
  };
  const listeners = [
    [Connected, (_, { connection }) => (connection.join('hall'), connections.push(connection))],
    [Disconnected, ({ reason }) => left.push(reason)],
  ];
  const controllers = [controllerOf(handlers, listeners, { scope: 'session' })];
  const app = await served(way, { resume: 60_000, ...options }, controllers);
  defer(() => held.open());
  return { ...app, connections, left, notes, held };
}

/** Our client behind a network that can fail, once each end has what it needs to resume. */
async function visitor(url, options: any = {}, isSilent = false) {
  const network = await networkTo(url);
  const [resumes, heard, errors, statuses] = [[], [], [], []];
  const client = await connected(network.url, {
    reconnect: { delay: 2, maxDelay: 10 },
    onConnect: ({ resumed }) => resumes.push(resumed),
    onStatus: (status) => statuses.push(status),
    onError: (error) => errors.push(error.message),
    ...options,
  });
  client.on('news', (text) => heard.push(text));
  const who = async () => (await client.dispatch('who')).unwrap() as any;
  const id = isSilent ? undefined : (await who(), await who()).id;
  const goAway = async () => (network.down(), until(() => client.status === 'reconnecting'));
  const comeBack = async () => (network.up(), until(() => client.status === 'connected'));
  return { client, network, resumes, heard, errors, statuses, id, who, goAway, comeBack };
}

describe.each([
  ['ws', 'JSON', jsonRpc()],
  ['tcp', 'JSON', jsonRpc()],
  ['ws', 'MessagePack', messagePack()],
  ['tcp', 'MessagePack', messagePack()],
])('over %s in %s', (way, _, protocol) => {
  test('the id, the session controller, the rooms and a running call outlast the socket', async () => {
    const { url, front, left, notes, held, connections } = await hall(way, { protocol });
    const ada = await visitor(url, { protocol });
    await ada.client.dispatch('count');
    const running = ada.client.dispatch('hold');
    await until(() => notes.length === 1);
    await ada.goAway();
    held.open();
    front.rooms.notify('hall', 'news', 'meanwhile');
    expect(ada.client.notify('note', 'from the tunnel')).toBe(true);
    const waiting = ada.client.dispatch('count');
    await ada.comeBack();
    expect([(await running).unwrap(), (await waiting).unwrap()]).toEqual([false, 2]);
    expect((await ada.who()).id).toBe(ada.id);
    expect([ada.heard, notes]).toEqual([['meanwhile'], ['held', 'from the tunnel']]);
    expect(ada.statuses).toEqual(['connected', 'reconnecting', 'connected']);
    expect([ada.resumes, connections.length, left, ada.errors]).toEqual([[false, true], 1, [], []]);
  });

  test('a client that only listens is resumed too', async () => {
    const { url, front, connections } = await hall(way, { protocol });
    const ada = await visitor(url, { protocol }, true);
    await until(() => connections.length === 1);
    front.rooms.notify('hall', 'news', 'before');
    await until(() => ada.heard.length === 1);
    await ada.goAway();
    front.rooms.notify('hall', 'news', 'meanwhile');
    await ada.comeBack();
    await until(() => ada.heard.length === 2);
    expect(ada.resumes).toEqual([false, true]);
  });

  test('a close by either end is told at once, also in the first moment', async () => {
    const { url, left, notes, connections } = await hall(way, { protocol });
    await (await visitor(url, { protocol })).client.close();
    await until(() => left.length === 1);
    const hasty = await connected(url, { protocol });
    hasty.notify('note', 'once');
    await hasty.close();
    await until(() => left.length === 2);
    const { client } = await visitor(url, { protocol });
    connections[2].close('Spam');
    await until(() => left.length === 3 && client.status === 'closed');
    expect(notes).toEqual(['once']);
  });
});

describe.each(['ws', 'tcp'])('over %s', (way) => {
  test('a client that is back before the server has noticed displaces its old socket', async () => {
    const { url, left } = await hall(way);
    const ada = await visitor(url);
    ada.network.cut('near');
    await until(() => ada.resumes.length === 2);
    expect([(await ada.who()).id, ada.resumes, left]).toEqual([ada.id, [false, true], []]);
  });

  test('with no option, the client finds a silent network by its pings', async () => {
    const ada = await visitor((await hall(way)).url);
    ada.network.cut('silent');
    expect([(await ada.who()).id, ada.resumes]).toEqual([ada.id, [false, true]]);
  });

  test('when the time is up, both ends give the connection up, and nothing is sent again', async () => {
    const { url, front, left, notes } = await hall(way, { resume: 200 });
    const ada = await visitor(url);
    const running = ada.client.dispatch('hold');
    await until(() => notes.length === 1);
    await ada.goAway();
    ada.client.notify('note', 'lost');
    front.rooms.notify('hall', 'news', 'lost');
    const waiting = ada.client.dispatch('note', 'never');
    expect([codeOf(await running), codeOf(await waiting)]).toEqual(['UNAVAILABLE', 'UNAVAILABLE']);
    await until(() => left.length === 1);
    expect(left[0]).toContain('not back within 200 ms');
    await ada.comeBack();
    expect((await ada.who()).id).not.toBe(ada.id);
    expect([ada.resumes, ada.heard, notes]).toEqual([[false, false], [], ['held']]);
    expect(ada.errors).toEqual([expect.stringContaining('notifications were not sent: 1')]);
  });

  test('a call that times out while the client is away never runs', async () => {
    const { url, notes } = await hall(way);
    const ada = await visitor(url);
    await ada.goAway();
    expect(codeOf(await ada.client.dispatch('note', 'late', { timeout: 20 }))).toBe('TIMEOUT');
    await ada.comeBack();
    await ada.client.dispatch('note', 'next');
    expect(notes).toEqual(['next']);
  });

  test('a call that ends while its frame is lost never runs, whichever end has made it', async () => {
    const [{ url, notes, connections }, ran] = [await hall(way), []];
    const { front } = await start([controllerOf({ note: (text) => void ran.push(text) })]);
    const ada = await visitor(url, { front });
    ada.network.cut('silent');
    for (const from of [ada.client, connections[0]]) {
      from.notify('note', 'before');
      const late = from.dispatch('note', 'late', { timeout: 20 });
      from.notify('note', 'after');
      expect(codeOf(await late)).toBe('TIMEOUT');
    }
    ada.network.pairs[0].isCut = false;
    ada.network.cut();
    await Promise.all([ada.client, connections[0]].map((from) => from.dispatch('note', 'last')));
    const due = ['before', 'after', 'last'];
    expect([notes, ran, ada.resumes, ada.errors]).toEqual([due, due, [false, true], []]);
  });

  test('a close waits until its notifications have arrived, through a cut', async () => {
    const { url, notes, left } = await hall(way);
    const ada = await visitor(url, { pingInterval: 30 });
    ada.network.cut('silent');
    ada.client.notify('note', 'last words');
    await ada.client.close();
    await until(() => left.length === 1);
    expect([notes, ada.errors]).toEqual([['last words'], []]);
  });

  test('a client that closes while it is away, with nothing to send, does not wait', async () => {
    const ada = await visitor((await hall(way)).url);
    await ada.goAway();
    await ada.client.close({ timeout: Infinity });
    expect([ada.client.status, ada.errors]).toEqual(['closed', []]);
  });

  test.each(['away', 'silent'])('one that was put out while %s cannot resume', async (state) => {
    const { url, connections, notes, left } = await hall(way);
    const ada = await visitor(url);
    const running = ada.client.dispatch('hold');
    await until(() => notes.length === 1);
    ada.network.down(state === 'away' ? 'reset' : 'near');
    await until(() => ada.client.status === 'reconnecting');
    connections[0].close('Spam');
    if (state === 'away') await until(() => left.length === 1);
    await ada.comeBack();
    expect([codeOf(await running), ada.resumes]).toEqual(['UNAVAILABLE', [false, false]]);
  });

  test('a closing server waits for nobody who is away, and the others move', async () => {
    const [old, next] = [await hall(way), await hall(way)];
    const [ada, bob] = [await visitor(old.url), await visitor(old.url)];
    await ada.goAway();
    ada.network.port = bob.network.port = Number(new URL(next.url).port);
    await old.server.close({ timeout: Infinity });
    await ada.comeBack();
    await until(() => bob.resumes.length === 2);
    expect([old.left.length, ada.resumes, bob.resumes]).toEqual([
      2,
      [false, false],
      [false, false],
    ]);
  });

  test('a client that comes back to a server without resume starts anew', async () => {
    const ada = await visitor((await hall(way)).url);
    const plain = await hall(way, { resume: undefined });
    await ada.goAway();
    ada.network.port = Number(new URL(plain.url).port);
    await ada.comeBack();
    expect((await ada.who()).id).not.toBe(ada.id);
    expect([ada.resumes, plain.errors]).toEqual([[false, false], []]);
  });

  test('another user with a good token gets a fresh connection, and the first is not displaced', async () => {
    let user = 'ada';
    const { url, errors, left } = await hall(way, { authenticate: () => ({ user }) });
    const ada = await visitor(url);
    await ada.goAway();
    user = 'eve';
    await ada.comeBack();
    expect(await ada.who()).toEqual({ id: expect.not.stringMatching(`^${ada.id}$`), user: 'eve' });
    expect([ada.resumes, left]).toEqual([[false, false], []]);
    expect(errors[0].message).toContain('authenticate gave another "user"');
  });

  test('authenticate may refuse for a while, and what a handler did to the session does not count', async () => {
    let refusals = 0;
    const authenticate = () => (refusals-- > 0 ? failure('EXPIRED') : { roles: ['guest'] });
    const ada = await visitor((await hall(way, { authenticate })).url);
    await ada.client.dispatch('promote');
    await ada.goAway();
    refusals = 3;
    await ada.comeBack();
    expect([ada.resumes, refusals]).toEqual([[false, true], -1]);
  });

  test('a final refusal ends the client and its open calls', async () => {
    let isBanned = false;
    const authenticate = () => !isBanned || failure('BANNED', 'Go', { reconnect: false });
    const ada = await visitor((await hall(way, { authenticate })).url);
    await ada.goAway();
    const waiting = ada.client.dispatch('who');
    isBanned = true;
    ada.network.up();
    expect([codeOf(await waiting), ada.client.status]).toEqual(['BANNED', 'closed']);
  });

  test('a client that is away keeps its seat on a full server, and gets it back', async () => {
    const { url } = await hall(way, { maxConnections: 1 });
    const ada = await visitor(url);
    await ada.goAway();
    const calling = connected(url).then(async (bob) => (await bob.dispatch('who')).unwrap());
    await expect(calling).rejects.toMatchObject({ code: 'OVERLOADED' });
    await ada.comeBack();
    expect((await ada.who()).id).toBe(ada.id);
  });

  test.each(['maxUnsentBytes', 'maxTotalBytes'])('past %s, what is kept ends it', async (limit) => {
    const { url, front, left } = await hall(way, { [limit]: 50_000 });
    const ada = await visitor(url);
    for (let round = 1; round <= 100; round++) {
      front.rooms.notify('hall', 'news', 'x'.repeat(1000));
      await until(() => ada.heard.length === round);
    }
    await ada.goAway();
    for (let push = 0; push < 60; push++) front.rooms.notify('hall', 'news', 'x'.repeat(1000));
    await until(() => left.length === 1);
    await ada.comeBack();
    expect([ada.resumes, ada.heard.length]).toEqual([[false, false], 100]);
  });

  test('replies may still be larger than maxUnsentBytes in all', async () => {
    const ada = await visitor((await hall(way, { maxUnsentBytes: 100_000 })).url);
    const responses = await Promise.all([...Array(60)].map(() => ada.client.dispatch('large')));
    expect([new Set(responses.map(codeOf)), ada.resumes]).toEqual([new Set(['OK']), [false]]);
  });

  test('a network that goes silent inside a message is no fault of the client', async () => {
    const { url, notes, left } = await hall(way, { messageTimeout: 300 });
    const ada = await visitor(url, { pingInterval: 400 });
    ada.network.pairs[0].plan = { way: 'up', after: 30, how: 'silent' };
    await ada.client.dispatch('note', 'in two halves');
    expect([notes, left, ada.resumes]).toEqual([['in two halves'], [], [false, true]]);
  });

  test('a large message on a slow line is not taken for silence', async () => {
    const { url, notes } = await hall(way);
    const ada = await visitor(url, { pingInterval: 1000 });
    ada.network.slowWay = 'up';
    await ada.client.dispatch('note', 'x'.repeat(90_000));
    expect([notes.length, ada.resumes]).toEqual([1, [false]]);
  });

  test('a fast sender is slowed, and hears from a server that does not read', async () => {
    const { url, notes, held, left } = await hall(way, { ordered: true, maxTotalBytes: 2_000_000 });
    const ada = await visitor(url, { pingInterval: 1000 });
    const calls = [ada.client.dispatch('hold')];
    for (let left = 80; left > 0; left--)
      calls.push(ada.client.dispatch('note', 'x'.repeat(50_000)));
    await sleep(4500);
    held.open();
    expect(new Set((await Promise.all(calls)).map(codeOf))).toEqual(new Set(['OK']));
    expect([notes.length, left, ada.resumes]).toEqual([81, [], [false]]);
  });

  test('a closing server that does not read is not taken for silent', async () => {
    const { url, server, notes, held } = await hall(way, { ordered: true });
    const ada = await visitor(url);
    const calls = ['hold', 'note', 'note', 'note'].map((id) =>
      ada.client.dispatch(id, 'x'.repeat(100_000)),
    );
    await until(() => notes.length === 1);
    await sleep(1000);
    const closing = server.close({ timeout: 40_000 });
    await sleep(10_000);
    held.open();
    expect((await Promise.all(calls)).map(codeOf)).toEqual(['OK', 'OK', 'OK', 'OK']);
    await closing;
  });

  test('the pauses do not grow from one sound socket to the next', async () => {
    const ada = await visitor((await hall(way)).url, {
      reconnect: { delay: 1, maxDelay: 600_000 },
    });
    const timers = jest.spyOn(globalThis, 'setTimeout');
    defer(() => timers.mockRestore());
    const pauses = [];
    for (const round of numbersTo(4)) {
      await sleep(1100);
      timers.mockClear();
      ada.network.cut();
      await until(() => ada.resumes.length === round + 2);
      pauses.push(Math.min(...timers.mock.calls.map(([, pause]) => pause ?? Infinity)));
    }
    expect(Math.max(...pauses)).toBeLessThanOrEqual(2);
  });

  test('acknowledgements are read though many calls wait ahead of them', async () => {
    const { url } = await hall(way, { ordered: true, maxTotalBytes: 32_000_000 });
    const ada = await visitor(url);
    const calls = [...Array(200)].map(() => ada.client.dispatch('large', 'x'.repeat(16_000)));
    expect([new Set((await Promise.all(calls)).map(codeOf)), ada.resumes]).toEqual([
      new Set(['OK']),
      [false],
    ]);
  });

  test('calls that wait do not fill what is kept while their client is away', async () => {
    const { url, notes, held } = await hall(way, { ordered: true, maxUnsentBytes: 2_000_000 });
    const ada = await visitor(url);
    const calls = ['hold', ...Array(20).fill('large')].map((id) => ada.client.dispatch(id));
    await until(() => notes.length === 1);
    await ada.goAway();
    await sleep(50);
    held.open();
    await sleep(50);
    await ada.comeBack();
    expect(new Set((await Promise.all(calls)).map(codeOf))).toEqual(new Set(['OK']));
  });

  test('a client that is put out after it has moved stays out', async () => {
    const [old, next] = [await hall(way), await hall(way)];
    const ada = await visitor(old.url);
    void ada.client.dispatch('hold');
    await until(() => old.notes.length === 1);
    ada.network.port = Number(new URL(next.url).port);
    void old.server.close();
    await until(() => next.connections.length === 1 && ada.resumes.length === 2);
    void ada.client.dispatch('hold');
    await until(() => next.notes.length === 1);
    old.connections[0].close('Banned');
    old.held.open();
    await until(() => ada.client.status === 'closed');
    ada.network.cut();
    await until(() => next.left.length === 1);
    await sleep(100);
    expect([ada.statuses.at(-1), ada.resumes]).toEqual(['closed', [false, false]]);
  });

  test('any other client is served as ever, and ends with its socket', async () => {
    const { url, front, left, connections } = await hall(way);
    const peer = await rawPeer(url);
    await until(() => connections.length === 1);
    front.rooms.notify('hall', 'news', ['text']);
    peer.send(request(1, 'count'));
    expect([await peer.next(), await peer.next()]).toEqual([
      { jsonrpc: '2.0', method: 'news', params: ['text'] },
      { jsonrpc: '2.0', id: 1, result: 1 },
    ]);
    const once = await visitor(url, { reconnect: false });
    peer.socket.destroy();
    once.network.cut();
    await until(() => left.length === 2);
  });
});

describe('what a client writes ahead of the offer', () => {
  /** Each of so many notes is written at once, and the network is cut after the first few. */
  async function burst(count, padding, how = 'near') {
    const { url, notes } = await hall('tcp');
    const ada = await visitor(url, {}, true);
    ada.network.slowWay = 'up';
    for (const number of numbersTo(count)) ada.client.notify('note', [number, padding]);
    await until(() => notes.length >= 3);
    ada.network.slowWay = undefined;
    ada.network.cut(how);
    await until(() => ada.resumes.length === 2);
    await ada.client.close();
    return { ...ada, numbers: notes.map(([number]) => number) };
  }

  test.each(['near', 'end'])('is sent again after a cut: %s', async (how) => {
    const { numbers, resumes, errors } = await burst(150, 'x'.repeat(1000), how);
    expect([numbers, resumes, errors]).toEqual([numbersTo(150), [false, true], []]);
  });

  test('is told to be in doubt, if it was too much to keep', async () => {
    const { resumes, errors } = await burst(30_000, '');
    expect([resumes, errors]).toEqual([
      [false, false],
      [expect.stringContaining('may not have run')],
    ]);
  });
});

test('a client holds back, and stays, while its server acknowledges nothing', async () => {
  const { url, notes } = await hall('tcp');
  const ada = await visitor(url, { pingInterval: false });
  ada.network.pairs[0].isDeaf = true;
  const padding = 'x'.repeat(100_000);
  for (const number of numbersTo(200)) {
    expect(ada.client.notify('note', [number, padding])).toBe(true);
    await sleep(2);
  }
  // 16 MiB hold 168 of them.
  await until(() => notes.length >= 168);
  await sleep(200);
  expect([notes.length, ada.statuses]).toEqual([168, ['connected']]);
  ada.network.cut();
  await until(() => notes.length === 200);
  expect([notes.map(([number]) => number), ada.resumes]).toEqual([numbersTo(200), [false, true]]);
});

test('a client that is full goes on after its calls have been cancelled', async () => {
  const { url, notes } = await hall('tcp');
  const ada = await visitor(url, { pingInterval: false });
  const [pair, stop] = [ada.network.pairs[0], new AbortController()];
  pair.isDeaf = true;
  const call = () => ada.client.dispatch('note', 'x'.repeat(900_000), { signal: stop.signal });
  const calls = numbersTo(19).map(call);
  ada.client.notify('note', 'held back');
  await until(() => notes.length === 19);
  await sleep(100);
  stop.abort();
  await Promise.all(calls);
  pair.isDeaf = false;
  await until(() => notes.at(-1) === 'held back');
  expect(ada.statuses).toEqual(['connected']);
});

test('a client with a framing of its own resumes, though its first frame was a ping', async () => {
  const protocol = { ...jsonRpc(), framing: lines() };
  const { url, connections } = await hall('tcp', { protocol });
  const ada = await visitor(url, { protocol, pingInterval: 1000 }, true);
  ada.network.isRecording = true;
  await until(() => ada.network.pairs[0]?.passed.down.includes('"id":"ping"'));
  await ada.who();
  await ada.goAway();
  await ada.comeBack();
  expect([ada.resumes, connections.length]).toEqual([[false, true], 1]);
});

describe('the frames, as a client of your own writes them', () => {
  const word = (method, params) => JSON.stringify({ jsonrpc: '2.0', method, params });
  const ack = (received) => word('rpc.resume.ack', { received, wantsAck: true });

  async function open(url, first) {
    const peer = await rawPeer(url);
    peer.send(first);
    const offer = await peer.next();
    expect(offer).toMatchObject({ method: 'rpc.resume.offer', params: { timeout: 60_000 } });
    return {
      ...peer,
      frames: peer.received,
      ...offer.params,
      isResumed: 'received' in offer.params,
    };
  }
  const ask = (url) => open(url, `${word('rpc.pong', undefined)}\t\t`);
  const back = (url, token, received = 0) => open(url, word('rpc.ping', { token, received }));
  const countOn = async (peer) => (peer.send(request(1, 'count')), (await peer.next()).result);

  test('a token holds until its successor is acknowledged, and no longer', async () => {
    const { url } = await hall('tcp');
    const first = await ask(url);
    expect(first.token).toMatch(/^[\w-]{32}$/);
    const [second, third] = [await back(url, first.token), await back(url, first.token)];
    expect([second.received, third.received, third.token]).toEqual([1, 1, second.token]);
    await Promise.all([first.closed, second.closed]);
    third.send(ack(0));
    expect(await third.next()).toMatchObject({ method: 'rpc.resume.ack', params: { received: 1 } });
    expect((await back(url, first.token)).isResumed).toBe(false);
    expect(await countOn(third)).toBe(1);
  });

  test('a wrong token, a wrong count or another user reveals nothing and displaces nobody', async () => {
    let user = 'ada';
    const { url, left } = await hall('tcp', { authenticate: () => ({ user }) });
    const ada = await ask(url);
    await countOn(ada);
    const tries = [await back(url, 'x'.repeat(32))];
    for (const count of [2, -1, 0.5, 'none']) tries.push(await back(url, ada.token, count as any));
    user = 'eve';
    tries.push(await back(url, ada.token));
    for (const each of tries) expect([each.isResumed, await countOn(each)]).toEqual([false, 1]);
    expect([await countOn(ada), left]).toEqual([2, []]);
  });

  test('a return that is cut short opens no connection', async () => {
    const { url, connections } = await hall('tcp');
    for (const start of ['', word('rpc.ping', { token: 'T', received: 0 }).slice(0, 55)]) {
      const { socket, closed } = await rawPeer(url, { isRaw: true });
      socket.end(start).resume();
      await closed;
    }
    expect(connections).toEqual([]);
  });

  test('a client that acknowledges what was never sent is put out', async () => {
    const peer = await ask((await hall('tcp')).url);
    peer.send(ack(5));
    await peer.closed;
    expect(JSON.stringify(peer.frames)).toContain('a frame that was not sent');
  });

  test('a client that reads replies and acknowledges none is cut off', async () => {
    const { url, left } = await hall('tcp', { maxUnsentBytes: 100_000, messageTimeout: 200 });
    const peer = await ask(url);
    peer.send(request(1, 'large'));
    await until(() => left.length === 1);
    expect(left[0]).toContain('100000 bytes');
  });
});

class Secretive {
  role = 'player';
  #name;
  constructor(name) {
    this.#name = name;
  }
  name() {
    return this.#name;
  }
  toJSON() {
    return { role: this.role };
  }
}
class Claims extends Map {
  #user;
  constructor(user) {
    super();
    this.#user = user;
  }
  user() {
    return this.#user;
  }
}
const USER = Symbol('user');
const shared = new Secretive('ada');
const circle: any[] = [...Array(150).keys()].map((id) => ({ id }));
for (const each of circle) each.friends = circle;

test.each([
  ['equal data', true, () => ({ at: new Date(1), id: Buffer.of(1), roles: new Set([{ a: [1] }]) })],
  ['the same object, changed', true, (turn) => Object.assign(circle[0], { score: turn })],
  ['the same instance', true, () => shared],
  ['a private field', false, (turn) => new Secretive(turn)],
  ['a private field of a Map', false, (turn) => new Claims(turn)],
  ['a field of a Map', false, (turn) => Object.assign(new Map(), { turn })],
  ['another field that a symbol names', false, (turn) => ({ [USER]: turn })],
  ['another date', false, (turn) => new Date(turn)],
  ['another entry', false, (turn) => new Map([['id', turn]])],
])('a sign-in with %s is resumed: %s', async (_, isResumed, userAt) => {
  let turn = 0;
  const ada = await visitor(
    (await hall('ws', { authenticate: () => ({ found: userAt(turn++) }) })).url,
  );
  await ada.goAway();
  await ada.comeBack();
  expect(ada.resumes).toEqual([false, isResumed]);
});

test("a session's field that a symbol names is compared too", async () => {
  let turn = 0;
  const ada = await visitor((await hall('ws', { authenticate: () => ({ [USER]: turn++ }) })).url);
  await ada.goAway();
  await ada.comeBack();
  expect(ada.resumes).toEqual([false, false]);
});

test('a client whose protocol comes from a function resumes too', async () => {
  for (const protocol of [() => jsonRpc(), () => messagePack()]) {
    const ada = await visitor((await hall('ws', { protocol })).url, { protocol });
    await ada.goAway();
    await ada.comeBack();
    expect(ada.resumes).toEqual([false, true]);
  }
});

test('the token travels in no handshake, and the subprotocol is still the one that was asked for', async () => {
  const peers = [];
  const authenticate = (peer) => peers.push(peer) > 0;
  const { url } = await hall('ws', { authenticate, subprotocols: ['chat'] });
  const network = Object.assign(await networkTo(url), { isRecording: true });
  for (const subprotocols of [['chat'], undefined]) {
    const ada = await visitor(network.url, { subprotocols });
    await ada.goAway();
    await ada.comeBack();
    expect(ada.resumes).toEqual([false, true]);
  }
  const [, token] = /"token":"([\w-]+)"/.exec(network.pairs[0].passed.down);
  expect(JSON.stringify(peers)).not.toContain(token);
  expect(JSON.stringify(peers)).not.toContain('pigeonhole.resume');
  expect(peers.map(({ subprotocol }) => subprotocol)).toEqual([
    'chat',
    'chat',
    undefined,
    undefined,
  ]);
});

test('onConnect gets the client at the first connection, and an early push still waits for its listener', async () => {
  const greet = (_, { connection }) => connection.notify('news', 'first');
  const { url } = await served('ws', {}, [controllerOf({ hi: () => 'hi' }, [[Connected, greet]])]);
  const [events, log] = [[], []];
  const client = await connected(url, {
    async onConnect(event) {
      events.push(event);
      log.push((await event.client.dispatch('hi')).unwrap());
    },
  });
  client.on('news', (text) => log.push(text));
  await until(() => log.length === 2);
  expect([log, events.length, events[0].resumed]).toEqual([['first', 'hi'], 1, false]);
  expect(events[0].client).toBe(client);
});

test('10,000 connections that are away keep to the limits, and leave nothing behind', async () => {
  const { stdout, ...rest } = await node([
    '--expose-gc',
    join(ROOT, 'test/fixtures/away-crowd.cjs'),
  ]);
  expect(rest).toEqual({ status: 0, stderr: '' });
  expect(JSON.parse(stdout)).toEqual({
    away: 10_000,
    newcomer: 'OVERLOADED',
    returner: 1,
    areSomeKept: true,
    ended: 10_000,
    uncollected: 0,
    timers: 0,
    isExpiredResumed: false,
  });
}, 120_000);

test('what cannot resume says so', async () => {
  const { front } = await start([]);
  for (const address of ['http://127.0.0.1:0', 'stdio'])
    await expect(serve(front, address, { resume: 1000 })).rejects.toThrow('WebSocket and TCP');
  for (const resume of [true, 0, -1, 1.5, Infinity, '30s'] as any[])
    await expect(serve(front, 'ws://127.0.0.1:0', { resume })).rejects.toThrow('milliseconds');
  const tiny = { resume: 1000, maxMessageBytes: 80 };
  await expect(serve(front, 'ws://127.0.0.1:0', tiny)).rejects.toThrow('256 or more');
  const { url } = await served('http');
  await expect(connected(url, { onConnect() {} })).rejects.toThrow('which onConnect needs');

  const protocol = envelope({ id: 'op', payload: 'd', replyTo: 'seq' });
  const other = await hall('tcp', { protocol });
  expect(other.errors[0].message).toContain('the option resume does nothing');
  (await visitor(other.url, { protocol })).network.down();
  await until(() => other.left.length === 1);
});
