import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { jetstreamManager } from '@nats-io/jetstream';
import { MessageError, MessageId, MessageType, Timeout } from 'pigeonhole';
import { collect, describeNats, numbersTo, startQueue } from '../support/nats';
import { gate, sleep, until } from '../support/waiting';

describeNats('groups', () => {
  test('each runs one at a time and in order, through retries, on workers with different ids', async () => {
    const { work, client, emptied } = await startQueue();
    const groups = ['a', 'b.*', '> \r\n', 'é'.repeat(500)];
    const [log, failed] = [Object.fromEntries(groups.map((group) => [group, []])), new Set()];
    const handle = async ({ group, number }) => {
      log[group].push(number);
      await sleep(1);
      log[group].push(number);
      if (number % 10 !== 3 || failed.has(group + number)) return;
      failed.add(group + number);
      throw new Error('not yet');
    };
    for (const ids of [['x'], ['y'], ['x', 'y']])
      await work(ids, handle, { maxAttempts: 2, concurrency: 2 });
    await Promise.all(
      numbersTo(25).flatMap((number) =>
        groups.map((group) => client.enqueue(number % 3 ? 'x' : 'y', { group, number }, { group })),
      ),
    );
    await emptied('group');
    const expected = numbersTo(25).flatMap((number) =>
      Array(number % 10 === 3 ? 4 : 2).fill(number),
    );
    expect(Object.values(log)).toEqual(groups.map(() => expected));
  });

  test('a handler that runs on after its timeout is not overtaken', async () => {
    const [{ broker, client, emptied }, log] = [await startQueue(), []];
    @MessageType
    class Slow {
      @MessageId('x') @Timeout(10) async run(number) {
        if (number === 1) await sleep(300);
        log.push(number);
      }
    }
    await broker.worker([Slow], { durable: { maxAttempts: 1 } });
    for (const number of [1, 2]) await client.enqueue('x', number, { group: 'a' });
    await emptied('group');
    expect(log).toEqual([1, 2]);
  });

  test('a group that waits holds up neither another nor a plain message', async () => {
    const [{ work, client }, done, ran] = [await startQueue(), gate(), []];
    await work(['x'], (name) => (ran.push(name), name === 'a1' && done.opened));
    for (const name of ['a1', 'a2', 'b1', 'b2'])
      await client.enqueue('x', name, { group: name[0] });
    await client.enqueue('x', 'plain');
    await until(() => ran.length === 4);
    expect([...ran].sort()).toEqual(['a1', 'b1', 'b2', 'plain']);
    done.open();
    await until(() => ran.includes('a2'));
  });

  test('a message that dies lets its group go on, and joins it again when requeued', async () => {
    const [{ work, client, emptied }, done, ran] = [await startQueue(), gate(), []];
    for (const number of [1, 2, 3]) await client.enqueue('x', number, { group: 'a' });
    await work(['x'], (number) =>
      ran.push(number) === 1 ? Promise.reject(new MessageError('NO')) : done.opened,
    );
    await until(() => ran.length === 2);
    expect(await collect(client.deadLetters())).toMatchObject([{ payload: 1, group: 'a' }]);
    await client.requeue(1);
    done.open();
    await emptied('group');
    expect(ran).toEqual([1, 2, 3, 1]);
  });

  test('an id that no worker has is warned of, and runs in its turn when one comes', async () => {
    const [{ work, client, emptied }, ran] = [await startQueue(), []];
    const { errors } = await work(['x'], (number) => ran.push(number), { maxAttempts: 1 });
    await client.enqueue('y', 1, { group: 'a' });
    await client.enqueue('x', 2, { group: 'a' });
    await until(() => errors.length > 0);
    expect(errors[0].message).toContain('No worker has had a handler for the id "y"');
    await work(['y'], (number) => ran.push(number), { maxAttempts: 1 });
    await emptied('group');
    expect(ran).toEqual([1, 2]);
  });

  test('a misspelt id holds up its group for five minutes, and then dies', async () => {
    const [{ work, client }, ran] = [await startQueue(), []];
    await work(['x'], (number) => ran.push(number));
    await client.enqueue('typo', 1, { group: 'a' });
    await client.enqueue('x', 2, { group: 'a' });
    const now = jest.spyOn(Date, 'now').mockReturnValue(Date.now() + 301_000);
    await until(() => ran.length > 0).finally(() => now.mockRestore());
    expect(await collect(client.deadLetters())).toMatchObject([
      { id: 'typo', error: { code: 'UNKNOWN_MESSAGE' } },
    ]);
  });

  test.each([
    ['its acknowledgements', 'pigeonhole_group/obs'],
    ['that they ended at all', 'pigeonhole_group'],
  ])('a group neither stalls nor goes back if the broker forgets %s', async (_, part) => {
    const [{ work, client, broker }, done, ran] = [await startQueue(), gate(), []];
    const [live, saved] = [
      join(broker.folder, 'jetstream/$G/streams', part),
      join(broker.folder, 'saved'),
    ];
    const restart = async (from, to) => {
      await broker.stop();
      cpSync(from, to, { recursive: true });
      await broker.startAgain();
    };
    // The broker would itself clear up what is older than its oldest message.
    await client.enqueue('absent', 0, { group: 'b' });
    for (const number of [1, 2]) await client.enqueue('x', number, { group: 'a' });
    const first = await work(['x'], () => (ran.push('begun'), done.opened), { ackWait: 1000 });
    await until(() => ran.length > 0);
    await restart(live, saved);
    done.open();
    await until(() => ran.length >= 2 && first.worker.status === 'connected');
    const { streams } = await jetstreamManager(await broker.bare());
    await until(async () => (await streams.info('pigeonhole_group')).state.messages === 1);
    await first.worker.close();
    await restart(saved, live);

    ran.length = 0;
    await (await broker.client({ durable: true })).enqueue('x', 3, { group: 'a' });
    await work(['x', 'absent'], (number) => number && ran.push(number));
    await until(() => ran.includes(3));
    expect(ran).toEqual([3]);
  });

  test('a key counts in a group too', async () => {
    const { client } = await startQueue();
    const send = async () => (await client.enqueue('x', 1, { group: 'a', key: 'k' })).duplicate;
    expect([await send(), await send()]).toEqual([false, true]);
  });
});
