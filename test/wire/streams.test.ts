import { PassThrough, Readable } from 'node:stream';
import { ReadableStream } from 'node:stream/web';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { Connected, defineStream, failure, MessageId, MessageType, Pipeline } from 'pigeonhole';
import { openRpcDocument } from 'pigeonhole/server';
import { z } from 'zod';
import { controllerOf } from '../support/controllers';
import { codeOf, start } from '../support/front';
import { collect, numbersTo } from '../support/nats';
import { programPath } from '../support/programs';
import { launch } from '../support/project';
import { valuesOf } from '../support/streams';
import { aborted, gate, sleep, until } from '../support/waiting';
import { connected, rawPeer, request, served } from '../support/wire';

// What is particular to one wire or one source. The cases for all are in stream-cases.test.ts.

const WAYS = ['ws', 'tcp', 'http'];

async function streaming(way, options = {}, more = {}, clientOptions = {}) {
  const [seen, last] = [{ ended: 0 }, gate()];
  const controller = controllerOf({
    async *count({ to = Infinity }) {
      try {
        for (let number = 0; number < to; number++) yield number;
      } finally {
        seen.ended++;
      }
    },
    async *quiet(first, { signal }) {
      yield first;
      yield await Promise.race([last.opened, aborted(signal)]);
    },
    hang: (_, { signal }) => aborted(signal),
    echo: (payload) => payload,
    ...more,
  });
  const setup = await served(way, options, [controller]);
  return { ...setup, seen, last, controller, client: await connected(setup.url, clientOptions) };
}

async function begun(stream) {
  await stream.next();
  return stream;
}

test("a quiet stream outlasts the client's timeout and the server's", async () => {
  const outlast = async (way) => {
    const { client, last } = await streaming(way, { messageTimeout: 900 }, {}, { timeout: 1000 });
    const stream = await begun(client.stream('quiet'));
    expect(codeOf(await client.dispatch('hang'))).toBe('TIMEOUT');
    last.open('late');
    return valuesOf(stream);
  };
  expect(await Promise.all(WAYS.map(outlast))).toEqual([['late'], ['late'], ['late']]);
});

describe.each(WAYS)('over %s', (way) => {
  test.each(['server', 'client', 'front'])(
    "the %s's close lets a stream finish, and ends it with a failure at its deadline",
    async (side) => {
      const patient = await streaming(way);
      const short = await begun(patient.client.stream('count', { to: 600 }));
      const closing = patient[side].close();
      expect(await valuesOf(short)).toEqual(numbersTo(600).slice(1));
      await closing;

      const hasty = await streaming(way);
      const endless = await begun(hasty.client.stream('quiet'));
      await hasty[side].close({ timeout: 20 });
      expect(await valuesOf(endless)).toEqual(['CANCELLED']);
    },
  );

  test("a plugin's reload does the same", async () => {
    const { controller, last } = await streaming(way);
    const { front, url } = await served(way, {}, []);
    await front.mount('feed', [controller]);
    const client = await connected(url);
    const endless = await begun(client.stream('quiet'));
    await front.mount('feed', [controller], { timeout: 20 });
    expect(await valuesOf(endless)).toEqual(['UNAVAILABLE']);
    const short = await begun(client.stream('quiet'));
    await front.mount('feed', [controller]);
    last.open('old code');
    expect(await valuesOf(short)).toEqual(['old code']);
  });

  test('an item too large for the reader ends the stream there, and its generator', async () => {
    let hasEnded = false;
    async function* sizes(_, { signal }) {
      yield* ['first', 'x'.repeat(1200), 'third'];
      hasEnded = !!(await aborted(signal));
    }
    const { client } = await streaming(way, {}, { sizes }, { maxMessageBytes: 1000, onError() {} });
    expect(await valuesOf(client.stream('sizes'))).toEqual([
      'first',
      way === 'ws' ? 'UNAVAILABLE' : 'TOO_LARGE',
    ]);
    await until(() => hasEnded);
  });

  test('a generator that gets a notification runs to its end', async () => {
    const { client, seen } = await streaming(way);
    client.notify('count', { to: 3000 });
    await until(() => seen.ended === 1);
  });
});

