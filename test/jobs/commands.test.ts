import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { MessageError } from 'pigeonhole';
import { describeNats, startBroker } from '../support/nats';
import { CLI, cli, compiled, jsonLines, launch, project } from '../support/project';
import { describeOn, emptyStore, SQL } from '../support/stores';
import { until } from '../support/waiting';
import { connected } from '../support/wire';

describeOn(SQL, (kind) => {
  test('send queues, queue counts, and dead lists, requeues and removes', async () => {
    const { address, jobs, work, died, letters } = await emptyStore(kind);
    const { worker } = await work({ mail: () => Promise.reject(new MessageError('NO')) });
    await jobs.enqueue('mail', { sum: 5n });
    const sent = await Promise.all([
      cli(['send', address, 'mail', '1', '--durable', '--delay', '600000']),
      cli(['send', address, 'mial\x1b', '--durable', '--key', 'k', '--group', 'g']),
      died(),
    ]);
    expect(JSON.parse(sent[0].stdout)).toMatchObject({ ok: true, value: { duplicate: false } });
    const [counts, dead] = await Promise.all([
      cli(['queue', address, '--json']),
      cli(['dead', address]),
    ]);
    expect(JSON.parse(counts.stdout)).toEqual([
      { id: 'mail', waiting: 0, delayed: 1, running: 0, dead: 1, workers: 1 },
      { id: 'mial\x1b', waiting: 1, delayed: 0, running: 0, dead: 0, workers: 0 },
    ]);
    expect(jsonLines(dead.stdout)).toMatchObject([
      { sequence: 1, payload: { sum: '5' }, error: { code: 'NO' } },
    ]);
    expect((await cli(['dead', address, '--requeue', 'all'])).stderr).toBe('Requeued 1 message.\n');
    await died();
    await worker.close();
    expect([(await cli(['dead', address, '--remove', '1', '7'])).status, await letters()]).toEqual([
      1,
      [],
    ]);
    expect(await cli(['queue', `${address}_typo`])).toMatchObject({
      status: 2,
      stderr: expect.stringMatching(/check the (path|address)/),
    });
  });
});

const app = (more = {}) =>
  project({
    'controllers/order.js': compiled('Order', 'order', {
      body: "await context.jobs.enqueue('receipt', payload, { delay: payload });",
    }),
    'controllers/receipt.js': compiled('Receipt', 'receipt', {
      body: "console.error('receipt for', payload);",
    }),
    ...more,
  });

async function serving(cwd, ...flags) {
  const server = launch(process.execPath, [CLI, ...flags, '--listen', 'ws://127.0.0.1:0'], { cwd });
  await until(() => server.output.stderr.includes('Listening on ws'));
  return { ...server, client: await connected(/ws:\S+/.exec(server.output.stderr)[0]) };
}

test('serve with a store and no address only runs jobs, and with neither says what to give', async () => {
  const cwd = app();
  const worker = launch(process.execPath, [CLI, 'serve', 'controllers', '--store', 'a.db'], {
    cwd,
  });
  await cli(['send', 'a.db', 'receipt', '7', '--durable'], { cwd });
  await until(() => worker.output.stderr.includes('receipt for 7'));
  worker.child.kill('SIGTERM');
  expect(await worker.ended).toBe(0);
  expect(await cli(['serve', 'controllers'], { cwd })).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('give --listen, or --store'),
  });
});

test.each(['serve', 'dev'])(
  '%s opens its own store once that is needed, and again at its next start',
  async (command) => {
    const cwd = app();
    const first = await serving(cwd, command, 'controllers');
    expect(existsSync(join(cwd, '.pigeonhole'))).toBe(false);
    await first.client.dispatch('order', 0);
    await until(() => first.output.stderr.includes('receipt for 0'));
    expect(first.output.stderr).toContain('Jobs and state are kept in .pigeonhole/store.db');
    first.child.kill('SIGTERM');
    await first.ended;
    await cli(['send', '.pigeonhole/store.db', 'receipt', '7', '--durable'], { cwd });
    const { output } = await serving(cwd, command, 'controllers');
    await until(() => output.stderr.includes('receipt for 7'));
  },
);

describeNats('with other machines', () => {
  test('serve opens no store of its own, and takes a broker as one', async () => {
    const [cwd, { url }] = [app(), await startBroker()];
    const bare = await serving(cwd, 'serve', 'controllers', '--rooms', url);
    await bare.client.dispatch('order', 0);
    await until(() => bare.output.stderr.includes('--store'));
    const { client, output } = await serving(
      cwd,
      'serve',
      'controllers',
      '--rooms',
      url,
      '--store',
      url,
    );
    await client.dispatch('order', 0);
    await until(() => output.stderr.includes('receipt for 0'));
    expect(existsSync(join(cwd, '.pigeonhole'))).toBe(false);
  });
});

test("run keeps jobs in memory and says so, whatever the config's store, unless it is given one", async () => {
  const cwd = app({ 'config.js': "module.exports = { store: 'live.db' };" });
  const run = (...flags) =>
    cli(['run', 'controllers', '--config', 'config.js', ...flags], {
      cwd,
      input: '{"id":"order","payload":0}',
    });
  expect((await run()).stderr).toContain('Queued in memory and not run: 1 job');
  expect(existsSync(join(cwd, 'live.db'))).toBe(false);
  await run('--store', 'live.db');
  const { output } = await serving(cwd, 'serve', 'controllers', '--config', 'config.js');
  await until(() => output.stderr.includes('receipt for 0'));
});

test("serve finds a store that send has made, works it by the config's options, and send takes no host for a file", async () => {
  const cwd = app({
    'config.js': 'module.exports = { jobs: { maxAttempts: 1 }, onError() {} };',
    'controllers/bad.js': compiled('Bad', 'bad', { body: 'throw new Error();' }),
  });
  await serving(cwd, 'serve', 'controllers', '--config', 'config.js');
  const send = (address) => cli(['send', address, 'bad', '--durable'], { cwd });
  const sent = await Promise.all(['.pigeonhole/store.db', 'localhost', 'nats:/host'].map(send));
  expect(sent.map(({ status }) => status)).toEqual([0, 2, 2]);
  const dead = async () => jsonLines((await cli(['dead', '.pigeonhole/store.db'], { cwd })).stdout);
  await until(async () => (await dead()).length > 0);
  expect(await dead()).toMatchObject([{ attempts: 1 }]);
});
