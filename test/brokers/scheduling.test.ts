import { MessageId, MessageType, Timeout } from 'pigeonhole';
import { collect, describeNats, handling, numbersTo, startQueue } from '../support/nats';
import { gate, sleep, until } from '../support/waiting';

const IDS = numbersTo(30).map((number) => `job ${number}`);

describeNats("a worker's room", () => {
  test('an idle worker asks the broker for nothing, and still gets a message of any id', async () => {
    const [{ work, client, bare }, ran, asked] = [await startQueue(), [], []];
    await work(IDS, (_, { id }) => ran.push(id));
    bare.subscribe('$JS.API.>', { callback: (_, { subject }) => void asked.push(subject) });
    await sleep(600);
    expect(asked).toEqual([]);
    await client.enqueue('job 29');
    await until(() => ran.includes('job 29'));
  });

  test('a burst over many ids runs within concurrency, and the rest goes to another worker as new', async () => {
    const [{ work, client, emptied }, done, attempts] = [await startQueue(), gate(), []];
    let held = 0;
    await work(IDS, () => (held++, done.opened), { concurrency: 2, maxAttempts: 1 });
    await Promise.all(IDS.map((id) => client.enqueue(id)));
    await until(() => held === 2);
    await work(IDS, (_, { attempt }) => attempts.push(attempt), { maxAttempts: 1 });
    await until(() => attempts.length === 28);
    expect([held, new Set(attempts)]).toEqual([2, new Set([1])]);
    done.open();
    await emptied('job');
    await emptied('attempt');
    expect(await collect(client.deadLetters())).toEqual([]);
  });

  test('a backlog of one id does not starve another', async () => {
    const [{ work, client }, ran] = [await startQueue(), []];
    await Promise.all(numbersTo(200).map(() => client.enqueue('many')));
    await client.enqueue('one');
    await work(['many', 'one'], (_, { id }) => sleep(1).then(() => ran.push(id)), {
      concurrency: 1,
    });
    await until(() => ran.includes('one'));
    expect(ran.indexOf('one')).toBeLessThan(199);
  });

  test('a handler that runs on after its timeout keeps its room', async () => {
    const [{ broker, client, stored }, done, ran] = [await startQueue(), gate(), []];
    @MessageType
    class Slow {
      @MessageId('slow')
      @Timeout(10)
      run(number) {
        ran.push(number);
        return done.opened;
      }
    }
    await broker.worker([Slow], { durable: { concurrency: 1, maxAttempts: 1 } });
    for (const number of [1, 2]) await client.enqueue('slow', number);
    await until(async () => (await stored('dead')) > 0);
    await sleep(100);
    expect(ran).toEqual([1]);
    done.open();
    await until(() => ran.length === 2);
  });

  test('a message for an id that was unmounted waits for the next mount', async () => {
    const [{ work, client, stored }, attempts] = [await startQueue(), []];
    const { front } = await work(['other'], () => 0, { maxAttempts: 1 });
    const plugin = () => ({
      name: 'late',
      controllers: [handling(['late'], (_, { attempt }) => attempts.push(attempt))],
    });
    await front.mount(plugin());
    await front.unmount('late');
    await client.enqueue('late');
    await until(async () => (await stored('attempt')) === 1);
    await front.mount(plugin());
    await until(() => attempts.length > 0);
    expect(attempts).toEqual([1]);
  });
});
