import { encode } from '@msgpack/msgpack';
import fc from 'fast-check';
import { messagePack } from 'pigeonhole/msgpack';
import { envelope, jsonRpc, lengthPrefixed, lines, webhook } from 'pigeonhole/server';
import { linesOrHeaders } from '../../dist/wire/framing/content-length';
import { JSON_LINES } from '../../dist/wire/framing/framing';
import { Splitter } from '../../dist/wire/framing/splitter';
import { EventReader, eventOf } from '../../dist/wire/transports/event-stream';
import { FORMATS } from '../support/formats';
import { check, cut } from '../support/seeded';
import { servedOn } from '../support/transports';

const LIMIT = 40;
const places = fc.array(fc.nat(), { maxLength: 30 });

/** What a framing finds in the chunks, up to its first refusal. */
function split(framing, chunks) {
  const found = [];
  const splitter = new Splitter(framing, LIMIT, 0, {
    onFrame: (frame) => found.push(frame.toString('latin1')),
    onOversized: () => (found.push(Infinity), splitter.stop()),
  });
  try {
    for (const chunk of chunks) splitter.push(chunk);
    splitter.end();
  } catch (error) {
    expect(error.code).toBe('INVALID_PAYLOAD');
    found.push(NaN);
  }
  return found;
}

const FRAMINGS = {
  lines: () => lines(),
  'lines with a long delimiter': () => lines({ delimiter: '\r\n\r\n' }),
  'lines with bytes': () => lines({ delimiter: Uint8Array.of(0) }),
  'JSON lines': () => JSON_LINES,
  'lines or headers': linesOrHeaders,
  messagePack: () => messagePack().framing,
  'a length of one byte': () => lengthPrefixed({ size: 1 }),
  'a length that counts its header': () => lengthPrefixed({ offset: 1, size: 2, adjust: -3 }),
};

const WORDS = ['\n', '\r\n', '\r', '\0', '\0\0\0', '\x01', '\x05', 'a', 'b'.repeat(19), '\xff'];
const noise = fc
  .array(fc.constantFrom(...WORDS, 'Content-Length: 2\r\n\r\n', 'content-'), { maxLength: 25 })
  .map((words) => Buffer.from(words.join(''), 'latin1'));

test.each(Object.keys(FRAMINGS))('%s finds the same in noise, however it is cut', (name) => {
  // An input that ends past the limit may be refused for either reason.
  const plain = (found) => found.map((each) => (typeof each === 'string' ? each : 'refused'));
  check(
    fc.property(noise, places, (bytes, at) => {
      const whole = plain(split(FRAMINGS[name](), [bytes]));
      expect(plain(split(FRAMINGS[name](), cut(bytes, at)))).toEqual(whole);
      expect(whole.filter(({ length }) => length > LIMIT)).toEqual([]);
    }),
    500,
  );
});

test('any length field gives back the frames that were sent', () => {
  const field = fc.record({
    offset: fc.nat(5),
    size: fc.integer({ min: 1, max: 8 }),
    littleEndian: fc.boolean(),
    adjust: fc.integer({ min: -9, max: 4 }),
  });
  const bodies = fc.array(fc.uint8Array({ minLength: 4, maxLength: 25 }));
  check(
    fc.property(field, bodies, places, (options, all, at) => {
      const frames = all.map((body) => {
        const length = Buffer.alloc(options.size);
        length[options.littleEndian ? 0 : options.size - 1] = body.length - options.adjust;
        return Buffer.concat([Buffer.alloc(options.offset, 0xff), length, body]);
      });
      expect(split(lengthPrefixed(options), cut(Buffer.concat(frames), at))).toEqual(
        frames.map((frame) => frame.toString('latin1')),
      );
    }),
  );
});