describe.each(['ws', 'tcp'])('on one %s connection', (way) => {
  test('open streams have a limit, and leave room for calls while they run flat out', async () => {
    const { client, seen } = await streaming(way, { maxStreams: 8, ordered: true });
    const controller = new AbortController();
    const streams = numbersTo(8).map(() =>
      client.stream('count', {}, { signal: controller.signal }),
    );
    const reading = (await Promise.all(streams.map(begun))).map(valuesOf);
    expect(await collect(client.stream('count', {}))).toMatchObject([
      { error: { code: 'OVERLOADED', data: { limit: 8 } } },
    ]);
    for (const number of numbersTo(5))
      expect((await client.dispatch('echo', number)).unwrap()).toBe(number);
    controller.abort();
    await Promise.all(reading);
    await until(() => seen.ended === 8);
    expect(await valuesOf(client.stream('count', { to: 1 }))).toEqual([0]);
  });

  test('the frames are as documented', async () => {
    const peer = await rawPeer((await streaming(way)).url);
    const item = (id, item) => ({ jsonrpc: '2.0', method: 'rpc.item', params: { id, item } });
    peer.send(
      request('a', 'rpc.stream', { id: 'count', payload: { to: 2 }, window: { items: 1 } }),
    );
    expect(await peer.next()).toEqual(item('a', 0));
    for (const items of [0, -1, 0.5, '1'])
      peer.send(request(undefined, 'rpc.credit', { id: 'a', items }));
    peer.send(request('ping', 'rpc.ping'));
    expect(await peer.next()).toEqual({ jsonrpc: '2.0', id: 'ping', result: null });
    peer.send(request(undefined, 'rpc.credit', { id: 'a', items: 1 }));
    expect(await peer.next()).toEqual(item('a', 1));
    expect(await peer.next()).toEqual({ jsonrpc: '2.0', id: 'a', result: { items: 2 } });

    peer.send(request(1, 'rpc.stream', { id: 'absent' }));
    expect(await peer.next()).toEqual({ jsonrpc: '2.0', method: 'rpc.pong' });
    expect(await peer.next()).toMatchObject({ id: 1, error: { code: -32601 } });
    peer.send(`[${request(2, 'rpc.stream', { id: 'count' })}]`);
    expect(await peer.next()).toMatchObject([{ id: 2, error: { code: -32602 } }]);
  });

  const item = (item) => request(undefined, 'rpc.item', { id: 1, item });
  const end = (items) => JSON.stringify({ jsonrpc: '2.0', id: 1, result: { items } });
  test.each([
    ['leaves out an item', [item(0), end(2)], 1, 'UNAVAILABLE'],
    ['garbles an item', [item(0), item(1).slice(1), item(2), end(3)], 1, 'INVALID_PAYLOAD'],
    ['overdraws its items', Array(400).fill(item(0)), 258, 'OVERLOADED'],
    ['overdraws its bytes', Array(9).fill(item('x'.repeat(1e6))), 5, 'OVERLOADED'],
  ])('a writer that %s gives its reader a failure', async (_, frames, count, code) => {
    const found = gate();
    const greeter = controllerOf({}, [[Connected, (_, { connection }) => found.open(connection)]]);
    const peer = await rawPeer((await served(way, {}, [greeter])).url);
    const stream = (await found.opened).stream('feed');
    const first = stream.next();
    await peer.next();
    for (const frame of [...frames, request('read', 'rpc.ping')]) peer.send(frame);
    await until(() => peer.received.some(({ id }) => id === 'read'));
    const codes = [(await first).value, ...(await collect(stream))].map(codeOf);
    expect(codes).toEqual([...Array(count).fill('OK'), code]);
  });
});

test('a break over HTTP ends the generator, though the request has been collected', async () => {
  const { client, seen } = await streaming('http');
  const stream = await begun(client.stream('count', {}));
  setFlagsFromString('--expose-gc');
  await sleep(0);
  runInNewContext('gc')();
  await stream.return();
  await until(() => seen.ended === 1);
});

(programPath('curl') ? test : test.skip)(
  'curl -N reads each event as it comes, and no item forges one',
  async () => {
    const { url, last } = await streaming('http');
    const forged = 'a\n\nevent: end\r\rdata: {}\n\n';
    const flags = ['-sSN', '--noproxy', '*', '-H', 'Accept: text/event-stream'];
    const { child, ended } = launch('curl', [...flags, '-d', request(1, 'quiet', [forged]), url]);
    let text = '';
    child.stdout.on('data', (chunk) => (text += chunk));
    await until(() => text.endsWith('\n\n'));
    last.open('b');
    expect(await ended).toBe(0);
    const frames = [
      { jsonrpc: '2.0', method: 'rpc.item', params: { id: 1, item: [forged] } },
      { jsonrpc: '2.0', method: 'rpc.item', params: { id: 1, item: 'b' } },
      { jsonrpc: '2.0', id: 1, result: { items: 2 } },
    ];
    expect(text.split(/\r\n|[\r\n]/).filter((line) => !/^:?$/.test(line))).toEqual(
      frames.map((frame) => `data: ${JSON.stringify(frame)}`),
    );
  },
);

