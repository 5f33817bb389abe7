import { join } from 'node:path';
import { listens, openEnd } from '../fixtures/stream-ends.cjs';
import { codeOf, defer } from '../support/front';
import { collect, describeNats, numbersTo, startBroker } from '../support/nats';
import { launch, ROOT } from '../support/project';
import { relayTo } from '../support/relay';
import { valuesOf } from '../support/streams';
import { sleep, until } from '../support/waiting';

// One set of cases, for every way that a stream can take.

const ENDED = ['finally', 'disposed'];
const QUICK_BEAT = 200;

async function apart(side, route, url) {
  const parameters = [
    join(ROOT, 'test/fixtures/stream-ends.cjs'),
    JSON.stringify([side, route, url]),
  ];
  const { child, output } = launch(process.execPath, parameters);
  await until(() => /^ready .*\n/.test(output.stderr));
  const lines = () => output.stderr.trim().split('\n');
  return { child, url: lines()[0].slice('ready '.length), log: () => lines().slice(1) };
}

async function here(side, route, options) {
  const log = [];
  const end = await openEnd(side, route, { ...options, log: (line) => log.push(line) });
  defer(() => end.close({ timeout: 0 }));
  return { ...end, log: () => log };
}

/** `killable` names the side that gets a process of its own. A server on stdio always has one. */
async function open(route, { killable = undefined, isRelayed = false } = {}) {
  const { way } = route;
  const start = (side, url?, child?): Promise<any> =>
    side === killable || (way === 'stdio' && side === 'writer')
      ? apart(side, route, url)
      : here(side, route, { url, child });
  const sides = listens('reader', route) ? ['reader', 'writer'] : ['writer', 'reader'];
  const brokerUrl = way === 'nats' ? (await startBroker({ jetStream: false })).url : undefined;
  const first = await start(sides[0], brokerUrl);
  const url = brokerUrl ?? first.url;
  const relay = isRelayed && way !== 'stdio' ? await relayTo(url) : undefined;
  const second = way === 'process' ? first : await start(sides[1], relay?.url ?? url, first.child);
  const [writing, reading] = sides[0] === 'writer' ? [first, second] : [second, first];
  const drop = relay?.cut ?? (() => [first.child.stdin.destroy(), first.child.stdout.destroy()]);
  const expectOneEnd = async () => {
    await until(() => writing.log().includes('disposed'));
    expect(writing.log()).toEqual(ENDED);
  };
  return { writing, reading, reader: await reading.reader, drop, expectOneEnd };
}

/** Whatever items were on their way, with none left out, and then the one failure. */
function expectCutShort(values, code) {
  expect(values.join()).toBe([...numbersTo(values.length).slice(1), code].join());
}

