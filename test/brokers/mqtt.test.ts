import { MessageError, MessageListener, MessageType } from 'pigeonhole';
import { describeMqtt, handling, startMosquitto } from '../support/mqtt';
import { until } from '../support/waiting';

function recording() {
  const seen = [];
  const controllers = handling((payload, { meta }) => (seen.push({ payload, meta }), payload));
  return { seen, controllers };
}

describeMqtt.each([4, 5])('messages, at protocol version %d', (protocolVersion) => {
  test('a topic leads to its handler, with its levels and a retained mark in meta', async () => {
    const [broker, { seen, controllers }] = [await startMosquitto(), recording()];
    await broker.publish('sensors/old', '1', '-r');
    const { errors } = await broker.worker(controllers, { protocolVersion });
    await broker.publish('sensors/küche', '{"celsius":21}', '-r');
    await broker.publish('sensors/', '');
    await until(() => seen.length === 3);
    expect(seen).toEqual([
      { payload: 1, meta: { device: 'old', topic: 'sensors/old', retained: 'true' } },
      { payload: { celsius: 21 }, meta: { device: 'küche', topic: 'sensors/küche' } },
      { payload: undefined, meta: { device: '', topic: 'sensors/' } },
    ]);
    expect(errors).toEqual([]);
  });

  test.each([undefined, 'ingest'])(
    'overlapping topics run a message once (share: %s)',
    async (share) => {
      const [broker, { seen, controllers }] = [await startMosquitto(), recording()];
      const topics = {
        'a/{late}/x': 'reading',
        'a/b/{early}': 'reading',
        'c/#': 'reading',
        'c/{one}': 'reading',
      };
      const { errors } = await broker.worker(controllers, { protocolVersion, topics, share });
      for (const topic of ['a/b/x', 'a/no/no', 'a/q/x', 'c/d', 'c'])
        await broker.publish(topic, '1');
      await until(() => seen.at(-1)?.meta.topic === 'c');
      expect(seen.map(({ meta }) => meta)).toEqual([
        { topic: 'a/b/x', early: 'x' },
        { topic: 'a/q/x', late: 'q' },
        { topic: 'c/d', one: 'd' },
        { topic: 'c' },
      ]);
      expect(errors).toEqual([]);
    },
  );

  test('what cannot be read, or fails, is reported and acknowledged', async () => {
    const broker = await startMosquitto();
    const fail = (how) => {
      throw how === 'refuse' ? new MessageError('NO', 'Not today') : new Error('A bug');
    };
    const options = { protocolVersion, clientId: 'w', maxMessageBytes: 20 };
    const { errors } = await broker.worker(handling(fail), options);
    // One at a time, since messages that arrive together may end in any order.
    for (const [index, text] of ['{\x1b[2J', '1'.repeat(21), '"refuse"', '"crash"'].entries()) {
      await broker.publish('sensors/a', text);
      await until(() => broker.count('Received PUBACK from w') === index + 1);
    }
    expect(errors.map(({ message }) => message)).toEqual([
      expect.stringMatching(/^The message on "sensors\/a" .*could not be read\P{Cc}*$/u),
      expect.stringContaining('limit of 20 bytes'),
      expect.stringMatching(/NO.*Not today/),
      'A bug',
    ]);
  });
});

