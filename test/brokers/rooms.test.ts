import fc from 'fast-check';
import { failure, success } from 'pigeonhole';
import { shareRooms } from 'pigeonhole/nats';
import { connect } from 'pigeonhole/client';
import { serve } from 'pigeonhole/server';
import { decode, encode } from '../../src/brokers/nats/rooms/tagged-json';
import { backendOf } from '../../src/core/dispatch/backend';
import { controllerOf } from '../support/controllers';
import { codeOf, defer, start } from '../support/front';
import { describeNats, handling, numbersTo, startBroker } from '../support/nats';
import { aborted, gate, until } from '../support/waiting';

test('what JSON would mangle crosses machines whole', () => {
  const key = fc.constantFrom('$tag', 'value', 'a');
  const values = [
    fc.integer(),
    fc.constantFrom('map', 'object', NaN, Infinity, null),
    fc.bigInt(),
    fc.uint8Array(),
    fc.date(),
  ];
  const anything = fc.anything({ key, values, withMap: true, withSet: true, maxDepth: 3 });
  const isKept = (value) => void expect(decode(encode({ value }).toString())).toEqual({ value });
  fc.assert(fc.property(anything, isKept), { seed: 1, numRuns: 300 });
  expect(() => encode([new Float32Array(1)])).toThrow('Uint8Array');
  expect(decode('{"$tag":"map","value":7}')).toBeUndefined();
});

async function machineOn(broker, options = {}) {
  const { front, errors } = await start([]);
  const sharing = await shareRooms(front, {
    servers: broker.url,
    reconnectTimeWait: 50,
    ...options,
  });
  const { localRooms } = backendOf(front);
  const join = (room, id, dispatch: any = async () => success(id)) => {
    const member: any = {
      id,
      heard: [],
      dispatch,
      deliver: ({ payload }) => member.heard.push(payload),
    };
    member.close = (reason) => ((member.reason = reason), localRooms.leave(room, member));
    localRooms.join(room, member);
    return member;
  };
  return { front, rooms: front.rooms, errors, sharing, join };
}

const sees = ({ rooms }, room, count) =>
  until(async () => (await rooms.members(room)).length === count);

