import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { once } from 'node:events';
import { deserialize, serialize } from 'node:v8';
import { decode, encode, ExtData } from '@msgpack/msgpack';
import { buildSync } from 'esbuild';
import fc from 'fast-check';
import { messagePack } from 'pigeonhole/msgpack';
import { serve } from 'pigeonhole/server';
import { chromium } from 'playwright-core';
import { CONTROLLERS } from '../fixtures/served';
import { FORMATS, uint32 } from '../support/formats';
import { codeOf, defer, start } from '../support/front';
import { programPath } from '../support/programs';
import { copyPackageTo, node, ROOT, temporaryFolder } from '../support/project';
import { check } from '../support/seeded';
import { servedOn } from '../support/transports';
import { connected, served } from '../support/wire';

const protocol: any = messagePack();
const LIMITS = { maxDepth: 64, maxBatch: 100 };
const read = (bytes) => protocol.decode(Buffer.from(bytes), { transport: 'ws' }, LIMITS);
const carried = (payload) => read(protocol.send({ id: 1, payload, callId: 1 })).payload;
const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex');

/** A request whose params are these bytes, and whose id comes after them. */
function requestAround(params) {
  const fields = ['jsonrpc', '2.0', 'method', 'echo', 'params'].map((each) => encode(each));
  return Buffer.concat([hex('84'), ...fields, params, encode('id'), encode(7)]);
}

const RICH = {
  bytes: Buffer.from([0, 10, 255]),
  dates: [new Date(0), new Date(1_700_000_000_123), new Date(-1)],
  bigInts: [0n, -1n, 1_700_000_000_000n, 2n ** 53n, 2n ** 64n - 1n, -(2n ** 200n)],
  numbers: [1_700_000_000_000, 0.1, NaN, -Infinity],
  map: new Map<any, any>([
    [1, new Set([1n, 'a'])],
    [{ key: [] }, new Map([['a', {}]])],
  ]),
  text: `\ufeff${'é'.repeat(100)}`,
};

describe.each(['ws', 'tcp', 'http'])('our client over %s', (scheme) => {
  test('carries what JSON cannot, in a call, an event and a stream', async () => {
    const { url, errors } = await served(scheme, { protocol });
    const client = await connected(url, { protocol });
    for (const value of [RICH, ...Object.values(RICH), new Date(5), 5n, null]) {
      expect((await client.dispatch('echo', value)).unwrap()).toEqual(value);
    }
    const items = [];
    for await (const response of client.stream('echo', RICH)) items.push(response.unwrap());
    expect(items).toEqual([RICH]);
    expect((await client.publish('noted', 'a')).map(codeOf)).toEqual(['OK']);
    expect(await client.dispatch('refuse')).toMatchObject({ error: { data: { left: 2 } } });
    expect(errors).toEqual([]);
  });

  test('is told of what cannot be written, and of a refusal', async () => {
    const { url } = await served(scheme, { protocol, maxDepth: 2 });
    const client = await connected(url, { protocol });
    const cycle: any = {};
    cycle.self = [cycle, cycle];
    for (const value of [cycle, () => 1, Symbol(), [new Float32Array(1)], new Date(NaN)]) {
      expect(await client.dispatch('echo', value)).toMatchObject({
        error: { code: 'INVALID_PAYLOAD', message: expect.stringContaining('as MessagePack') },
      });
    }
    const inMap = (value) => new Map([[1, value]]);
    expect(codeOf(await client.dispatch('echo', inMap(new Set([1]))))).toBe('OK');
    expect(codeOf(await client.dispatch('echo', inMap(new Set([[]]))))).toBe('TOO_LARGE');
  });
});

test.each(['ws', 'http'])('a refusal by authenticate keeps its reason over %s', async (scheme) => {
  const { url } = await served(scheme, { protocol, authenticate: () => false });
  const calling = connected(url, { protocol }).then(async (client) =>
    (await client.dispatch('echo')).unwrap(),
  );
  await expect(calling).rejects.toThrow('did not accept');
});

