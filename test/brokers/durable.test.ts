import { jetstreamManager } from '@nats-io/jetstream';
import { MessageError, MessageId, MessageType, Validate } from 'pigeonhole';
import { collect, describeNats, startBroker } from '../support/nats';
import { gate, sleep, until } from '../support/waiting';

const QUICK = { delay: 10, maxAttempts: 3 };

async function queue(handle, durable: any = QUICK, config = '') {
  @MessageType
  class Jobs {
    @MessageId('job.1')
    @MessageId(2)
    @Validate((payload) => (payload === 'bad' ? 'is bad' : undefined))
    run(payload, context) {
      return handle(payload, context);
    }
  }
  const broker = await startBroker({ config });
  const manager = await jetstreamManager(await broker.bare());
  const stored = async () => (await manager.streams.info('pigeonhole_job')).state.messages;
  return {
    broker,
    manager,
    stored,
    emptied: () => until(async () => (await stored()) === 0),
    client: () => broker.client({ durable: true }),
    work: () => broker.worker([Jobs], { durable }),
  };
}

describeNats('durable delivery', () => {
  test('a message waits for a worker, and stays stored until its handler has succeeded', async () => {
    const [seen, done] = [[], gate()];
    const jobs = await queue((payload, { id, meta, attempt }) => {
      seen.push({ id, payload, meta, attempt });
      return done.opened;
    });
    const meta = { 'a b\r\n': 'é' };
    const receipt = await (await jobs.client()).enqueue('job.1', { n: 1 }, { meta });
    expect(receipt).toEqual({ sequence: 1, duplicate: false });
    await jobs.work();
    await until(() => seen.length > 0);
    expect(await jobs.stored()).toBe(1);
    done.open();
    await jobs.emptied();
    expect(seen).toEqual([{ id: 'job.1', payload: { n: 1 }, meta, attempt: 1 }]);
  });

  test('one key is stored once for each id', async () => {
    const jobs = await queue(() => undefined);
    const client = await jobs.client();
    const duplicates = [];
    for (const [id, key] of [
      [2, 'é\r\n'],
      ['2', 'é\r\n'],
      [2, 'é\r\n '],
      ['job.1', 'é\r\n'],
    ] as any) {
      duplicates.push((await client.enqueue(id, 1, { key })).duplicate);
    }
    expect([duplicates, await jobs.stored()]).toEqual([[false, true, false, false], 3]);
  });

  test('a worker pulls no more than it has room for, over all its ids', async () => {
    let started = 0;
    const done = gate();
    const jobs = await queue(() => (started++, done.opened), { concurrency: 3 });
    const client = await jobs.client();
    for (let count = 0; count < 20; count++) await client.enqueue(count % 2 ? 2 : 'job.1');
    await jobs.work();
    await until(() => started === 3);
    await sleep(600);
    const consumers = await collect(jobs.manager.consumers.list('pigeonhole_job'));
    expect(consumers.reduce((sum, each) => sum + each.num_ack_pending, 0)).toBe(3);
    done.open();
    await jobs.emptied();
    expect(started).toBe(20);
  });

  test('a handler slower than the deadline runs once', async () => {
    let runs = 0;
    const jobs = await queue(() => (runs++, sleep(3500)), { ackWait: 1500 });
    await Promise.all([jobs.work(), jobs.work()]);
    await (await jobs.client()).enqueue(2);
    await jobs.emptied();
    expect(runs).toBe(1);
  });

  test('an unexpected failure is tried again, and the context tells the attempt', async () => {
    const attempts = [];
    const jobs = await queue((_, { attempt }) => {
      if (attempts.push(attempt) < 3) throw new Error('not yet');
    });
    const [{ errors }, client] = [await jobs.work(), await jobs.client()];
    const waits = [];
    (await jobs.broker.bare()).subscribe('$JS.ACK.>', {
      callback: (_, message) =>
        waits.push(...(/^-NAK.*?(\d+)/.exec(message.string())?.slice(1) ?? [])),
    });
    await client.enqueue(2);
    await jobs.emptied();
    expect([attempts, errors.length, await collect(client.deadLetters())]).toEqual([
      [1, 2, 3],
      2,
      [],
    ]);
    // The pauses that the worker asked of the broker, in nanoseconds.
    expect(waits.map((wait) => Math.ceil(wait / 1e7))).toEqual([1, 2]);
  });

  test('what cannot succeed dies with its reason, and can be requeued', async () => {
    let isMended = false;
    const ran = [];
    const jobs = await queue((payload) => {
      ran.push(payload);
      if (isMended) return;
      if (payload === 'crash') throw new Error('secret');
      throw new MessageError('NO', 'Not\r\nthis é', payload === 'wordy' ? 'x'.repeat(9000) : [1]);
    });
    const [, client] = [await jobs.work(), await jobs.client()];
    for (const payload of ['bad', 'refuse', 'wordy', 'crash']) {
      await client.enqueue(2, payload);
      await jobs.emptied();
    }
    for (const body of ['{"v":2,"id":2}', 'not JSON']) {
      await jobs.manager.jetstream().publish('pigeonhole.job.2', body);
      await jobs.emptied();
    }
    expect(ran.splice(0)).toEqual(['refuse', 'wordy', 'crash', 'crash', 'crash']);
    const letters = await collect(client.deadLetters());
    expect(letters).toMatchObject([
      { id: 2, payload: 'bad', attempts: 1, error: { code: 'INVALID_PAYLOAD' } },
      {
        payload: 'refuse',
        attempts: 1,
        error: { code: 'NO', message: 'Not\r\nthis é', data: [1] },
      },
      { payload: 'wordy', error: { code: 'NO' } },
      { payload: 'crash', attempts: 3, error: { code: 'INTERNAL', message: 'Internal error' } },
      { raw: '{"v":2,"id":2}', error: { message: expect.stringContaining('format version is 2') } },
      { id: undefined, raw: 'not JSON' },
    ]);

    isMended = true;
    const { sequence } = letters[3];
    expect([await client.requeue(sequence), await client.requeue(sequence)]).toEqual([true, false]);
    await jobs.emptied();
    expect([ran, (await collect(client.deadLetters())).length]).toEqual([['crash'], 5]);
  });

  test('the largest message that can be queued can also die with its reason', async () => {
    const refusal = new MessageError('NO', 'é'.repeat(600));
    const jobs = await queue(() => Promise.reject(refusal), QUICK, 'max_payload: 8192');
    const [, client] = [await jobs.work(), await jobs.client()];
    await expect(client.enqueue(2, 'x'.repeat(4100))).rejects.toMatchObject({ code: 'TOO_LARGE' });
    await client.enqueue(2, 'x'.repeat(4065));
    await jobs.emptied();
    expect(await collect(client.deadLetters())).toMatchObject([{ error: { code: 'NO' } }]);
  });

  test("an operator's settings stay, and a full queue refuses", async () => {
    const jobs = await queue(() => undefined);
    const { streams, consumers } = jobs.manager;
    const stream: any = {
      name: 'pigeonhole_job',
      subjects: ['pigeonhole.job.*'],
      max_msgs: 1,
      discard: 'new',
      retention: 'workqueue',
    };
    const before = (await streams.add(stream)).config;
    const client = await jobs.client();
    await client.enqueue(2);
    await expect(client.enqueue(2)).rejects.toThrow('maximum messages exceeded');
    const first = await jobs.work();
    await jobs.emptied();
    await first.worker.close();
    const [{ name }] = await collect(consumers.list(stream.name));
    await consumers.update(stream.name, name, { max_ack_pending: 7 });
    await jobs.work();
    await client.enqueue(2);
    await jobs.emptied();
    expect((await streams.info(stream.name)).config).toEqual(before);
    expect((await consumers.info(stream.name, name)).config.max_ack_pending).toBe(7);
  });

  test('close finishes what runs, and hands back what outlasts the deadline', async () => {
    const [ran, done] = [[], gate()];
    const jobs = await queue((payload) => {
      if (ran.push(payload) <= 2) return payload === 'slow' ? done.opened : gate().opened;
    });
    const [{ worker }, client] = [await jobs.work(), await jobs.client()];
    for (const payload of ['slow', 'stuck']) await client.enqueue(2, payload);
    await until(() => ran.length === 2);
    const closing = worker.close({ timeout: 500 });
    done.open();
    await closing;
    await jobs.work();
    await jobs.emptied();
    expect([ran, await collect(client.deadLetters())]).toEqual([['slow', 'stuck', 'stuck'], []]);
  });

  test('a client that is not durable says how to make it so', async () => {
    const client = await (await startBroker()).client();
    await expect(client.enqueue(1)).rejects.toThrow('durable: true');
  });

  test('a message that is backing off does not hold up those of another id', async () => {
    const durable = { concurrency: 1, delay: 600_000, maxDelay: 600_000 };
    const jobs = await queue((_, { id }) => id === 2 || Promise.reject(new Error('down')), durable);
    const [{ errors }, client] = [await jobs.work(), await jobs.client()];
    await client.enqueue('job.1');
    await until(() => errors.length > 0);
    await Promise.all(Array.from({ length: 100 }, () => client.enqueue(2)));
    await until(async () => (await jobs.stored()) === 1);
  });

  test('what a worker takes while its front controller closes is run, not refused', async () => {
    const [ran, done] = [[], gate()];
    const jobs = await queue((payload) => (ran.push(payload), done.opened), { maxAttempts: 1 });
    const [{ front, worker }, client] = [await jobs.work(), await jobs.client()];
    await client.enqueue(2, 'first');
    await until(() => ran.length > 0);
    const closing = front.close();
    await client.enqueue(2, 'second');
    done.open();
    await closing;
    expect(worker.status).toBe('closed');
    await jobs.work();
    await jobs.emptied();
    expect([ran, await collect(client.deadLetters())]).toEqual([['first', 'second'], []]);
  });
});
