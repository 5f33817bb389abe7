import { once } from 'node:events';
import { MessageError } from 'pigeonhole';
import { envelope, jsonRpc, lengthPrefixed, lines, serve } from 'pigeonhole/server';
import { WebSocket } from 'ws';
import { CONTROLLERS, logOf } from '../fixtures/served';
import { FORMATS, ownProtocol, uint32 } from '../support/formats';
import { codeOf, start } from '../support/front';
import { servedOn } from '../support/transports';
import { until } from '../support/waiting';
import { connected, post, rawPeer, served } from '../support/wire';

const bug = () => {
  throw new Error('a bug of mine');
};

/** The first connection gets a protocol with these members, and the others a sound one. */
function brokenOnce(members) {
  let count = 0;
  return { protocol: () => ({ ...ownProtocol(), ...(count++ === 0 && members) }) };
}

const logOfCauses = (errors) => errors.map((each) => `${each.message} ${each.cause}`).join('\n');

async function expectNextServed(open) {
  const other = await open();
  other.call(1, 'echo', 'fine');
  expect(await other.take()).toEqual([[1, 'fine']]);
}

describe.each(['tcp', 'ws', 'http'])('over %s', (transport) => {
  test.each([
    ['decode throws', { decode: bug }, 'a bug of mine'],
    ['decode gives a number', { decode: () => 5 }, 'no message'],
    ['decode gives null', { decode: () => null }, 'no message'],
    ['decode gives no id', { decode: () => ({ replyTo: 1 }) }, 'no message'],
    ['decode rejects', { decode: async () => bug() }, 'a promise'],
    ['decode gives bad meta', { decode: () => ({ id: 'echo', meta: { a: 1 } }) }, 'meta'],
    ['decode gives a list of nonsense', { decode: () => [[]], batch: bug }, 'no message'],
    ['reply throws', { reply: bug }, 'a bug of mine'],
    ['reply gives an object', { reply: () => ({}) }, 'return text or bytes'],
    ['reply rejects', { reply: async () => bug() }, 'return text or bytes'],
    ['goodbye throws too', { decode: () => 5, goodbye: bug }, 'a bug of mine'],
    [
      'batch throws',
      { decode: () => [{ id: 'hold' }, { id: 'release', replyTo: 1 }], batch: bug },
      'a bug of mine',
    ],
  ])('%s: that connection ends, and it is logged', async (_, members, told) => {
    const { open, errors } = await servedOn(transport, FORMATS.own, brokenOnce(members));
    const peer = await open();
    peer.call(1, 'echo', 1);
    if (transport === 'http') expect(await peer.take()).toEqual([[null, 500]]);
    else await peer.closed;
    expect(logOfCauses(errors)).toContain(told);
    await expectNextServed(open);
  });

  test.each([
    ['throws', bug, 'a bug of mine'],
    ['gives nothing', () => undefined, 'give { decode, reply }'],
    ['rejects', async () => bug(), 'give { decode, reply }'],
  ])('a function that should make a protocol %s', async (_, first, told) => {
    let count = 0;
    const protocol = () => (count++ === 0 ? first() : ownProtocol());
    const { open, errors } = await servedOn(transport, FORMATS.own, { protocol });
    if (transport === 'ws') await expect(open()).rejects.toThrow('500');
    else {
      const peer = await open();
      peer.call(1, 'echo');
      await peer.closed;
    }
    expect(logOfCauses(errors)).toContain(told);
    await expectNextServed(open);
  });

  test('a reply that fails for one value answers INTERNAL, and goes on', async () => {
    const peer = await (await servedOn(transport, FORMATS.own)).open();
    peer.call(1, 'bigint');
    peer.call(2, 'echo', 2);
    expect((await peer.take(2)).sort()).toEqual([
      [1, 'INTERNAL'],
      [2, 2],
    ]);
  });

  test('our client takes the same object', async () => {
    const protocol = ownProtocol();
    const client = await connected((await served(transport, { protocol })).url, { protocol });
    expect((await client.dispatch('echo', { a: 1 })).unwrap()).toEqual({ a: 1 });
    expect(codeOf(await client.dispatch('refuse'))).toBe('OUT_OF_STOCK');
  });
});

describe.each(['tcp', 'ws'])('a push over %s', (transport) => {
  test.each([
    ['throws', bug, 'a bug of mine'],
    ['gives a number', () => 5, 'return text or bytes'],
    ['is missing', undefined, 'has no send'],
  ])('whose send %s is not sent, and is logged', async (_, send, told) => {
    const { open, errors } = await servedOn(transport, FORMATS.own, brokenOnce({ send }));
    const peer = await open();
    peer.call(1, 'push', { id: 'news' });
    expect(await peer.take()).toEqual([[1, false]]);
    expect(logOfCauses(errors)).toContain(told);
  });
});