test('any value arrives as sent', () => {
  const values = fc.anything({
    withBigInt: true,
    withMap: true,
    withSet: true,
    withUnicodeString: true,
    maxDepth: 4,
    values: [
      fc.string({ unit: 'binary', maxLength: 90 }),
      fc.double().map((each) => each + 0),
      fc.maxSafeInteger(),
      fc.bigInt({ min: -(2n ** 70n), max: 2n ** 70n }),
      fc.date({ noInvalidDate: true }),
      fc.uint8Array().map((bytes) => Buffer.from(bytes)),
      fc.constantFrom(null, true, false),
    ],
  });
  // Compared as clones, since a matcher takes a key called constructor for the class.
  const clone = (value) => deserialize(serialize(value));
  check(
    fc.property(values, (value) => void expect(clone(carried([value]))).toEqual(clone([value]))),
    500,
  );
});

test.each([15, 16, 255, 256, 65_535, 65_536])('a collection of %d keeps its size', (size) => {
  const items = Array.from({ length: size }, (_, index) => index);
  const value = [[...items.slice(1), 1n], { ...items.slice(1), last: 1n }, new Set(items)];
  const [list, object, set] = carried(value);
  expect([list.length, Object.keys(object).length, set.size]).toEqual([size, size, size]);
  expect([list.at(-1), object.last]).toEqual([1n, 1n]);
});

test('undefined, functions, toJSON and class instances are as in JSON', () => {
  const value = {
    absent: undefined,
    method() {},
    list: [undefined, () => 1, new Number(1)],
    url: new URL('http://example.test/'),
    instance: new (class {
      field = 1;
    })(),
  };
  expect(JSON.stringify(carried(value))).toBe(JSON.stringify(value));
  expect(Object.keys(carried(value))).toEqual(['list', 'url', 'instance']);
});

test('__proto__ and constructor are keys like any other', () => {
  const text = '{"__proto__":{"isAdmin":true},"constructor":1,"toJSON":2}';
  const value = carried(JSON.parse(text));
  expect(JSON.stringify(value)).toBe(text);
  expect([value.isAdmin, ({} as any).isAdmin]).toEqual([undefined, undefined]);
});

describe.each(['ws', 'tcp', 'http'])('a hand-written client over %s', (transport) => {
  test('sends times, dates and bytes, and gets them back', async () => {
    const peer = await (await servedOn(transport, FORMATS.messagePack)).open();
    const payload = [1_700_000_000_000, -1_700_000_000_000, new Date(1234), Buffer.from('ab')];
    expect(read(FORMATS.messagePack.call(1, 'echo', payload)).payload).toEqual(payload);
    peer.call('a', 'echo', payload);
    expect(await peer.take()).toEqual([['a', payload]]);
  });

  test.each([
    ['an array of 4 billion', hex('dd ffffffff'), null, 'INVALID_PAYLOAD'],
    ['a map of 4 billion', hex('df ffffffff'), null, 'INVALID_PAYLOAD'],
    ['4 GB of bytes', hex('91 c6 ffffffff'), null, 'INVALID_PAYLOAD'],
    ['arrays that each claim the rest', hex('dc 0100'.repeat(200)), null, 'TOO_LARGE'],
    ['deep nesting', hex(`${'91'.repeat(500_000)}01`), 7, 'TOO_LARGE'],
    ['an unknown extension', encode([new ExtData(9, hex('00'))]), 7, 'INVALID_PAYLOAD'],
    ["msgpackr's records", hex('91 d4 72 40'), 7, 'INVALID_PAYLOAD'],
    ['a Map of half an entry', hex('d5 4d 91 01'), 7, 'INVALID_PAYLOAD'],
    ['a key that is no text', hex('81 c3 90'), 7, 'INVALID_PAYLOAD'],
  ])('is refused %s, and goes on', async (_, params, id, code) => {
    const peer = await (await servedOn(transport, FORMATS.messagePack)).open();
    peer.socket.write(peer.wrap(requestAround(params)));
    expect(await peer.take()).toEqual([[id, code]]);
    peer.call(8, 'echo', [1]);
    expect(await peer.take()).toEqual([[8, [1]]]);
  });
});

