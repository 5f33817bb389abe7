import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { jetstreamManager } from '@nats-io/jetstream';
import { collect, describeNats, numbersTo, startBroker } from '../support/nats';
import { launch, ROOT, temporaryFolder } from '../support/project';
import { sleep, until } from '../support/waiting';

const MESSAGES = 10_000;

/** A third of the messages are in groups, and a third are delayed. */
const groupOf = (number) => (number % 3 === 1 ? `group ${number % 40}` : undefined);
const optionsOf = (number) => ({
  group: groupOf(number),
  delay: number % 3 === 2 ? number / 2 : 0,
});

async function crashSite(durable) {
  const broker = await startBroker();
  const ledger = join(temporaryFolder(), 'handled');
  writeFileSync(ledger, '');
  const file = join(ROOT, 'test/fixtures/queue-worker.ts');
  const parameters = ['--import', 'tsx', file, broker.url, ledger, JSON.stringify(durable)];
  const { streams } = await jetstreamManager(await broker.bare());
  const isEmpty = () =>
    sleep(50)
      .then(() => collect(streams.list()))
      .then(
        (all) =>
          all.every(
            ({ config, state }) => /dead|attempt/.test(config.name) || state.messages === 0,
          ),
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
  test('a killed worker and a restart of the broker lose none of 10,000 messages, and no order', async () => {
    const { broker, client, startWorker, handled, emptied } = await crashSite({ ackWait: 2000 });
    const numbers = [...Array(MESSAGES).keys()];
    for (let start = 0; start < MESSAGES; start += 500) {
      await Promise.all(
        numbers
          .slice(start, start + 500)
          .map((each) => client.enqueue('count', each, optionsOf(each))),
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
    for (const group of new Set(numbers.map(groupOf).filter(Boolean))) {
      // A message may be repeated, but not after the next one.
      const order = handled().filter((each) => groupOf(each) === group);
      expect(order).toEqual([...order].sort((a, b) => a - b));
    }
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

  test.each([1, 3])(
    'only the guilty message dies of its crashes (maxAttempts: %i)',
    async (maxAttempts) => {
      const { client, startWorker, handled, emptied } = await crashSite({
        ackWait: 500,
        maxAttempts,
      });
      for (const number of numbersTo(4)) await client.enqueue('neighbour', number);
      await client.enqueue('slow poison', undefined, { group: 'a' });
      await client.enqueue('slow poison');
      for (const number of [4, 5]) await client.enqueue('neighbour', number, { group: 'a' });
      let isOver = false;
      for (const over = emptied().then(() => (isOver = true)); !isOver;)
        await Promise.race([startWorker().ended, over]);
      const dead = await collect(client.deadLetters());
      expect(dead.map(({ id }) => id)).toEqual(['slow poison', 'slow poison']);
      expect(new Set(handled())).toEqual(new Set(numbersTo(6)));
    },
  );
});