test.each([() => 99, () => 200.5, () => '200', () => undefined, bug])(
  'a status of %s answers 500',
  async (status) => {
    const { open, errors } = await servedOn('http', FORMATS.own, brokenOnce({ status }));
    const peer = await open();
    peer.call(1, 'echo');
    expect(await peer.take()).toEqual([[null, 500]]);
    expect(errors).toHaveLength(1);
  },
);

const { find } = lengthPrefixed({ size: 4 });

test.each([
  ['find throws', { find: bug }],
  ['find stands still', { find: (_, from) => ({ start: from, end: from, next: from }) }],
  ['find goes back', { find: () => ({ start: -1, end: 2, next: 2 }) }],
  ['find gives a number', { find: () => 4 }],
  ['find gives a fraction', { find: () => ({ start: 0.5, end: 1.5, next: 2 }) }],
  ['find rejects', { find: async () => bug() }],
  ['wrap throws', { find, wrap: bug }],
  ['wrap gives nothing', { find, wrap: () => undefined }],
  ['wrap gives wide numbers', { find, wrap: () => new Float64Array(1) }],
  ['wrap rejects', { find, wrap: async () => bug() }],
])("a framing's %s: that connection ends, and it is logged", async (_, framing) => {
  const { open, errors } = await servedOn('tcp', FORMATS.own, brokenOnce({ framing }));
  const peer = await open();
  peer.call(1, 'echo', 1);
  await peer.closed;
  expect(logOfCauses(errors)).toMatch(/a bug of mine|framing/);
  await expectNextServed(open);
});

test.each([
  ['never finds a frame', () => undefined],
  ['skips without end before a frame', () => ({ start: 1e9, end: 1e9, next: 1e9 })],
  ['skips without end after a frame', (_, from) => ({ start: from, end: from + 1, next: 1e9 })],
])('a framing that %s is held to the limit', async (_, find) => {
  const options = { ...brokenOnce({ framing: { find } }), maxMessageBytes: 100 };
  const { open, logged } = await servedOn('tcp', FORMATS.own, options);
  const peer = await open();
  peer.socket.write('x'.repeat(20_000));
  await peer.closed;
  expect(logged()).toContain('limit of 100 bytes');
});

test.each([
  ['past the limit', { size: 4 }, uint32(2 ** 20), 'larger than the limit'],
  ['of 64 bits', { size: 8 }, Buffer.alloc(8, 0xff), 'larger than the limit'],
  ['shorter than its header', { size: 4, adjust: -4 }, uint32(3), 'shorter than its header'],
])('a length %s is refused from the header alone', async (_, field, header, told) => {
  const options = brokenOnce({ framing: lengthPrefixed(field) });
  const { open, logged } = await servedOn('tcp', FORMATS.own, options);
  const peer = await open();
  peer.socket.write(header);
  await peer.closed;
  expect(logged()).toContain(told);
});

test('a function keeps state for each connection; frames are passed over, refused or kept', async () => {
  const [frames, peers] = [[], []];
  const protocol = (peer) => {
    let count = 0;
    peers.push(peer);
    return {
      decode(frame) {
        frames.push(frame);
        if (`${frame}` === 'skip') return undefined;
        if (`${frame}` === 'bad') return { error: new MessageError('BAD', 'No'), replyTo: count++ };
        return { id: 'echo', payload: `${frame}`, replyTo: count++ };
      },
      reply: ({ value, error }, count) => JSON.stringify([count, value ?? error.code]),
    };
  };
  const { url } = await served('tcp', { protocol });
  for (const peer of [await rawPeer(url), await rawPeer(url)]) {
    peer.send('a\r');
    expect(await peer.next()).toEqual([0, 'a']);
    peer.send('skip\nbad');
    expect(await peer.next()).toEqual([1, 'BAD']);
  }
  expect(frames.join()).toBe('a,skip,bad,a,skip,bad');
  expect(peers).toMatchObject([{ transport: 'tcp', remoteAddress: '127.0.0.1' }, {}]);
});

test('a reply cannot smuggle a frame inside its delimiter', async () => {
  const protocol = {
    framing: lines(),
    decode: () => ({ id: 'echo', payload: '1\n2', replyTo: 0 }),
    reply: ({ value }) => value,
  };
  const { url, errors } = await served('tcp', { protocol });
  const peer = await rawPeer(url);
  peer.send('go');
  await peer.closed;
  expect([peer.received, errors[0].message]).toEqual([[], expect.stringContaining('delimiter')]);
});

