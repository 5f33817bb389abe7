import { MessageError } from 'pigeonhole';
import { shareRooms } from 'pigeonhole/nats';
import { serve } from 'pigeonhole/server';
import { controllerOf } from '../support/controllers';
import { defer } from '../support/front';
import { A, counterWith, keyedStore, valueOf } from '../support/keyed';
import { describeNats, numbersTo, startBroker } from '../support/nats';
import { networkTo } from '../support/network';
import { until } from '../support/waiting';
import { connected } from '../support/wire';

async function listening(front, options = {}) {
  const server = await serve(front, 'ws://127.0.0.1:0', options);
  defer(() => server.close());
  return server.url;
}

test('through cuts of a connection that resumes, each call counts once and its push comes once', async () => {
  const Counter = counterWith({
    tell(_, { connection }) {
      connection.notify('count', ++this.count);
      return this.count;
    },
  });
  const { front } = await (await keyedStore('SQLite')).open([Counter]);
  const network = await networkTo(await listening(front, { resume: 20_000 }));
  const [told, pushes] = [[], []];
  const client = await connected(network.url, {
    reconnect: { delay: 1, maxDelay: 5 },
    onConnect: ({ resumed }) => told.push(resumed),
  });
  client.on('count', (count) => pushes.push(count));
  await client.dispatch('read', A);
  const cut = (way) => ({ way, after: 1500, how: 'reset' });
  network.pairs[0].plan = cut('up');
  network.plans.push(cut('down'), cut('down'));
  const counts = await Promise.all(numbersTo(100).map(() => valueOf(client.dispatch('tell', A))));
  const due = numbersTo(100).map((each) => each + 1);
  expect([counts, pushes, told]).toEqual([due, due, [false, true, true, true]]);
});

describeNats('with shared rooms', () => {
  test("a held move of another machine's members is done before the pushes and the answer that follow it", async () => {
    const Counter = counterWith({
      async move({ verb }, { rooms }) {
        rooms.notify('bob', 'said', `before ${verb}`);
        await rooms[verb]('bob', 'table');
        rooms.notify('table', 'said', `after ${verb}`);
      },
      async putOut(_, { rooms }) {
        rooms.notify('bob', 'said', 'never');
        await rooms.join('bob', 'door');
        await rooms.leave('bob', 'table');
        throw new MessageError('OUT');
      },
      say: (_, { rooms }) => rooms.notify('table', 'said', 'next message'),
    });
    const Door = controllerOf({ enter: (_, { connection }) => connection.join('bob') });
    const [place, { url: servers }] = [
      await keyedStore('SQLite'),
      await startBroker({ jetStream: false }),
    ];
    const [here, there] = [(await place.open([Counter])).front, (await place.open([Door])).front];
    for (const front of [here, there]) await shareRooms(front, { servers });
    const [bob, heard] = [await connected(await listening(there)), []];
    bob.on('said', (text) => heard.push(text));
    await bob.dispatch('enter');

    await Promise.all([here.dispatch('move', { ...A, verb: 'join' }), here.dispatch('say', A)]);
    here.rooms.notify('table', 'said', 'after the answer');
    await here.dispatch('move', { ...A, verb: 'leave' });
    await here.rooms.join('bob', 'table');
    await here.dispatch('putOut', A);
    here.rooms.notify('table', 'said', 'after the failure');
    here.rooms.notify('bob', 'said', 'last');
    await until(() => heard.includes('last'));
    expect(heard).toEqual([
      'before join',
      'after join',
      'next message',
      'after the answer',
      'before leave',
      'last',
    ]);
  });
});