describe.each(['process', 'ws'])('sources (%s)', (way) => {
  async function reading(controller, hooks = []) {
    const { front, url, errors } = await served('ws', {}, [controller]);
    for (const each of hooks) front.use(each);
    return { front, errors, reader: way === 'process' ? front : await connected(url) };
  }

  test("a Node stream, a web stream, a pipeline's and another message's are streams", async () => {
    const handlers = {
      node: async () => Readable.from([1, 2]),
      web: () => (ReadableStream as any).from([1, 2]),
      pipeline: () => Pipeline.of((number: number) => number + 1).stream([0, 1]),
      nested: (_, { dispatcher }) => dispatcher.stream('node'),
    };
    const { reader } = await reading(controllerOf(handlers));
    for (const id of Object.keys(handlers))
      expect(await valuesOf(reader.stream(id))).toEqual([1, 2]);
  });

  test('a signal closes a Node or web stream that has nothing to give, and one that breaks fails', async () => {
    const [node, cancel] = [new PassThrough({ objectMode: true }), jest.fn()];
    node.write(1);
    const web = new ReadableStream({ start: (source) => source.enqueue(1), cancel });
    const broken = new Readable({ read: () => broken.destroy(new Error('disk')) });
    const { reader, errors } = await reading(
      controllerOf({ node: () => node, web: () => web, broken: () => broken }),
    );
    for (const id of ['node', 'web']) {
      const controller = new AbortController();
      const rest = valuesOf(await begun(reader.stream(id, 0, { signal: controller.signal })));
      controller.abort();
      expect(await rest).toEqual(['CANCELLED']);
    }
    await until(() => node.destroyed && cancel.mock.calls.length === 1);
    expect(await valuesOf(reader.stream('broken'))).toEqual(['INTERNAL']);
    expect(errors.map(({ message }) => message)).toEqual(['disk']);
  });

  test('items are validated, and hooks run once and see how the stream ended', async () => {
    const [Lengths, log] = [
      defineStream('lengths', { item: z.string().transform((text) => text.length) }),
      [],
    ];
    @MessageType
    class Words {
      @MessageId(Lengths)
      async *lengths(words: any) {
        for (const word of words) yield word ?? failure('BLANK');
      }
    }
    const hooks = {
      before: () => void log.push('before'),
      after: (_, response) => void log.push(`after ${codeOf(response)}`),
      around: (_, next) => next().then((response) => (log.push(codeOf(response)), response)),
    };
    const { reader, errors, front } = await reading(Words, [hooks]);
    expect(await valuesOf(reader.stream(Lengths, ['a', 'bc']))).toEqual([1, 2]);
    expect(await valuesOf(reader.stream(Lengths, ['a', 7, 'b']))).toEqual([1, 'INTERNAL']);
    expect(await valuesOf(reader.stream(Lengths, ['a', null, 'b']))).toEqual([1, 'BLANK']);
    await (await begun(reader.stream(Lengths, Array(1000).fill('a')))).return();
    await until(() => log.length === 12);
    const ends = ['OK', 'INTERNAL', 'BLANK', 'CANCELLED'];
    expect(log).toEqual(ends.flatMap((code) => ['before', `after ${code}`, code]));
    expect(errors[0].message).toContain('does not fit its definition');
    expect(front.routes()).toMatchObject([{ id: 'lengths', stream: true }]);
  });
});

test('in process, dispatch gives the iterable itself', async () => {
  const { front } = await start([controllerOf({ node: () => Readable.from([1, 2]) })]);
  expect(await collect((await front.dispatch('node')).unwrap())).toEqual([1, 2]);
});

test('OpenRPC marks a stream, with the schema of its items', async () => {
  @MessageType
  class Feed {
    @MessageId(defineStream('lines', { item: z.string() }))
    lines() {
      return Readable.from([]);
    }
    @MessageId('bare')
    async *bare() {}
    @MessageId('plain')
    plain() {}
  }
  const { methods }: any = openRpcDocument((await start([Feed])).front);
  expect(methods.map((each) => [each.name, each['x-stream'], each.result.schema])).toEqual([
    ['lines', true, { type: 'array', items: { type: 'string' } }],
    ['bare', true, { type: 'array', items: {} }],
    ['plain', undefined, {}],
  ]);
});
