import { join } from 'node:path';
import { Connected, Disconnected } from 'pigeonhole';
import { jsonRpc, serve } from 'pigeonhole/server';
import { controllerOf } from '../support/controllers';
import { codeOf, defer, start } from '../support/front';
import { node, ROOT } from '../support/project';
import { aborted, until } from '../support/waiting';
import { connected, rawPeer } from '../support/wire';

/** One front controller on WebSocket and TCP, whose every connection joins the hall. */
async function hall(options = {}) {
  const [connections, reasons] = [[], []];
  const enter = (_, { connection }) => (connection.join('hall'), connections.push(connection));
  const { front, errors } = await start([
    controllerOf({ sync: () => undefined, join: (room, { connection }) => connection.join(room) }, [
      [Connected, enter],
      [Disconnected, ({ reason }) => reasons.push(reason)],
    ]),
  ]);
  const urls: any = {};
  for (const way of ['ws', 'tcp']) {
    const server = await serve(front, `${way}://127.0.0.1:0`, options);
    defer(() => server.close({ timeout: 0 }));
    urls[way] = server.url;
  }
  const member = async (way, name = () => way) => {
    const heard = [];
    const own = (await start([controllerOf({ name })])).front;
    const client = await connected(urls[way], { front: own });
    client.on('news', (text) => heard.push(text));
    await client.dispatch('sync');
    const hasHeard = async () => (await client.dispatch('sync'), heard);
    return { client, hasHeard, connection: connections.at(-1) };
  };
  return { rooms: front.rooms, urls, member, connections, reasons, errors };
}

test('a push reaches each member on any transport, but those that it excepts', async () => {
  const { rooms, member } = await hall();
  const [ada, bob, eve] = [await member('ws'), await member('tcp'), await member('ws')];
  rooms.notify('hall', 'news', 'all');
  rooms.notify('hall', 'news', 'not ada', { except: ada.connection });
  rooms.notify('hall', 'news', 'eve', { except: [ada.connection.id, bob.connection] });
  eve.connection.leave('hall');
  rooms.notify('hall', 'news', 'not eve', { except: undefined });
  rooms.notify('empty', 'news', 'nobody');
  expect(await Promise.all([ada, bob, eve].map((each) => each.hasHeard()))).toEqual([
    ['all', 'not eve'],
    ['all', 'not ada', 'not eve'],
    ['all', 'not ada', 'eve'],
  ]);
});

test('a push is encoded once for each protocol, and what cannot be sent throws', async () => {
  const plain = jsonRpc();
  const send = jest.fn(plain.send);
  const { rooms, member } = await hall({ protocol: { ...plain, send }, maxMessageBytes: 1000 });
  const members = [await member('ws'), await member('tcp'), await member('ws')];
  rooms.notify('hall', 'news', 'once');
  expect(send).toHaveBeenCalledTimes(1);
  expect(() => rooms.notify('hall', 'news', 'x'.repeat(1000))).toThrow('larger than the limit');
  expect(() => rooms.notify('hall', 'news', 1n)).toThrow('BigInt');
  for (const each of members) expect(await each.hasHeard()).toEqual(['once']);
});

test("a push is held to the size limit of each member's own server", async () => {
  const [protocol, heard] = [jsonRpc(), []];
  const { front } = await start([
    controllerOf({ join: (_, { connection }) => connection.join('hall') }),
  ]);
  const clients = [];
  for (const maxMessageBytes of [200, 2000, 300]) {
    const server = await serve(front, 'ws://127.0.0.1:0', { protocol, maxMessageBytes });
    defer(() => server.close({ timeout: 0 }));
    clients.push(await connected(server.url));
    clients.at(-1).on('news', () => heard.push(maxMessageBytes));
    await clients.at(-1).dispatch('join');
  }
  expect(() => front.rooms.notify('hall', 'news', 'x'.repeat(500))).toThrow('limit of 200 bytes');
  await Promise.all(clients.map((client) => client.dispatch('join')));
  expect(heard).toEqual([2000]);
});

test('members are listed, called and put out', async () => {
  const { rooms, member, reasons } = await hall();
  const [ada, mute] = [
    await member('ws'),
    await member('tcp', ((_, { signal }) => aborted(signal)) as any),
  ];
  expect(await rooms.members('hall')).toEqual([ada.connection.id, mute.connection.id]);
  const controller = new AbortController();
  const calling = rooms.dispatch('hall', 'name', undefined, { signal: controller.signal });
  await ada.connection.dispatch('name');
  controller.abort();
  expect((await calling).map(codeOf)).toEqual(['OK', 'CANCELLED']);
  ada.connection.leave('hall');
  expect((await rooms.dispatch('hall', 'name', 0, { timeout: 10 })).map(codeOf)).toEqual([
    'TIMEOUT',
  ]);
  await rooms.close('hall', 'Closing time');
  await until(async () => (await rooms.members('hall')).length === 0);
  await until(() => mute.client.status === 'closed');
  expect([reasons, ada.client.status]).toEqual([['Closing time'], 'connected']);
  expect(await rooms.dispatch('hall', 'name')).toEqual([]);
});

test('a room is any text, and a connection is in only so many', async () => {
  const { rooms, member } = await hall({ maxRooms: 4 });
  const { client, connection } = await member('ws');
  const codes = [];
  for (const room of ['', '__proto__', 'a.* >\n', 'hall', 'fifth'])
    codes.push(codeOf(await client.dispatch('join', room)));
  expect(codes).toEqual(['OK', 'OK', 'OK', 'OK', 'OVERLOADED']);
  expect([...connection.rooms]).toEqual(['hall', '', '__proto__', 'a.* >\n']);
  expect(await rooms.members('__proto__')).toEqual([connection.id]);
  expect(() => connection.join(7)).toThrow('convert it with String()');
  await expect(rooms.members(7 as any)).rejects.toThrow('convert it with String()');
});

test.each(['ws', 'tcp'])(
  'a member that never reads over %s is cut off, and holds up no other',
  async (way) => {
    const { rooms, member, urls, reasons, connections } = await hall({ maxUnsentBytes: 2 ** 20 });
    const reader = await member(way);
    (await rawPeer(urls[way])).socket.pause();
    await until(() => connections.length === 2);
    let sent = 0;
    while (reasons.length === 0) {
      rooms.notify('hall', 'news', 'x'.repeat(200_000));
      expect(await reader.hasHeard()).toHaveLength(++sent);
    }
    expect(reasons).toEqual([expect.stringContaining('went unread')]);
    expect(await rooms.members('hall')).toEqual([reader.connection.id]);
  },
);

test('10,000 connections that come and go leave nothing behind, and each is announced once', async () => {
  const { stdout, ...rest } = await node(['--expose-gc', join(ROOT, 'test/fixtures/churn.cjs')]);
  expect(rest).toEqual({ status: 0, stderr: '' });
  expect(JSON.parse(stdout)).toEqual({ endedOnce: 10_000, rooms: 0, uncollected: 0, timers: 1 });
}, 120_000);