describeMqtt('payloads', () => {
  test('decode reads bytes, and what it throws is reported', async () => {
    const [broker, { controllers }] = [await startMosquitto(), recording()];
    const decode = (bytes, { device }) => [device, bytes.readUInt16BE(0)];
    const { errors } = await broker.worker(controllers, { decode });
    expect(await broker.ask('sensors/a', 'AB')).toEqual({ ok: true, value: ['a', 0x4142] });
    expect((await broker.ask('sensors/a', 'A')).error.code).toBe('INVALID_PAYLOAD');
    expect(String(errors)).toContain('could not be read');
  });

  test('bytes that are not UTF-8, and JSON that is too deep, reach no handler', async () => {
    const [broker, { seen, controllers }] = [await startMosquitto(), recording()];
    const { errors } = await broker.worker(controllers, { maxDepth: 2 });
    await (await broker.device()).publishAsync('sensors/a', Buffer.from([34, 255, 34]), { qos: 1 });
    expect((await broker.ask('sensors/a', '[[[]]]')).error.code).toBe('TOO_LARGE');
    expect([seen, errors.length]).toEqual([[], 2]);
  });

  test('user properties arrive in meta, but cannot pose as the topic', async () => {
    const [broker, { seen, controllers }] = [await startMosquitto(), recording()];
    await broker.worker(controllers);
    const userProperties = {
      unit: 'C',
      tag: ['a', 'b'],
      device: 'b',
      topic: 'b',
      retained: 'true',
    };
    (await broker.device()).publish('sensors/a', '1', { properties: { userProperties } });
    await until(() => seen.length === 1);
    expect(seen[0].meta).toEqual({ unit: 'C', tag: 'a, b', device: 'a', topic: 'sensors/a' });
  });

  test('an id with listeners alone is published, and one with nothing is reported', async () => {
    const [broker, heard] = [await startMosquitto(), []];
    @MessageType
    class Audit {
      @MessageListener('opened') one() {
        heard.push('one');
      }
      @MessageListener('opened') two() {
        heard.push('two');
      }
    }
    const { errors } = await broker.worker([Audit], { topics: { door: 'opened', bell: 'rang' } });
    expect(String(errors)).toContain('"bell" leads to "rang", which has no handler');
    expect([await broker.ask('door', '1'), heard]).toEqual([
      { ok: true, value: null },
      ['one', 'two'],
    ]);
    expect((await broker.ask('bell', '1')).error.code).toBe('UNKNOWN_MESSAGE');
  });
});

describeMqtt('answers', () => {
  test('a value, a refusal and a bug each get their answer', async () => {
    const broker = await startMosquitto({ config: 'max_packet_size 500' });
    const handle = (length) => {
      if (length === 0) throw new MessageError('EMPTY', 'Give a length', { least: 1 });
      return 'x'.repeat(length);
    };
    const { errors } = await broker.worker(handling(handle), { maxMessageBytes: 1000 });
    const ask = (length) => broker.ask('sensors/a', String(length));
    expect(await ask(2)).toEqual({ ok: true, value: 'xx' });
    expect(await ask(0)).toEqual({
      ok: false,
      error: { code: 'EMPTY', message: 'Give a length', data: { least: 1 } },
    });
    expect((await ask(-1)).error).toEqual({ code: 'INTERNAL', message: 'Internal error' });
    expect((await ask(2000)).error).toMatchObject({ code: 'TOO_LARGE', data: { limit: 1000 } });
    expect((await ask(600)).error).toMatchObject({ code: 'TOO_LARGE', data: { limit: 500 } });
    expect(errors.map(({ name }) => name)).toEqual(['RangeError']);
  });

  test.each([
    ['answers/#', 'wildcard'],
    ['$CONTROL/dynamic-security/v1', "the broker's"],
    [`answers${'/a'.repeat(300)}`, 'levels'],
    ['sensors/b', 'come back'],
    ['doors/open', 'responseTopics'],
  ])(
    'nothing is sent to a response topic that is unfit (case %#)',
    async (responseTopic, reason) => {
      const [broker, { seen, controllers }] = [await startMosquitto(), recording()];
      const options = { clientId: 'w', responseTopics: ['answers/#', 'sensors/#'] };
      const { errors } = await broker.worker(controllers, options);
      const [device, answers] = [await broker.device(), []];
      await device.on('message', (...answer) => answers.push(answer)).subscribeAsync('answers/ok');
      const correlationData = Buffer.from([0, 255]);
      device.publish('sensors/a', '1', { qos: 1, properties: { responseTopic } });
      device.publish('sensors/a', '2', {
        qos: 1,
        properties: { responseTopic: 'answers/ok', correlationData },
      });
      await until(() => answers.length === 1 && broker.count('Received PUBACK from w') === 2);
      expect(answers[0][2].properties.correlationData).toEqual(correlationData);
      expect([seen.length, broker.count('Received PUBLISH from w')]).toEqual([2, 1]);
      expect(errors.map(String)).toEqual([expect.stringContaining(reason)]);
    },
  );
});
