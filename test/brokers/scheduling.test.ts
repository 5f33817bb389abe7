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

  test('a generator runs to its end before its message is acknowledged', async () => {
    const [{ work, client, stored, emptied }, done, steps] = [await startQueue(), gate(), []];
    await work(['export'], async function* (_, { attempt }) {
      yield steps.push(attempt);
      yield await done.opened;
      if (attempt === 1) throw new Error('half way');
      steps.push('end');
    });
    await client.enqueue('export');
    await until(() => steps.length > 0);
    expect(await stored('job')).toBe(1);
    done.open();
    await emptied('job');
    expect(steps).toEqual([1, 2, 'end']);
  });

  test('a message for an id that was unmounted waits for the next mount', async () => {
    const [{ work, client, stored, manager }, attempts] = [await startQueue(), []];
    const { front } = await work(['other'], () => 0, { maxAttempts: 1 });
    const late = [handling(['late'], (_, { attempt }) => attempts.push(attempt))];
    await front.mount('late', late);
    const consumers = () => collect(manager.consumers.list('pigeonhole_job'));
    await until(async () => (await consumers()).every((each) => each.num_waiting === 1));
    await front.unmount('late');
    await client.enqueue('late');
    await until(async () => (await stored('attempt')) === 1);
    await front.mount('late', late);
    await until(() => attempts.length > 0);
    expect(attempts).toEqual([1]);
  });
});
