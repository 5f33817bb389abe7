import { jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { natsStore } from 'pigeonhole/nats';
import { start } from '../support/front';
import { numbersTo } from '../support/nats';
import { freePorts } from '../support/ports';
import { programPath } from '../support/programs';
import { launch, temporaryFolder, writeFiles } from '../support/project';
import { jobsOf } from '../support/stores';
import { sleep, until } from '../support/waiting';

const RECENT = programPath('recent-nats-server');

async function startCluster() {
  const addresses = (await freePorts(6)).map((port) => `127.0.0.1:${port}`);
  const [servers, routes] = [addresses.slice(0, 3), addresses.slice(3)];
  const nodes = servers.map((listen, n) => {
    const cwd = temporaryFolder();
    const cluster = `cluster { name: c, listen: ${routes[n]}, routes: ${JSON.stringify(routes.map((each) => `nats://${each}`))} }`;
    writeFiles(cwd, {
      conf: `server_name: n${n}\nlisten: ${listen}\njetstream { store_dir: data }\n${cluster}`,
    });
    return launch(RECENT, ['-c', 'conf'], { cwd }).child;
  });
  const open = (handlers, options = {}) =>
    start([jobsOf(handlers)], { store: natsStore({ servers, replicas: 3, ...options }) });
  await until(() => open({}).catch(() => sleep(250, false)), 60_000);
  return { servers, nodes, open };
}

(RECENT ? describe : describe.skip)('a cluster of three recent servers', () => {
  test('two enqueues of one key at once both resolve, and too few replicas are told of', async () => {
    const { open } = await startCluster();
    const { jobs } = (await open({})).front;
    for (const key of numbersTo(20).map(String)) {
      const receipts = await Promise.all([1, 2].map(() => jobs.enqueue('a', 1, { key })));
      expect(receipts.map(({ duplicate }) => duplicate).sort()).toEqual([false, true]);
    }
    await open({}, { prefix: 'thin', replicas: 1 });
    expect(String((await open({}, { prefix: 'thin' })).errors)).toContain(
      'thin_job exists with replicas: 1, not 3',
    );
  }, 120_000);

  test('groups keep their order while their leader is paused, and after it wakes', async () => {
    const [{ open, servers, nodes }, ran] = [await startCluster(), numbersTo(8).map(() => [])];
    const { jobs } = (await open({})).front;
    for (const n of numbersTo(100))
      await Promise.all(
        ran.map((_, group) => jobs.enqueue('step', [group, n], { group: `g${group}` })),
      );
    const bare = await connect({ servers });
    const leader = Number(
      (await (await jetstreamManager(bare)).streams.info('pigeonhole_group')).cluster.leader.slice(
        1,
      ),
    );
    await bare.close();
    const step = ([group, n]) => (ran[group].push(n), sleep(30));
    const { front } = await open(
      { step },
      { servers: servers[(leader + 1) % 3], ignoreClusterUpdates: true },
    );
    await front.jobs.work({ ackWait: 2000 });
    const haveReached = (n) => until(() => ran.every((steps) => steps.includes(n)), 100_000);
    await haveReached(5);
    nodes[leader].kill('SIGSTOP');
    await haveReached(40);
    nodes[leader].kill('SIGCONT');
    await haveReached(99);
    for (const steps of ran)
      expect([steps, new Set(steps).size]).toEqual([steps.toSorted((a, b) => a - b), 100]);
  }, 240_000);
});