test('a batch is answered in one array, with 64-bit ids intact, up to maxBatch', async () => {
  const { url } = await served('http', { protocol, maxBatch: 2 });
  const post = async (ids) => {
    const calls = ids.map((id) => ({ jsonrpc: '2.0', id, method: 'echo', params: [1] }));
    const body = encode(calls, { useBigInt64: true }) as any;
    const response = await fetch(url, { method: 'POST', body });
    expect(response.headers.get('content-type')).toBe('application/msgpack');
    return decode(await response.arrayBuffer(), { useBigInt64: true }) as any;
  };
  expect((await post([1, 2n ** 63n])).map(({ id }) => `${id}`)).toEqual(['1', `${2n ** 63n}`]);
  expect((await post([1, 2, 3])).error.data.code).toBe('TOO_LARGE');
});

test('an answer that is refused ends its call, and is not taken for a request', () => {
  const answer = encode({ jsonrpc: '2.0', id: 3, result: new ExtData(9, hex('00')) });
  expect(read(answer)).toMatchObject({ callId: 3, response: { ok: false } });
});

test('a length past the limit is refused from its four bytes', async () => {
  const peer = await (await servedOn('tcp', FORMATS.messagePack)).open();
  peer.socket.write(uint32(2 ** 31));
  await peer.closed;
  expect(peer.answers).toEqual([[null, 'TOO_LARGE']]);
});

test("msgpackr's own users see no change", () => {
  carried(RICH);
  const { pack, unpack } = require('msgpackr/index-no-eval');
  expect(Buffer.from(pack(new Map([['a', 1]])))).toEqual(hex('81 a1 61 01'));
  expect(() => unpack(hex('d4 4d 90'))).toThrow('Unknown extension');
});

test('without msgpackr, the error names the command', async () => {
  const cwd = temporaryFolder();
  copyPackageTo(cwd);
  const { stderr } = await node(['-e', "require('pigeonhole/msgpack')"], {
    cwd,
    env: { ...process.env, NODE_PATH: '' },
  });
  expect(stderr).toContain('npm install msgpackr');
});

const executablePath = programPath('chromium');

(executablePath ? test : test.skip)('our client in Chromium, with eval forbidden', async () => {
  const contents = readFileSync(`${ROOT}/test/fixtures/message-pack-page.js`, 'utf8');
  const stdin = { contents, resolveDir: ROOT };
  const [script] = buildSync({ stdin, bundle: true, write: false }).outputFiles;
  const server = createServer(({ url }, response) => {
    response.setHeader('content-security-policy', "script-src 'self'");
    response.setHeader('content-type', url === '/' ? 'text/html' : 'text/javascript');
    response.end(url === '/' ? '<body><script src="/page.js"></script>' : script.text);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  defer(() => server.close().closeAllConnections());
  const { front } = await start(CONTROLLERS);
  for (const scheme of ['ws', 'http']) {
    const attached = await serve(front, `${scheme}://127.0.0.1/rpc`, { server, protocol });
    defer(() => attached.close({ timeout: 0 }));
  }
  const args = ['--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'];
  const browser = await chromium.launch({ executablePath, args });
  defer(() => browser.close());
  const page = await browser.newPage();
  await page.goto(`http://127.0.0.1:${(server.address() as any).port}/`);
  const seen = 'Uint8Array 1,2|Date 5|BigInt 7|Map 1,a|Set b';
  expect(await page.textContent('output')).toBe([seen, seen, seen, seen].join('\n'));
});
