import { once } from 'node:events';
import { Client } from 'rpc-websockets';
import { defer } from '../support/front';
import { numbersTo } from '../support/nats';
import { cli } from '../support/project';
import { until } from '../support/waiting';
import { expectAsInReadme, startExample, storeFile } from './running';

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

test('two servers play one table, and go on with it after both have been restarted', async () => {
  const variables = { STORE: storeFile() };
  async function seat() {
    const servers = await Promise.all([0, 1].map(() => startExample('example:game', variables)));
    const players = await Promise.all(
      ['ada', 'bob'].map((name, at) => player(servers[at].url, name)),
    );
    for (const each of players) await each.call('sit', { table: 'oak' });
    return { servers, take: (turn) => players[turn % 2].call('take', { table: 'oak', count: 3 }) };
  }
  const before = await seat();
  for (const turn of [0, 1, 2]) await before.take(turn);
  const third = (await player(before.servers[1].url, 'eve')).call('sit', { table: 'oak' });
  await expect(third).rejects.toMatchObject({ data: { code: 'TABLE_FULL' } });
  before.servers.forEach(({ child }, at) => child.kill(at === 0 ? 'SIGKILL' : 'SIGTERM'));
  expect(await Promise.all(before.servers.map(({ ended }) => ended))).toEqual([null, 0]);

  const { take } = await seat();
  await expect(take(2)).rejects.toMatchObject({ data: { code: 'NOT_YOUR_TURN' } });
  for (const turn of [3, 4, 5]) await take(turn);
  expect(await take(6)).toEqual({
    name: 'oak',
    players: ['ada', 'bob'],
    matches: 0,
    moves: 7,
    winner: 'ada',
  });
  expect((await cli(['state', variables.STORE])).stdout).toBe('NAME  KEYS\n');
});

test('a player who lets the time run out loses, and the table is free again', async () => {
  const { url } = await startExample('example:game', { TURN: '3000' });
  const [ada, bob] = [await player(url, 'ada'), await player(url, 'bob')];
  const pushed = [];
  bob.on('changed', (table) => pushed.push(table));
  await Promise.all([ada, bob].map((each) => each.call('sit', { table: 'oak' })));
  await until(() => pushed.at(-1)?.winner);
  expect(pushed.at(-1).winner).toBe(pushed.at(-1).players[1]);
  expect(await bob.call('sit', { table: 'oak' })).toMatchObject({ players: ['bob'] });
});
