import { jetstreamManager } from '@nats-io/jetstream';
import { headers } from '@nats-io/transport-node';
import { MessageId, MessageType } from 'pigeonhole';
import { collect, describeNats, startBroker } from '../support/nats';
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
