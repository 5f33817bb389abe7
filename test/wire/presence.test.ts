import { createRequire } from 'node:module';
import { join } from 'node:path';
import fc from 'fast-check';
import { Connected } from 'pigeonhole';
import { shareRooms } from 'pigeonhole/nats';
import { controllerOf } from '../support/controllers';
import { defer } from '../support/front';
import { describeNats, startBroker } from '../support/nats';
import { temporaryFolder } from '../support/project';
import { relayTo } from '../support/relay';
import { installRelease } from '../support/releases';
import { check } from '../support/seeded';
import { sleep, until } from '../support/waiting';
import { connected, rawPeer, request, served } from '../support/wire';

/** A server, and a way to add a client with its end of the connection. */
async function machine(sharing = undefined, options = {}) {
  const connections = [];
  const handlers = {
    sit: (room, { connection }) => connection.join(room),
    async *watch(room, { connection }) {
      connection.join(room);
      yield 'seated';
    },
    say: (text, { rooms }) => rooms.notify('table', 'news', text),
    ping() {},
  };
  const enter = (_, { connection }) => connections.push(connection);
  const app = await served('ws', options, [controllerOf(handlers, [[Connected, enter]])]);
  if (sharing) await shareRooms(app.front, sharing);
  const guest = async () => {
    const [client, heard] = [await connected(app.url), []];
    client.on('news', (text) => heard.push(text));
    const settled = () => client.dispatch('ping');
    await settled();
    return { client, heard, settled, connection: connections.at(-1) };
  };
  return { ...app, rooms: app.front.rooms, guest };
}

const byId = (members) => Object.fromEntries(members.map(({ id, data }) => [id, data]));

/** `pair` gives the machine that asks, and the one that has the members. */
function cases(pair) {
  test('presence gives a copy of what each member joined with, until a later join replaces it', async () => {
    const [here, there] = await pair();
    const [ada, bob] = [await there.guest(), await there.guest()];
    const data = { name: 'ada', since: new Date(5), tags: new Set([1n]), key: Uint8Array.of(1) };
    ada.connection.join('hall', data);
    bob.connection.join('hall');
    const due = { [ada.connection.id]: { ...data }, [bob.connection.id]: undefined };
    data.name = 'changed';
    await Promise.all([ada.settled(), bob.settled()]);
    byId(await here.rooms.presence('hall'))[ada.connection.id].name = 'changed too';
    ada.connection.join('hall');
    expect(byId(await here.rooms.presence('hall'))).toEqual(due);

    ada.connection.join('hall', 'away');
    bob.connection.leave('hall');
    expect(await here.rooms.presence('hall')).toEqual([{ id: ada.connection.id, data: 'away' }]);
    await ada.client.close();
    await until(async () => (await here.rooms.presence('hall')).length === 0);
  });

  test('the members of one room enter and leave another, without their data', async () => {
    const [here, there] = await pair();
    const guests = [await there.guest(), await here.guest(), await there.guest()];
    for (const { connection } of guests.slice(0, 2)) connection.join('user:ada', 'private');
    await Promise.all(guests.map(({ settled }) => settled()));
    await here.rooms.join('user:ada', 'table');
    here.rooms.notify('table', 'news', 'dealt');
    expect((await here.rooms.presence('table')).map(({ data }) => data)).toEqual([
      undefined,
      undefined,
    ]);
    await here.rooms.leave('user:ada', 'table');
    expect(await here.rooms.members('table')).toEqual([]);
    await Promise.all(guests.map(({ settled }) => settled()));
    expect(guests.map(({ heard }) => heard)).toEqual([['dealt'], ['dealt'], []]);
  });

  test('a member that is in too many rooms fails a join of rooms, and the others enter', async () => {
    const [here, there] = await pair({ maxRooms: 2 });
    const [full, free] = [await there.guest(), await there.guest()];
    for (const { connection } of [full, free]) connection.join('team');
    full.connection.join('second');
    await Promise.all([full.settled(), free.settled()]);
    await expect(here.rooms.join('team', 'table')).rejects.toMatchObject({ code: 'OVERLOADED' });
    expect(await here.rooms.members('table')).toEqual([free.connection.id]);
  });

  test('a push to several rooms reaches each member of any of them once, and in order', async () => {
    const [here, there] = await pair();
    const guests = [await here.guest(), await there.guest(), await there.guest()];
    const rooms = fc.array(fc.constantFrom('a', 'b', 'c', 'd'), { maxLength: 4 });
    const seats = fc.array(rooms, { minLength: 3, maxLength: 3 });
    const pushes = fc.array(fc.tuple(rooms, fc.constantFrom(0, 1, 2, 3)), { maxLength: 6 });
    const holds = async (seated, sent) => {
      guests.forEach(({ connection, heard }, index) => {
        for (const room of [...connection.rooms]) connection.leave(room);
        for (const room of [...seated[index], 'all']) connection.join(room);
        heard.length = 0;
      });
      await Promise.all(guests.map(({ settled }) => settled()));
      sent.forEach(([to, except], number) =>
        here.rooms.notify(to, 'news', number, { except: guests[except]?.connection }),
      );
      here.rooms.notify('all', 'news', 'end');
      await until(() => guests.every(({ heard }) => heard.at(-1) === 'end'));
      guests.forEach(({ heard }, index) => {
        const isDue = ([to, except]) =>
          except !== index && to.some((room) => seated[index].includes(room));
        expect(heard).toEqual(
          [...sent.keys()].filter((number) => isDue(sent[number])).concat('end'),
        );
      });
    };
    await check(fc.asyncProperty(seats, pushes, holds), 40);
  });
}

