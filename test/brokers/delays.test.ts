import fc from 'fast-check';
import {
  delayLane,
  laneName,
  laneNamed,
  leastDelay,
  LONGEST_DELAY,
} from '../../src/brokers/nats/queue/lanes';
import { textOf, tokenOf } from '../../src/brokers/nats/subjects';
import { collect, describeNats, numbersTo, startQueue } from '../support/nats';
import { until } from '../support/waiting';

const DAY = 86_400_000;

test('each delay has a lane that workers know, and that ripens before it is due', () => {
  const isRight = (delay) => {
    const lane = delayLane(delay);
    const isKnown = laneNamed(laneName('delayed', lane))?.lane === lane;
    return isKnown && leastDelay(lane) <= delay && delay < leastDelay(lane + 1);
  };
  fc.assert(fc.property(fc.integer({ min: 1, max: LONGEST_DELAY }), isRight), { seed: 1 });
  expect(['group-256', 'group-01', 'delayed-99', 'job-1', 'group-*', ''].filter(laneNamed)).toEqual(
    [],
  );
});

test('a token gives back its text', () => {
  const texts = fc.string({ unit: fc.constantFrom(...'~u0a. €😀\ud800'), maxLength: 15 });
  fc.assert(
    fc.property(texts, (text) => textOf(tokenOf(text)) === text),
    { seed: 1 },
  );
});

describeNats('delays', () => {
  test("none is early, whatever the worker's clock says, and each runs once", async () => {
    const [{ work, client, emptied }, early, ran] = [await startQueue(), [], []];
    const handle = ({ number, due }) => (
      ran.push(number),
      performance.now() < due && early.push(number)
    );
    const [{ errors }] = [await work(['x'], handle), await work(['x'], handle)];
    const realNow = Date.now;
    const now = jest.spyOn(Date, 'now').mockImplementation(() => realNow() + DAY);
    try {
      for (const number of numbersTo(60)) {
        const [delay, group] = [number * 16.5, number % 2 ? 'a' : undefined];
        await client.enqueue('x', { number, due: performance.now() + delay }, { delay, group });
      }
      for (const kind of ['delayed', 'job', 'group']) await emptied(kind);
    } finally {
      now.mockRestore();
    }
    expect([early, ran.sort((a, b) => a - b), errors]).toEqual([[], numbersTo(60), []]);
  });

  test('those that wait for tomorrow hold up none that is due, and are not all fetched', async () => {
    const [{ work, client, manager, stored }, ran] = [await startQueue(), []];
    await Promise.all(numbersTo(1000).map(() => client.enqueue('x', 'tomorrow', { delay: DAY })));
    await client.enqueue('x', 'soon', { delay: 20 });
    await work(['x'], (name) => ran.push(name));
    await until(async () => ran.length > 0 && (await stored('delayed')) === 1000);
    const consumers = await collect(manager.consumers.list('pigeonhole_delayed'));
    expect(Math.max(...consumers.map((each) => each.num_ack_pending))).toBeLessThanOrEqual(128);
    expect(ran).toEqual(['soon']);
  });

  test('one outlives its worker and a restart of the broker', async () => {
    const [{ work, client, broker }, times] = [await startQueue(), []];
    const { worker } = await work(['x'], () => times.push(performance.now()));
    const due = performance.now() + 2600;
    await client.enqueue('x', 1, { delay: 2600 });
    await worker.close();
    await broker.stop();
    await broker.startAgain();
    await work(['x'], () => times.push(performance.now()));
    await until(() => times.length > 0);
    expect(times[0]).toBeGreaterThanOrEqual(due);
  });

  test('one whose time cannot be read dies, and is not run', async () => {
    const [{ work, client, manager, emptied }, ran] = [await startQueue(), []];
    await client.enqueue('x', 1, { delay: 1 });
    await manager.jetstream().publish('pigeonhole.delayed.0.x', '{"v":1,"id":"x","payload":2}');
    await work(['x'], (number) => ran.push(number));
    for (const kind of ['delayed', 'job']) await emptied(kind);
    expect(await collect(client.deadLetters())).toMatchObject([
      { payload: 2, error: { code: 'INVALID_PAYLOAD' } },
    ]);
    expect(ran).toEqual([1]);
  });

  test('wrong options are refused, and nothing is stored', async () => {
    const { client, stored, broker } = await startQueue();
    for (const delay of [NaN, Infinity, '5', null])
      await expect(client.enqueue('x', 1, { delay } as any)).rejects.toThrow('give milliseconds');
    await expect(client.enqueue('x', 1, { group: 7 } as any)).rejects.toThrow('non-empty string');
    await expect(client.enqueue('x', 1, { dealy: 5 } as any)).rejects.toThrow(
      'did you mean delay?',
    );
    await expect(broker.client({ prefx: 'a' })).rejects.toThrow('did you mean prefix?');
    await expect(broker.worker([], { durable: { concurency: 1 } })).rejects.toThrow(
      'mean concurrency?',
    );
    await expect(broker.client({ durable: { maxBytes: 0.5 } })).rejects.toThrow('whole number');
    expect(await stored('job')).toBe(0);
  });
});