function everywhere(route) {
  test('no item, one, and 100,000 come in order', async () => {
    const { reader } = await open(route);
    for (const to of [0, 1, 100_000])
      expect((await valuesOf(reader.stream('count', { to }))).join()).toBe(numbersTo(to).join());
  });

  test('a plain handler gives one item, or its failure', async () => {
    const { reader } = await open(route);
    expect(await valuesOf(reader.stream('made'))).toEqual([0]);
    expect(await collect(reader.stream('refuse'))).toMatchObject([
      { error: { code: 'NO', message: 'Not this', data: { left: 2 } } },
    ]);
    expect(await valuesOf(reader.stream('absent'))).toEqual([
      route.way === 'nats' ? 'UNAVAILABLE' : 'UNKNOWN_MESSAGE',
    ]);
  });

  test('a throw after three items gives them and one failure, which leaks nothing', async () => {
    const { reader, expectOneEnd } = await open(route);
    const responses = await collect(reader.stream('count', { to: 3, then: 'throw' }));
    expect(responses.map(codeOf)).toEqual(['OK', 'OK', 'OK', 'INTERNAL']);
    expect(responses[3].error).toMatchObject({ message: 'Internal error', data: undefined });
    expect(JSON.stringify(responses)).not.toContain('secret');
    await expectOneEnd();
  });

  test('a reader that stops holds the generator in its window, and calls go on', async () => {
    const { reader } = await open(route);
    const made = async () => (await reader.dispatch('made')).unwrap();
    // 256 items or 1 MiB, and one more that is made but not sent. HTTP has the sockets' buffers.
    const windows = { process: [[0, 1]], http: [[300_000, 150]] }[route.way] ?? [
      [0, 257],
      [300_000, 5],
    ];
    for (const [size, most] of windows) {
      const [before, stream] = [await made(), reader.stream('count', { size })];
      await stream.next();
      let count;
      await until(async () => count === (await sleep(20), (count = (await made()) - before)));
      if (route.way === 'http') expect(count).toBeLessThan(most);
      else {
        await until(async () => (await made()) - before >= most);
        expect((await made()) - before).toBe(most);
      }
      for (let read = 0; read <= most; read++) expect((await stream.next()).value.ok).toBe(true);
      await stream.return();
      await until(async () => count === (await sleep(20), (count = await made())));
    }
  });

  test('a break runs the finally, once, and then disposes the controller', async () => {
    const { reader, expectOneEnd } = await open(route);
    for await (const { value } of reader.stream('count', {})) if (value === 2) break;
    await expectOneEnd();
  });

  test('so does a signal, while the generator waits', async () => {
    const [{ reader, expectOneEnd }, controller] = [await open(route), new AbortController()];
    const stream = reader.stream('count', { to: 1, then: 'wait' }, { signal: controller.signal });
    await stream.next();
    const rest = valuesOf(stream);
    controller.abort();
    expect(await rest).toEqual(['CANCELLED']);
    await expectOneEnd();
  });
}

function overWires(route) {
  const watched = { ...route, beat: QUICK_BEAT };

  test('so does a dropped connection, which the reader learns of', async () => {
    const { reader, drop, expectOneEnd } = await open(watched, { isRelayed: true });
    const stream = reader.stream('count', {});
    await stream.next();
    drop();
    expectCutShort(await valuesOf(stream), 'UNAVAILABLE');
    await expectOneEnd();
  });

  // To a server on stdio, a killed reader is the closed pipes of the case above.
  if (route.way !== 'stdio') {
    test('so does a killed reader', async () => {
      const { reading, expectOneEnd } = await open(watched, { killable: 'reader' });
      await until(() => reading.log().includes('reading'));
      reading.child.kill('SIGKILL');
      await expectOneEnd();
    });
  }

  test('a killed writer ends the reader with a failure, after no gap', async () => {
    const { reader, writing } = await open(watched, { killable: 'writer' });
    const stream = reader.stream('count', {});
    await stream.next();
    writing.child.kill('SIGKILL');
    expectCutShort(await valuesOf(stream), 'UNAVAILABLE');
  });

  test('a plain call gets the items as an array, within the size limit', async () => {
    const { reader } = await open(route);
    expect((await reader.dispatch('count', { to: 3 })).unwrap()).toEqual([0, 1, 2]);
    expect(codeOf(await reader.dispatch('count', { size: 1000 }))).toBe('TOO_LARGE');
    expect(await valuesOf(reader.stream('count', { size: 2 ** 20 }))).toEqual(['TOO_LARGE']);
  });
}

function allCases(route) {
  everywhere(route);
  overWires(route);
}

describe('in process', () => everywhere({ way: 'process' }));

describe.each(['json', 'msgpack'])('in %s', (codec) => {
  describe.each(['ws', 'tcp', 'stdio', 'http'])('over %s', (way) => allCases({ way, codec }));
  const way = codec === 'json' ? 'ws' : 'tcp';
  describe(`from a client to its server over ${way}`, () =>
    allCases({ way, codec, isReversed: true }));
});

describeNats('over NATS', () => allCases({ way: 'nats' }));
