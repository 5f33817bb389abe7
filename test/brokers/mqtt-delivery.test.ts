import { join } from 'node:path';
import { describeMqtt, handling, startMosquitto } from '../support/mqtt';
import { CLI, compiled, launch, project } from '../support/project';
import { aborted, gate, until } from '../support/waiting';

const range = (length) => Array.from({ length }, (_, at) => at);
const sorted = (numbers) => [...numbers].sort((a, b) => a - b);

async function publishMany(broker, count, qos: 0 | 1 = 1) {
  const device = await broker.device();
  await Promise.all(range(count).map((at) => device.publishAsync('sensors/a', `${at}`, { qos })));
}

describeMqtt.each([4, 5])('delivery, at protocol version %d', (protocolVersion) => {
  test('handlers overlap, and are acknowledged after they end, in the order of arrival', async () => {
    const [broker, gates, ended] = [await startMosquitto(), range(3).map(gate), []];
    const handle = async (at) => ended.push(await gates[at].opened);
    await broker.worker(handling(handle), { protocolVersion, clientId: 'w', keepAlive: 1000 });
    await publishMany(broker, 3);
    gates[2].open(2);
    gates[1].open(1);
    await until(() => ended.length === 2);
    // An acknowledgement would reach the broker ahead of a later ping.
    const pings = broker.count('PINGREQ from w');
    await until(() => broker.count('PINGREQ from w') > pings);
    expect(broker.count('Received PUBACK from w')).toBe(0);
    gates[0].open(0);
    await until(() => broker.count('Received PUBACK from w') === 3);
    expect(broker.log().match(/(?<=PUBACK from w \(Mid: )\d/g)).toEqual(['1', '2', '3']);
  });

  test('a worker that is killed loses no message', async () => {
    const broker = await startMosquitto();
    const mqtt = { topics: { 'sensors/+': 'reading' }, clientId: 'w', protocolVersion };
    const body = 'if (payload >= 10) await new Promise(() => console.error("holding"));';
    const cwd = project({
      'controllers/gateway.js': compiled('Gateway', 'reading', { body }),
      'config.js': `module.exports = ${JSON.stringify({ mqtt })};`,
    });
    const flags = [
      'serve',
      'controllers',
      '--listen',
      broker.url,
      '--config',
      join(cwd, 'config.js'),
    ];
    const { child, output, ended } = launch(process.execPath, [CLI, ...flags], { cwd });
    await until(() => output.stderr.includes(`Listening on ${broker.url}`));
    await publishMany(broker, 100);
    await until(() => output.stderr.includes('holding') && broker.count('PUBACK from w') === 10);
    child.kill('SIGKILL');
    await ended;
    await broker.publish('sensors/a', '100');
    const seen = [];
    await broker.worker(
      handling((at) => seen.push(at)),
      { ...mqtt, maxInFlight: 4 },
    );
    await until(() => seen.includes(100));
    expect(seen).toEqual(range(101).slice(10));
  });

  test('two workers with one share split the work', async () => {
    const [broker, shares] = [await startMosquitto(), [[], []]];
    for (const seen of shares)
      await broker.worker(
        handling((at) => seen.push(at)),
        { protocolVersion, share: 'ingest' },
      );
    await publishMany(broker, 100);
    await until(() => shares.flat().length >= 100);
    expect(sorted(shares.flat())).toEqual(range(100));
    expect(shares.map(({ length }) => length > 0)).toEqual([true, true]);
  });

  test.each([undefined, 'w'])(
    'subscriptions come back after a restart (clientId: %s)',
    async (clientId) => {
      const [broker, seen, statuses] = [await startMosquitto(), [], []];
      const onStatus = (status) => statuses.push(status);
      const { worker, errors } = await broker.worker(
        handling((at) => seen.push(at)),
        { protocolVersion, clientId, onStatus },
      );
      await broker.stop();
      await broker.startAgain();
      await until(() => statuses.length === 3);
      await broker.publish('sensors/a', '1');
      await until(() => seen.length === 1);
      await worker.close();
      expect([statuses, errors]).toEqual([
        ['connected', 'reconnecting', 'connected', 'closed'],
        [],
      ]);
    },
  );

  test('a close with no session runs what was on its way', async () => {
    const [broker, seen, slow] = [await startMosquitto(), [], gate()];
    const handle = async (at) => (await slow.opened, seen.push(at));
    const { front } = await broker.worker(handling(handle), { protocolVersion, maxInFlight: 2 });
    await publishMany(broker, 30);
    const closed = front.close();
    slow.open();
    await closed;
    expect(seen).toEqual(range(30));
  });

  test.each(['front', 'worker'])(
    'a message that the close of the %s cuts short is kept',
    async (which) => {
      const [broker, seen] = [await startMosquitto(), []];
      const options = { protocolVersion, clientId: 'w', maxInFlight: 1 };
      const handle = (at, { signal }) => seen.push(at) > 1 && aborted(signal);
      const first = await broker.worker(handling(handle), options);
      await publishMany(broker, 4);
      await until(() => seen.length === 2);
      await first[which].close({ timeout: 10 });
      await until(() => first.worker.status === 'closed');
      await broker.worker(
        handling((at) => seen.push(at)),
        options,
      );
      await until(() => seen.includes(3));
      expect(seen).toEqual([0, 1, 1, 2, 3]);
    },
  );
});

describeMqtt('a slow handler', () => {
  test('leaves a flood at QoS 0 unread, and keeps the connection', async () => {
    const broker = await startMosquitto({ config: 'max_queued_messages 0' });
    const [slow, statuses, seen] = [gate(), [], []];
    const decode = jest.fn((bytes) => bytes.readUInt16BE(0));
    const onStatus = (status) => statuses.push(status);
    const options = { clientId: 'w', qos: 0, maxInFlight: 3, keepAlive: 1000, decode, onStatus };
    const connect = jest.spyOn(require('node:net'), 'createConnection');
    await broker.worker(
      handling(async (at) => (await slow.opened, seen.push(at))),
      options,
    );
    const socket = connect.mock.results[0].value;
    connect.mockRestore();
    const device = await broker.device();
    for (const at of range(300)) {
      const bytes = Buffer.alloc(65_536);
      bytes.writeUInt16BE(at);
      await device.publishAsync('sensors/a', bytes);
    }
    // Three pings a period: by the eighth, either end would have given up on the other.
    await until(() => broker.count('PINGREQ from w') >= 8);
    expect(decode).toHaveBeenCalledTimes(3);
    expect(socket.bytesRead).toBeLessThan(1024 * 1024);
    slow.open();
    await until(() => seen.length === 300);
    expect([seen, statuses]).toEqual([range(300), ['connected']]);
  });

  test('does not acknowledge on a later connection what it got on an earlier one', async () => {
    const [broker, gates, statuses, ended] = [await startMosquitto(), range(2).map(gate), [], []];
    const onStatus = (status) => statuses.push(status);
    const handle = async (at) => (at < 2 && (await gates[at].opened), ended.push(at));
    await broker.worker(handling(handle), { clientId: 'w', onStatus });
    await broker.publish('sensors/a', '0');
    await until(() => broker.count('Sending PUBLISH to w') === 1);
    await broker.ask('sensors/a', '2');
    await broker.stop();
    await broker.startAgain();
    await until(() => statuses.length === 3);
    await broker.publish('sensors/a', '1');
    gates[0].open();
    await broker.ask('sensors/a', '3');
    await until(() => broker.count('Received PUBLISH from w') === 1);
    expect([ended, broker.count('PUBACK from w')]).toEqual([[2, 0, 3], 0]);
    gates[1].open();
    await until(() => broker.count('PUBACK from w') === 1);
  });
});

describeMqtt('a handler', () => {
  test('that is a generator ends before the acknowledgement, and is answered as an array', async () => {
    const [broker, ends] = [await startMosquitto(), []];
    async function* count(length) {
      let at = 0;
      try {
        while (at < length) yield at++;
      } finally {
        ends.push(at);
      }
    }
    await broker.worker(handling(count), { clientId: 'w', maxMessageBytes: 200 });
    await broker.publish('sensors/a', '5000');
    await until(() => broker.count('PUBACK from w') === 1);
    expect(ends).toEqual([5000]);
    expect(await broker.ask('sensors/a', '3')).toEqual({ ok: true, value: [0, 1, 2] });
    expect((await broker.ask('sensors/a', '1e15')).error.code).toBe('TOO_LARGE');
    expect(ends).toHaveLength(3);
  });

  test('may close its worker, and its message is still acknowledged', async () => {
    const broker = await startMosquitto();
    const stop = async () => void (await worker.close({ timeout: Infinity }));
    const { worker } = await broker.worker(handling(stop), { clientId: 'w' });
    await broker.publish('sensors/a', '1');
    await until(() => broker.count('DISCONNECT from w') === 1);
    expect(broker.count('PUBACK from w')).toBe(1);
  });
});
