import { setImmediate as nextTurn } from 'node:timers/promises';
import { logOf } from '../fixtures/served';
import { FORMATS } from '../support/formats';
import { defer } from '../support/front';
import { servedOn, TRANSPORTS } from '../support/transports';
import { until } from '../support/waiting';

const PAIRS = TRANSPORTS.flatMap((transport) =>
  Object.keys(FORMATS).map((name) => [transport, name]),
);

const nested = (levels) => (levels === 0 ? 1 : [nested(levels - 1)]);
const upTo = (count) => Array.from({ length: count }, (_, index) => index);
const bySequence = (answers) => answers.sort(([first], [second]) => first - second);

describe.each(PAIRS)('%s with %s', (transport, name) => {
  const format = FORMATS[name];
  const serving = (options = {}) => servedOn(transport, format, options);
  const [isHttp, hasOthers] = [transport === 'http', transport !== 'stdio'];
  const held = (front, count) => until(async () => (await logOf(front)).length === count);

  async function expectOthersServed(open) {
    if (!hasOthers) return;
    const other = await open();
    other.call(1, 'echo', ['fine']);
    expect(await other.take()).toEqual([[1, ['fine']]]);
  }

  test('a split at every byte, then many frames in a chunk', async () => {
    const { open, errors } = await serving();
    const peer = await open();
    for (const byte of peer.bytesOf(0, 'echo', ['é\n🐦'])) {
      await new Promise((resolve) => peer.socket.write(Buffer.of(byte), resolve));
      await nextTurn();
    }
    expect(await peer.take()).toEqual([[0, ['é\n🐦']]]);
    peer.socket.write(Buffer.concat(upTo(100).map((each) => peer.bytesOf(each, 'echo', [each]))));
    expect(bySequence(await peer.take(100))).toEqual(upTo(100).map((each) => [each, [each]]));
    peer.call(1, 'refuse');
    peer.call(2, 'nobody');
    expect(bySequence(await peer.take(2))).toEqual([
      [1, 'OUT_OF_STOCK'],
      [2, 'UNKNOWN_MESSAGE'],
    ]);
    expect(errors).toEqual([]);
  });

  test('maxMessageBytes, at and past it, in and out', async () => {
    const call = (padding) => [1, 'release', ['x'.repeat(padding)]];
    const maxMessageBytes = format.call(...call(500)).length;
    const { open, logged } = await serving({ maxMessageBytes });
    const peer = await open();
    peer.call(...call(500));
    expect(await peer.take()).toEqual([[1, null]]);
    peer.call(2, 'repeat', [maxMessageBytes]);
    expect(await peer.take()).toEqual([[2, 'TOO_LARGE']]);
    expect(logged()).toContain('The reply is larger');
    peer.call(...call(501));
    if (isHttp) expect(await peer.take()).toEqual([[null, 413]]);
    else if (name === 'jsonRpc' && transport !== 'ws')
      expect(await peer.take()).toEqual([[1, 'TOO_LARGE']]);
    else {
      await peer.closed;
      const canSayWhy = transport !== 'ws' && name !== 'own';
      expect(peer.answers).toEqual(canSayWhy ? [[null, 'TOO_LARGE']] : []);
    }
    expect(logged()).toContain(`The message is larger than the limit of ${maxMessageBytes}`);
    await expectOthersServed(open);
  });

  test('maxDepth, at and past it', async () => {
    const { open, logged } = await serving({ maxDepth: 8 });
    const peer = await open();
    [8, 9, 60].forEach((levels) => peer.call(levels, 'echo', nested(levels)));
    expect(bySequence(await peer.take(3))).toEqual([
      [8, nested(8)],
      [9, 'TOO_LARGE'],
      [60, 'TOO_LARGE'],
    ]);
    expect(logged()).toContain('limit of 8 levels');
  });

  if (!isHttp)
    test('maxInFlight, at and past it', async () => {
      const { open, front } = await serving({ maxInFlight: 2 });
      const peer = await open();
      peer.socket.write(Buffer.concat([1, 2, 3].map((each) => peer.bytesOf(each, 'hold'))));
      await held(front, 2);
      await front.dispatch('release');
      expect((await peer.take(2)).map(([sequence]) => sequence)).toEqual([1, 2]);
      await held(front, 3);
      await front.dispatch('release');
      expect(await peer.take()).toEqual([[3, 'released']]);
    });

  if (hasOthers)
    test('maxConnections, at and past it', async () => {
      const { open, front, logged } = await serving({ maxConnections: 2 });
      const peers = [await open(), await open()];
      for (const peer of peers) peer.call(1, 'hold');
      await held(front, 2);
      if (transport === 'ws') await expect(open()).rejects.toThrow('503');
      else {
        const third = await open();
        third.call(1, 'echo');
        await third.closed;
        const reason = isHttp ? 503 : 'OVERLOADED';
        expect(third.answers).toEqual(name === 'own' && !isHttp ? [] : [[null, reason]]);
      }
      expect(logged()).toContain('limit of 2 connections');
      await front.dispatch('release');
      for (const peer of peers) expect(await peer.take()).toEqual([[1, 'released']]);
    });

  test('a slow sender is cut off', async () => {
    const { open, logged } = await serving({ messageTimeout: 40 });
    const peer = await open();
    peer.socket.write(peer.bytesOf(1, 'echo', ['x'.repeat(50_000)]).subarray(0, 200));
    const drip = setInterval(() => peer.socket.write('x'), 10);
    defer(() => clearInterval(drip));
    await until(() => logged().includes('did not arrive whole within 40 ms'));
    if (isHttp) expect(await peer.take()).toEqual([[null, 408]]);
    else await peer.closed;
  });

  test('a client that never reads is cut off', async () => {
    const { open, logged } = await serving({ messageTimeout: 100 });
    const peer = await open();
    peer.socket.pause();
    peer.socket.write(Buffer.concat(upTo(16).map((id) => peer.bytesOf(id, 'repeat', [1e6]))));
    await until(() => logged().includes('did not read'));
    peer.socket.removeAllListeners('data').resume();
    await peer.closed;
  });

  test('maxTotalBytes drops the heaviest, and the others are served', async () => {
    const { open, logged } = await serving({ maxTotalBytes: 300_000 });
    const light = hasOthers && (await open());
    const bytes = light && light.bytesOf(1, 'release', ['x'.repeat(5000)]);
    if (light) light.socket.write(bytes.subarray(0, -10));
    const heavy = await open();
    heavy.socket.write(heavy.bytesOf(1, 'echo', ['x'.repeat(900_000)]).subarray(0, 400_000));
    await heavy.closed;
    expect(logged()).toContain('limit of 300000 bytes');
    if (!light) return;
    light.socket.write(bytes.subarray(-10));
    expect(await light.take()).toEqual([[1, null]]);
  });

  test('a drain answers what runs, then ends', async () => {
    const { open, front, server, errors } = await serving();
    const peer = await open();
    peer.call(1, 'hold');
    await held(front, 1);
    const closing = server.close();
    await front.dispatch('release');
    await Promise.all([closing, peer.closed]);
    expect(peer.answers).toEqual([[1, 'released']]);
    expect(errors).toEqual([]);
  });

  test('a drain cancels what outlasts it', async () => {
    const { open, front, server } = await serving();
    const peer = await open();
    peer.call(1, 'hold');
    await held(front, 1);
    await Promise.all([server.close({ timeout: 1 }), peer.closed]);
    expect(peer.answers).toEqual([[1, 'CANCELLED']]);
  });
});