test.each([
  ['jsonRpc', 'give { decode, reply }'],
  [{ decode() {} }, 'give { decode, reply }'],
  [{ ...ownProtocol(), framing: lines }, 'give lines()'],
  [{ decode() {}, reply() {}, framming: lines() }, 'did you mean framing'],
  [{ ...ownProtocol(), send: 'yes' }, 'give a function'],
  [{ ...ownProtocol(), contentType: 'a\r\nb: c' }, 'give a media type'],
])('serve refuses the protocol %p', async (protocol, told) => {
  const { front } = await start(CONTROLLERS);
  await expect(serve(front, 'tcp://:0', { protocol })).rejects.toThrow(told);
});

describe('subprotocols', () => {
  const subprotocols = ['v2', 'v1'];
  const old = envelope({ id: 'op', payload: 'd', replyTo: 'seq' });

  test('the server chooses, and its protocol may follow', async () => {
    const protocol = ({ subprotocol }) => (subprotocol === 'v1' ? old : jsonRpc());
    const { url } = await served('ws', { subprotocols, protocol });
    const webSocket = new WebSocket(url, ['v1', 'v2']);
    await once(webSocket, 'open');
    webSocket.terminate();
    expect(webSocket.protocol).toBe('v2');
    for (const offers of [['v1'], ['v2'], undefined]) {
      const client = await connected(url, { subprotocols: offers, protocol });
      expect((await client.dispatch('echo', [1])).unwrap()).toEqual([1]);
    }
    await expect(connected(url, { subprotocols: ['v0'] })).rejects.toThrow('ask for v2 or v1');
  });

  test('are for WebSocket alone', async () => {
    await expect(served('tcp', { subprotocols })).rejects.toThrow('subprotocols');
  });
});

describe('envelope', () => {
  test('reads dotted paths, answers only what has a replyTo, and pushes in the same shape', async () => {
    const protocol = envelope({ id: 'head.op', payload: 'body.d', replyTo: 'head.seq' });
    const peer = await rawPeer((await served('ws', { protocol })).url);
    peer.send('{"head":{"op":"push"},"body":{"d":{"id":7,"payload":"hi"}}}');
    expect(await peer.next()).toEqual({ head: { op: 7 }, body: { d: 'hi' } });
    peer.send('{"head":{"op":100,"seq":0},"body":{"d":{"a":1,"b":2}}}');
    expect(await peer.next()).toEqual({ head: { seq: 0 }, ok: true, value: 3 });
    peer.send('{"head":{"op":"refuse","seq":"a"}}');
    expect(await peer.next()).toEqual({
      head: { seq: 'a' },
      ok: false,
      error: { code: 'OUT_OF_STOCK', message: 'Only 2 left', data: { left: 2 } },
    });
  });

  test('logs a frame that it cannot read or answer, and goes on', async () => {
    const protocol = envelope({ id: 'op', payload: 'd', replyTo: 'seq' });
    const { url, errors } = await served('tcp', { protocol });
    const peer = await rawPeer(url);
    peer.send('{oops\n[]\n{"op":"echo","seq":{}}\n{"seq":4}');
    expect(await peer.next()).toMatchObject({ seq: 4, error: { code: 'INVALID_PAYLOAD' } });
    expect(errors.map(({ message }) => message)).toEqual([expect.stringContaining('valid JSON')]);
    expect((await post((await served('http', { protocol })).url, '{oops')).status).toBe(400);
  });

  test('with the whole object as its payload, no field passes for the id', async () => {
    const protocol = envelope({ id: 'op', payload: '.' });
    const { url, front } = await served('tcp', { protocol });
    const peer = await rawPeer(url);
    peer.send('{"op":"push","id":"news","payload":{"op":"forged","a":1}}');
    expect(await peer.next()).toEqual({ op: 'news', a: 1 });
    const client = await connected(url, { protocol });
    expect(await client.dispatch('echo')).toMatchObject({
      error: { message: expect.stringContaining('use notify') },
    });
    expect(client.notify('hold')).toBe(true);
    await until(async () => (await logOf(front)).length === 1);
    await front.dispatch('release');
  });

  test.each([
    undefined,
    { id: 'op' },
    { id: '.', payload: 'd' },
    { id: 'op', payload: 'op' },
    { id: 'op', payload: 'd', replyTo: 'ok' },
  ])('refuses the fields %j', (fields: any) => expect(() => envelope(fields)).toThrow('envelope'));
});