describe('on one machine', () => {
  cases(async (options) => Array(2).fill(await machine(undefined, options)));

  test('data that a room cannot keep is refused, and changes nothing', async () => {
    const { rooms, guest } = await machine();
    const { connection } = await guest();
    const cycle: any = {};
    cycle.self = cycle;
    connection.join('hall', 'x'.repeat(4094));
    for (const data of ['x'.repeat(4095), new Uint8Array(5000), new Map([[1, 'x'.repeat(5000)]])])
      expect(() => connection.join('other', data)).toThrow('limit of 4096 characters');
    expect(() => connection.join('hall', cycle)).toThrow('cycle');
    expect(() => connection.join('hall', { greet() {} })).toThrow('holds a Function');
    expect(() => rooms.notify(['hall', 7 as any], 'news')).toThrow('named by text');
    await expect(rooms.join('hall', undefined)).rejects.toThrow('named by text');
    expect([[...connection.rooms], (await rooms.presence<string>('hall'))[0].data.length]).toEqual([
      ['hall'],
      4094,
    ]);
  });
});

describeNats('across machines', () => {
  const brokerAt = async () => ({ servers: (await startBroker({ jetStream: false })).url });

  cases(async (options) => {
    const sharing = await brokerAt();
    return [await machine(sharing, options), await machine(sharing, options)];
  });

  /** Two machines, of which the second can be kept from writing to the broker. */
  async function lagging() {
    const broker = await startBroker({ jetStream: false });
    const [line, chunks] = [{ isHeld: false }, []];
    // What is held back goes on with the next chunk.
    const lag = (chunk) => (chunks.push(chunk), Buffer.concat(line.isHeld ? [] : chunks.splice(0)));
    const slow = { servers: (await relayTo(broker.url, lag)).url };
    const [here, there] = [await machine({ servers: broker.url }), await machine(slow)];
    const ada = await there.guest();
    await ada.client.dispatch('sit', 'user:ada');
    await here.rooms.members('user:ada');
    const whileHeld = async (begin) => {
      line.isHeld = true;
      const begun = begin();
      // A roll call follows the subscription, since in a cluster only its answers show that all nodes know.
      await until(() => /room\.table[^]*"roll"/.test(String(Buffer.concat(chunks))));
      await sleep(50);
      line.isHeld = false;
      void there.rooms.members('next chunk');
      return begun;
    };
    return { here, there, ada, whileHeld };
  }

  test.each([
    ['a call', ({ ada }) => ada.client.dispatch('sit', 'table')],
    ['a stream', ({ ada }) => ada.client.stream('watch', 'table').next()],
    ['rooms.join on its own machine', ({ there }) => there.rooms.join('user:ada', 'table')],
    ['rooms.join on another', ({ here }) => here.rooms.join('user:ada', 'table')],
  ])('once %s has told of a join, the next push of any machine arrives', async (_, sit) => {
    const world = await lagging();
    const deal = () => world.here.rooms.notify('table', 'news', 'dealt');
    await world.whileHeld(() => sit(world).then(deal));
    await until(() => world.ada.heard.length === 1, 5000);
  });

  test("no later push overtakes a join's answer", async () => {
    const { there, whileHeld } = await lagging();
    const peer = await rawPeer(there.url);
    await whileHeld(() => {
      peer.send(request(1, 'rpc.dispatch', { id: 'sit', payload: 'table' }));
      peer.send(request(undefined, 'rpc.dispatch', { id: 'say', payload: 'later' }));
    });
    expect([await peer.next(), await peer.next()]).toMatchObject([
      { id: 1 },
      { params: { id: 'news' } },
    ]);
  });

  test('a join is answered though the broker has frozen, and a ping gets a sign of life meanwhile', async () => {
    const relay = await relayTo((await brokerAt()).servers);
    const { url } = await machine({ servers: relay.url });
    const peer = await rawPeer(url);
    relay.silence();
    peer.send(request(1, 'rpc.dispatch', { id: 'sit', payload: 'table' }));
    peer.send(request(2, 'rpc.ping'));
    peer.send(request(undefined, 'rpc.ping'));
    await until(() => peer.received.length >= 3);
    peer.send(request(3, 'ping'));
    await until(() => peer.received.at(-1).id === 3);
    expect(peer.received.map(({ id, method }) => id ?? method)).toEqual([2, 'rpc.pong', 1, 3]);
    relay.cut();
  });

  test('a machine that has died is found through the broker, before its beats are missed', async () => {
    const broker = await startBroker({ jetStream: false });
    const [doomed, spy] = [await broker.bare(), await broker.bare()];
    const [here, there] = [
      await machine({ servers: broker.url }),
      await machine({ connection: doomed }),
    ];
    const ada = await there.guest();
    await ada.client.dispatch('sit', 'user:ada');
    const beats = [];
    spy.subscribe('pigeonhole.rooms.machines', {
      callback: (_, message) => message.json().word === 'beat' && beats.push(message.json().from),
    });
    await doomed.close();
    await spy.flush();
    beats.length = 0;
    await here.rooms.close('user:ada');
    expect([await here.rooms.presence('user:ada'), await here.rooms.members('user:ada')]).toEqual([
      [],
      [],
    ]);
    // The survivor beats once a second, and would have waited for five of its beats.
    expect(beats.length).toBeLessThan(4);
  });

  test('presence comes in lots that the broker takes', async () => {
    const sharing = await brokerAt();
    const [here, there] = [await machine(sharing), await machine(sharing)];
    const guests = [];
    for (let left = 100; left > 0; left--) guests.push(await there.guest());
    for (const { connection } of guests) connection.join('hall', '€'.repeat(4000));
    await guests[0].settled();
    expect([(await here.rooms.presence('hall')).length, there.errors]).toEqual([100, []]);
  });

  test('the members on a machine of the last release are present, without data', async () => {
    const sharing = await brokerAt();
    const load = createRequire(join(installRelease('701e1f8', temporaryFolder()), 'package.json'));
    const [old, exported] = [load('./dist'), load('./package.json').exports];
    class Hall {
      sit(room, { connection }) {
        connection.join(room);
      }
    }
    old.MessageId('sit')(Hall.prototype, 'sit');
    old.MessageType(Hall);
    const front = await old.FrontController.create({ controllers: [Hall] });
    defer(() => front.close({ timeout: 0 }));
    await load(exported['./nats']).shareRooms(front, sharing);
    const server = await load(exported['./server']).serve(front, 'ws://127.0.0.1:0');
    defer(() => server.close({ timeout: 0 }));
    await (await connected(server.url)).dispatch('sit', 'hall');
    const { rooms } = await machine(sharing);
    await until(async () => (await rooms.presence('hall')).length === 1);
    expect(await rooms.presence('hall')).toEqual([{ id: expect.any(String), data: undefined }]);
  });
});
