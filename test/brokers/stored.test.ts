import { jetstreamManager } from '@nats-io/jetstream';
import { headers } from '@nats-io/transport-node';
import { MessageId, MessageType } from 'pigeonhole';
import { collect, describeNats, handling, startBroker } from '../support/nats';
import { until } from '../support/waiting';

const stored = require('./stored-v1.json');
const options = { prefix: 'shop.eu', durable: true };

describeNats('format version 1', () => {
  test('its queued and dead messages open whole', async () => {
    const broker = await startBroker();
    const manager = await jetstreamManager(await broker.bare());
    for (const stream of stored.streams) await manager.streams.add(stream);
    await manager.consumers.add(stored.streams[0].name, stored.consumer);
    for (const { subject, body, headers: fields = {} } of [...stored.queued, stored.dead]) {
      const set = headers();
      for (const [name, value] of Object.entries<string>(fields)) set.set(name, value);
      await manager.jetstream().publish(subject, body, { headers: set });
    }

    const seen = [];
    @MessageType
    class Reader {
      @MessageId('mail.send €')
      @MessageId(100)
      read(payload, { id, meta }) {
        seen.push({ id, payload, meta });
      }
    }
    const [{ errors }, client] = [
      await broker.worker([Reader], options),
      await broker.client(options),
    ];
    await until(() => seen.length === 2);
    expect(seen).toContainEqual({
      id: 'mail.send €',
      payload: { to: 'ada' },
      meta: { lang: 'en' },
    });
    expect(seen).toContainEqual({ id: 100, payload: undefined, meta: {} });
    const error = { code: 'NO', message: 'Café closed', data: { until: 9 } };
    expect(await collect(client.deadLetters())).toMatchObject([
      { sequence: 1, id: 100, payload: [1], attempts: 2, error },
    ]);
    await client.requeue(1);
    await until(() => seen.length === 3);
    expect([seen[2].payload, errors]).toEqual([[1], []]);
  });

  test('it is what enqueue writes', async () => {
    const broker = await startBroker();
    const client = await broker.client(options);
    await client.enqueue('mail.send €', { to: 'ada' }, { meta: { lang: 'en' } });
    const { streams } = await jetstreamManager(await broker.bare());
    const message = await streams.getMessage(stored.streams[0].name, { seq: 1 });
    expect({ subject: message.subject, body: message.string() }).toEqual(stored.queued[0]);
  });
});

const released = require('./stored-0.1.0.json');
const lanes = require('./stored-lanes-v1.json');
const shop = { prefix: 'shop', durable: true };
const streamOf = (sample, kind) =>
  sample.streams.find(({ config }) => config.name === `shop_${kind}`);

async function restored({ streams }) {
  const broker = await startBroker();
  const manager = await jetstreamManager(await broker.bare());
  for (const { config, consumers, messages } of streams) {
    await manager.streams.add({ ...config });
    for (const consumer of consumers) await manager.consumers.add(config.name, consumer);
    for (const { subject, body, headers: fields } of messages) {
      const set = headers();
      for (const [name, value] of Object.entries<string>(fields)) set.set(name, value);
      await manager.jetstream().publish(subject, body, { headers: set });
    }
  }
  return { broker, manager };
}

async function messageAt(manager, kind, seq) {
  const message = await manager.streams.getMessage(`shop_${kind}`, { seq });
  const fields = message.header.keys().map((name) => [name, message.header.get(name)]);
  return { subject: message.subject, headers: Object.fromEntries(fields), body: message.string() };
}

describeNats('samples of whole brokers', () => {
  test.each([
    ['version 0.1.0', released, ['dead', 'keyed', 'retry']],
    ['groups and delays', lanes, ['both', 'dead', 'delayed', 'grouped', 'keyed', 'moved', 'retry']],
  ])('all that is in the sample of %s runs', async (_, sample, expected) => {
    const [{ broker }, ran] = [await restored(sample), []];
    const client = await broker.client(shop);
    expect((await client.enqueue('mail.send', 0, { key: 'order-17' })).duplicate).toBe(true);
    expect(await client.requeue(1)).toBe(true);
    const { errors } = await broker.worker(
      [handling(['mail.send'], (name) => ran.push(name))],
      shop,
    );
    await until(() => ran.length === expected.length);
    expect([ran.sort(), errors]).toEqual([expected, []]);
  });

  test('a worker of version 0.1.0 finds its own streams, consumer and messages', async () => {
    const { broker, manager } = await restored({ streams: [] });
    await (await broker.worker([handling(['mail.send'], () => 0)], shop)).worker.close();
    const client = await broker.client(shop);
    await client.enqueue('mail.send', 'keyed', { key: 'order-17', meta: { lang: 'en' } });
    const { config, consumers } = streamOf(released, 'job');
    expect((await manager.streams.info('shop_job')).config).toMatchObject(config);
    expect(
      (await manager.consumers.info('shop_job', consumers[0].durable_name)).config,
    ).toMatchObject(consumers[0]);
    expect(await messageAt(manager, 'job', 1)).toEqual(streamOf(released, 'job').messages[1]);
  });

  test('groups and delays are written as in their sample', async () => {
    const { broker, manager } = await restored({ streams: [] });
    const client = await broker.client(shop);
    await client.enqueue('mail.send', 'grouped', { group: 'ada €' });
    await client.enqueue('mail.send', 'delayed', { delay: 300 });
    await client.enqueue('mail.send', 'both', { delay: 1500, group: 'ada €' });
    expect(await messageAt(manager, 'group', 1)).toEqual(streamOf(lanes, 'group').messages[0]);
    for (const seq of [1, 2])
      expect(await messageAt(manager, 'delayed', seq)).toEqual(
        streamOf(lanes, 'delayed').messages[seq - 1],
      );
  });

  test("a lane's bookmark is written as in its sample, and read", async () => {
    const [{ broker, manager }, ran] = [await restored({ streams: [] }), []];
    const client = await broker.client(shop);
    await (await broker.worker([], shop)).worker.close();
    for (const name of ['ended', 'next'])
      await client.enqueue('mail.send', name, { group: 'ada €' });
    const { subject, body } = lanes.bookmark;
    await manager.jetstream().publish(subject, body);
    const { worker } = await broker.worker(
      [handling(['mail.send'], (name) => ran.push(name))],
      shop,
    );
    await until(() => ran.length > 0);
    await worker.close();
    const written = await messageAt(manager, 'attempt', 2);
    expect([ran, written.subject]).toEqual([['next'], subject]);
    expect(JSON.parse(written.body)).toEqual({ v: 1, sequence: 2, storedAt: expect.any(Number) });
  });

  test('a history of attempts is written as in its sample, and read', async () => {
    const { broker, manager } = await restored({ streams: [] });
    const failing = [handling(['mail.send'], () => Promise.reject(new Error('down')))];
    const client = await broker.client(shop);
    const { worker, errors } = await broker.worker(failing, { ...shop, durable: { delay: 1500 } });
    await client.enqueue('mail.send');
    await until(() => errors.length > 0);
    await worker.close();
    const [{ subject, body }] = streamOf(lanes, 'attempt').messages;
    const name = expect.stringMatching(
      new RegExp(`^${subject.replace(/-\d+-\d+$/, '')}-1-\\d{19}$`),
    );
    expect(await messageAt(manager, 'attempt', 1)).toEqual({ subject: name, headers: {}, body });
    const second = await broker.worker(failing, { ...shop, durable: { maxAttempts: 2 } });
    await until(async () => (await collect(client.deadLetters())).length > 0);
    expect(second.errors).toHaveLength(1);
  });
});