test('server-sent events give back their frames', () => {
  const text = fc.string({ unit: fc.constantFrom('\n', 'data: ', ':', 'é', ' '), minLength: 1 });
  const frames = fc.array(fc.oneof(text, fc.uint8Array({ minLength: 1 })));
  check(
    fc.property(frames, places, (all, at) => {
      const reader = new EventReader(1000);
      const chunks = cut(Buffer.from(all.map(eventOf).join('')), at);
      expect(chunks.flatMap((chunk) => reader.push(chunk))).toEqual(all);
    }),
  );
});

const VERBS = ['dispatch', 'publish', 'stream', 'item', 'credit', 'ping', 'pong', 'discover'];
const odd = fc.oneof(
  fc.jsonValue({ maxDepth: 2 }),
  fc.constantFrom('echo', 1, { toString: 1, valueOf: 1 }, { code: 'X' }, 2 ** 60),
);
const fields = (names, more = {}) =>
  fc.record({ ...Object.fromEntries(names.map((name) => [name, odd])), ...more }, {
    requiredKeys: [],
    noNullPrototype: true,
  } as any);
const shaped = fields(['id', 'result', 'op', 'd', 'seq', 'value'], {
  ok: fc.boolean(),
  error: fc.oneof(odd, fields(['code', 'message', 'data'])),
  method: fc.oneof(odd, fc.constantFrom('$/cancelRequest', ...VERBS.map((each) => `rpc.${each}`))),
  params: fc.oneof(odd, fields(['id', 'payload', 'meta', 'window', 'item', 'items'])),
}).map((message) => ({ jsonrpc: '2.0', ...message }));

/** Messages of nearly the right shape, some with a few bytes changed. */
const framesIn = (write) =>
  fc
    .tuple(
      fc.oneof(shaped, shaped, fc.array(shaped, { maxLength: 3 }), odd),
      fc.oneof(fc.constant([]), fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 3 })),
    )
    .map(([value, changes]) => {
      const bytes = Buffer.from(write(value));
      for (const [at, byte] of changes) bytes[at % bytes.length] = byte;
      return bytes;
    });

const form = { 'content-type': 'application/x-www-form-urlencoded' };

test.each([
  ['jsonRpc', jsonRpc(), JSON.stringify, {}],
  ['envelope', envelope({ id: 'op', payload: 'd.e', replyTo: 'seq' }), JSON.stringify, {}],
  ['webhook', webhook({ id: (_, body) => body.op }), JSON.stringify, {}],
  ['webhook, given a form,', webhook({ id: (_, body) => body.op }), encode, form],
  ['messagePack', messagePack(), encode, {}],
])('%s decodes or refuses any frame, and never throws', (_, protocol: any, write, headers) => {
  const frames = fc.oneof(framesIn(write), framesIn(write), fc.uint8Array().map(Buffer.from));
  check(
    fc.property(frames, fc.constantFrom(true, undefined), (frame, isServer) => {
      const peer = { transport: 'http', headers, isServer };
      for (const each of [protocol.decode(frame, peer, { maxDepth: 3, maxBatch: 2 })].flat()) {
        expect(Object.keys(each).join()).toMatch(/\b(?:id|callId|error|control|goodbye)\b/);
      }
    }),
    1500,
  );
});

test.each([
  ['jsonRpc', JSON.stringify],
  ['envelope', JSON.stringify],
  ['messagePack', encode],
])('no frame of %s makes the server fail', async (name, write) => {
  const { open, errors } = await servedOn('ws', FORMATS[name]);
  const peer = await open();
  const frames = fc.sample(framesIn(write), { seed: 20261220, numRuns: 1500 });
  peer.socket.write(Buffer.concat([...frames.map(peer.wrap), peer.bytesOf('last', 'echo', [])]));
  const isAnswered = async () => (await peer.take()).some(([id]) => id === 'last');
  while (!(await Promise.race([isAnswered(), peer.closed.then(() => true)])));
  expect(errors.filter((error) => error.name !== 'PigeonholeWarning')).toEqual([]);
  expect(peer.socket.destroyed).toBe(false);
});