describeNats('shared rooms', () => {
  test('a client that has moved gets a push once, though a call keeps its old connection', async () => {
    const [broker, held, heard, servers] = [await startBroker(), gate(), [], []];
    const machines = [await machineOn(broker), await machineOn(broker)];
    const handlers = {
      hold: () => held.opened,
      join: (_, { connection }) => connection.join('hall'),
    };
    for (const { front } of machines) {
      await front.mount('hall', [controllerOf(handlers)]);
      servers.push(await serve(front, 'ws://127.0.0.1:0'));
    }
    const urls = servers.map(({ url }) => url);
    const client = await connect(() => urls.shift());
    client.on('news', (text) => heard.push(text));
    const running = client.dispatch('hold');
    await client.dispatch('join');
    const closing = servers[0].close();
    await client.dispatch('join');
    await sees(machines[0], 'hall', 2);
    machines[0].rooms.notify('hall', 'news', 'once');
    held.open();
    await Promise.all([running, closing, until(() => heard.length > 0)]);
    await Promise.all([client.close(), servers[1].close()]);
    expect(heard).toEqual(['once']);
  });

  test('all four verbs reach the members on every machine, once', async () => {
    const broker = await startBroker({ config: 'max_payload: 4096' });
    const [a, b, c] = [
      await machineOn(broker),
      await machineOn(broker, { servers: undefined, connection: await broker.bare() }),
      await machineOn(broker),
    ];
    const members = [a.join('hall', 'ada'), b.join('hall', 'bob'), b.join('hall', 'eve')];
    const crowd = numbersTo(500).map((number) => b.join('square', `member ${number}`));
    await sees(c, 'hall', 3);
    await sees(c, 'square', 500);

    const payload = { bytes: Buffer.from('hi'), big: 1n, map: new Map([[1, new Set([2])]]) };
    b.rooms.notify('hall', 'said', payload, { except: 'eve' });
    expect((await b.rooms.dispatch('hall', 'name')).map((each) => each.unwrap()).sort()).toEqual([
      'ada',
      'bob',
      'eve',
    ]);
    expect(members.map(({ heard }) => heard)).toEqual([[payload], [payload], []]);
    expect(() => c.rooms.notify('hall', 'said', 'x'.repeat(5000))).toThrow('larger than the limit');
    expect((await c.rooms.dispatch('hall', 'name', 'x'.repeat(5000))).map(codeOf)).toEqual(
      Array(3).fill('TOO_LARGE'),
    );

    await c.rooms.close('hall', 'closing time');
    expect(members.map(({ reason }) => reason)).toEqual(Array(3).fill('closing time'));
    expect([await c.rooms.members('hall'), a.errors, b.errors, c.errors]).toEqual([[], [], [], []]);
    for (const member of crowd) member.close();
    await expect(shareRooms(a.front, { servers: broker.url })).rejects.toThrow('already');
  });

  test("a call takes its meta, timeout and signal along, and brings back each member's failure", async () => {
    const broker = await startBroker();
    const [a, b, seen] = [await machineOn(broker), await machineOn(broker), []];
    const members = [
      b.join('hall', 'bob', async (id, _, { meta, timeout, signal }) => {
        if (id === 'refuse') return failure('NO', 'Not now', { meta, timeout });
        seen.push('called');
        return aborted(signal).then(() => success(seen.push('cancelled')));
      }),
    ];
    await sees(a, 'hall', 1);
    const options = { meta: { lang: 'en' }, timeout: 9000 };
    expect(await a.rooms.dispatch('hall', 'refuse', 0, options)).toMatchObject([
      { error: { code: 'NO', data: options } },
    ]);
    const controller = new AbortController();
    const calling = a.rooms.dispatch('hall', 'wait', 0, { signal: controller.signal });
    await until(() => seen.length > 0);
    await a.rooms.members('hall');
    controller.abort();
    expect((await calling).map(codeOf)).toEqual(['CANCELLED']);
    await until(() => seen.includes('cancelled'));
    members[0].close();
  });

  test("a socket's client on one machine is listed, called and put out from another", async () => {
    const broker = await startBroker();
    const [a, b] = [await machineOn(broker), await machineOn(broker)];
    await b.front.mount('hall', [
      handling(['enter'], (_, { connection }) => (connection.join('hall'), connection.id)),
    ]);
    const server = await serve(b.front, 'ws://127.0.0.1:0');
    defer(() => server.close({ timeout: 100 }));
    const { front } = await start([handling(['name'], () => 'ada')]);
    const client = await connect(server.url, { front });
    defer(() => client.close());
    const id = (await client.dispatch('enter')).unwrap();
    await sees(a, 'hall', 1);
    expect(await a.rooms.members('hall')).toEqual([id]);
    expect((await a.rooms.dispatch('hall', 'name')).map((each) => each.unwrap())).toEqual(['ada']);
    await a.rooms.close('hall', 'closing time');
    await until(() => client.status === 'closed');
    await sees(a, 'hall', 0);
  });

  test("a room's name stays text, and a machine receives only its own rooms", async () => {
    const broker = await startBroker();
    const connection = await broker.bare();
    const [a, b] = [
      await machineOn(broker),
      await machineOn(broker, { servers: undefined, connection }),
    ];
    const names = ['', '*', '>', 'a.b', 'a b\r\n', '~', 'é'.repeat(5000)];
    const members = names.map((name) => b.join(name, name));
    b.join('left', 'bob').close();
    await connection.flush();
    const before = connection.stats().inBytes;
    for (const room of ['left', 'a', 'a.c']) a.rooms.notify(room, 'said', 'x'.repeat(100_000));
    names.forEach((name, index) => a.rooms.notify(name, 'said', index));
    await until(() => members.at(-1).heard.length > 0);
    expect(members.map(({ heard }) => heard)).toEqual(names.map((_, index) => [index]));
    expect(connection.stats().inBytes - before).toBeLessThan(100_000);
    for (const member of members) member.close();
  });

  test('the members of a machine that dies leave, and a call to them fails', async () => {
    const broker = await startBroker();
    const connection = await broker.bare();
    const [a, b] = [
      await machineOn(broker),
      await machineOn(broker, { servers: undefined, connection }),
    ];
    const bob = b.join('hall', 'bob', () => new Promise(() => undefined));
    await sees(a, 'hall', 1);
    const calling = a.rooms.dispatch('hall', 'wait');
    await a.rooms.members('hall');
    await connection.close();
    expect(await a.rooms.members('hall')).toEqual([]);
    expect((await calling).map(codeOf)).toEqual(['UNAVAILABLE']);
    bob.close();
  });

  test('while NATS is away local members are served, and afterwards all are again', async () => {
    const broker = await startBroker();
    let status;
    const [a, b] = [
      await machineOn(broker, { onStatus: (now) => (status = now) }),
      await machineOn(broker),
    ];
    const ada = a.join('hall', 'ada');
    await broker.stop();
    await until(() => status === 'reconnecting');
    const bob = b.join('hall', 'bob');
    a.rooms.notify('hall', 'said', 1);
    expect([ada.heard, await a.rooms.members('hall')]).toEqual([[1], ['ada']]);
    expect(a.errors[0].message).toContain('NATS is away');
    await broker.startAgain();
    await sees(a, 'hall', 2);
    await b.sharing.close();
    expect([await a.rooms.members('hall'), await b.rooms.members('hall')]).toEqual([
      ['ada'],
      ['bob'],
    ]);
    for (const member of [ada, bob]) member.close();
  });
});
