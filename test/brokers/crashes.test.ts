import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { jetstreamManager } from '@nats-io/jetstream';
import { collect, describeNats, startBroker } from '../support/nats';
import { launch, ROOT, temporaryFolder } from '../support/project';
import { sleep, until } from '../support/waiting';

const MESSAGES = 10_000;

async function crashSite(durable) {
  const broker = await startBroker();
  const ledger = join(temporaryFolder(), 'handled');
  writeFileSync(ledger, '');
  const file = join(ROOT, 'test/fixtures/queue-worker.ts');
  const parameters = ['--import', 'tsx', file, broker.url, ledger, JSON.stringify(durable)];
  const { streams } = await jetstreamManager(await broker.bare());
  const isEmpty = () =>
    sleep(50)
      .then(() => streams.info('pigeonhole_job'))
      .then(
        ({ state }) => state.messages === 0,
        () => false,
      );
  return {
    broker,
    client: await broker.client({ durable: true }),
    startWorker: () => launch(process.execPath, parameters, { cwd: ROOT }),
    handled: () => readFileSync(ledger, 'utf8').split('\n').slice(0, -1).map(Number),
    emptied: () => until(isEmpty, 100_000),
  };
}

describeNats('crashes', () => {
  test('a killed worker and a restart of the broker lose none of 10,000 messages', async () => {
    const { broker, client, startWorker, handled, emptied } = await crashSite({ ackWait: 2000 });
    const numbers = [...Array(MESSAGES).keys()];
    for (let start = 0; start < MESSAGES; start += 500) {
      await Promise.all(
        numbers.slice(start, start + 500).map((each) => client.enqueue('count', each)),
      );
    }
    // Stopped until all three are up, so that none is killed before it has work.
    const workers = [startWorker(), startWorker(), startWorker()];
    await Promise.all(
      workers.map(({ child, output }) =>
        until(() => output.stderr.includes('ready') && child.kill('SIGSTOP')),
      ),
    );
    for (const { child } of workers) child.kill('SIGCONT');

    await until(() => handled().length > 3000);
    workers[0].child.kill('SIGKILL');
    await until(() => handled().length > 5000);
    await broker.stop();
    expect(handled().length).toBeLessThan(MESSAGES - 100);
    await broker.startAgain();
    await emptied();

    await until(() => client.status === 'connected');
    const dead = (await collect(client.deadLetters())).map(({ payload }) => payload);
    const all = [...handled(), ...dead];
    const seen = new Set(all);
    expect(numbers.filter((each) => !seen.has(each))).toEqual([]);
    expect(new Set(dead)).toEqual(new Set(numbers.filter((each) => each % 1000 === 999)));
    process.stderr.write(
      `Of ${MESSAGES} queued messages, ${all.length - MESSAGES} were repeated.\n`,
    );
  }, 180_000);

  test('a message that kills every worker ends as a dead letter', async () => {
    const { client, startWorker, emptied } = await crashSite({ ackWait: 500, maxAttempts: 2 });
    await client.enqueue('poison');
    await startWorker().ended;
    await startWorker().ended;
    startWorker();
    await emptied();
    expect(await collect(client.deadLetters())).toMatchObject([
      {
        id: 'poison',
        attempts: 2,
        error: { message: expect.stringContaining('crashed its worker') },
      },
    ]);
  });
});
