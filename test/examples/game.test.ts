import { once } from 'node:events';
import { Client } from 'rpc-websockets';
import { Nim } from '../../examples/game/nim';
import { store } from '../../examples/game/store';
import { defer } from '../support/front';
import { numbersTo } from '../support/nats';
import { gate, until } from '../support/waiting';
import { served } from '../support/wire';
import { expectAsInReadme, startExample } from './running';

async function player(url, name) {
  const client = new Client(new URL(name, url).href, { reconnect: false });
  defer(() => client.close());
  await once(client as any, 'open');
  return client;
}

test('it plays as its README says', async () => {
  await expectAsInReadme('game', { ports: { 4000: (await startExample('example:game')).port } });
});

test('of 1,050 moves at 50 tables, each sent twice at once, none is lost or played twice', async () => {
  const { url, output } = await startExample('example:game');
  const players = [await player(url, 'ada'), await player(url, 'bob')];
  const pushed = [];
  players[1].on('changed', (table) => pushed.push(table));
  const play = async (table) => {
    for (const each of players) await each.call('sit', { table });
    for (const turn of numbersTo(21)) {
      const take = () =>
        players[turn % 2].call('take', { table, count: 1 }).catch((error) => error);
      expect(await Promise.all([take(), take()])).toMatchObject([
        { matches: 20 - turn, moves: turn + 1 },
        { data: { code: 'NOT_YOUR_TURN' } },
      ]);
    }
  };
  const tables = numbersTo(50).map(String);
  await Promise.all(tables.map(play));

  await until(() => pushed.filter(({ winner }) => winner === 'ada').length === 50);
  const movesAt = (table) => pushed.filter(({ name }) => name === table).map(({ moves }) => moves);
  expect(tables.map(movesAt)).toEqual(tables.map(() => numbersTo(22)));
  expect(output.stderr).toBe('');
});

test('a table whose save is stuck holds up its own players alone', async () => {
  const authenticate = ({ url }) => ({ player: url.slice('/?'.length) });
  const { url } = await served('ws', { authenticate }, [Nim]);
  const [ada, bob, eve] = await Promise.all(
    ['?ada', '?bob', '?eve'].map((name) => player(url, name)),
  );
  const disk = gate();
  const save = jest.spyOn(store, 'save');
  save.mockImplementationOnce((table) => disk.opened.then(() => store.save(table)));
  const first = ada.call('sit', { table: 'slow' });
  await until(() => save.mock.calls.length === 1);
  const second = bob.call('sit', { table: 'slow' });

  await bob.call('sit', { table: 'quick' });
  expect(await bob.call('take', { table: 'quick', count: 3 })).toMatchObject({ matches: 18 });
  disk.open();
  await first;
  expect(await second).toMatchObject({ players: ['ada', 'bob'] });
  const third = eve.call('sit', { table: 'slow' });
  await expect(third).rejects.toMatchObject({ data: { code: 'TABLE_FULL' } });
});
