import fc from 'fast-check';
import { CONTROLLERS } from '../fixtures/served';
import { Specification } from '../fixtures/specification';
import { check } from '../support/seeded';
import { linePeer, post, rawPeer, request, served, stdioServer } from '../support/wire';

const result = (id, value) => ({ jsonrpc: '2.0', id, result: value });
const error = (id, code) => ({ jsonrpc: '2.0', id, error: { code, message: expect.any(String) } });
const notification = (method, params = undefined) => request(undefined, method, params);
const batch = (...texts) => `[${texts.join(',')}]`;
const INVALID = error(null, -32600);

/** Section 7 of the specification. `undefined` stands for no reply. */
const EXAMPLES: [string, string, any][] = [
  ['positional parameters', request(1, 'subtract', [42, 23]), result(1, 19)],
  ['the same, swapped', request(2, 'subtract', [23, 42]), result(2, -19)],
  ['named parameters', request(3, 'subtract', { subtrahend: 23, minuend: 42 }), result(3, 19)],
  ['the same, reordered', request(4, 'subtract', { minuend: 42, subtrahend: 23 }), result(4, 19)],
  ['a notification', notification('update', [1, 2, 3, 4, 5]), undefined],
  ['a notification of no method', notification('foobar'), undefined],
  ['a call of no method', request('1', 'foobar'), error('1', -32601)],
  [
    'invalid JSON',
    '{"jsonrpc": "2.0", "method": "foobar, "params": "bar", "baz]',
    error(null, -32700),
  ],
  ['an invalid request', '{"jsonrpc": "2.0", "method": 1, "params": "bar"}', INVALID],
  [
    'a batch of invalid JSON',
    batch(request('1', 'sum', [1, 2, 4]), '{"jsonrpc": "2.0", "method"'),
    error(null, -32700),
  ],
  ['an empty batch', '[]', INVALID],
  ['an invalid batch of one', '[1]', [INVALID]],
  ['an invalid batch', '[1,2,3]', [INVALID, INVALID, INVALID]],
  [
    'a mixed batch',
    batch(
      request('1', 'sum', [1, 2, 4]),
      notification('notify_hello', [7]),
      request('2', 'subtract', [42, 23]),
      '{"foo": "boo"}',
      request('5', 'foo.get', { name: 'myself' }),
      request('9', 'get_data'),
    ),
    [result('1', 7), result('2', 19), INVALID, error('5', -32601), result('9', ['hello', 5])],
  ],
  [
    'a batch of notifications',
    batch(notification('notify_sum', [1, 2, 4]), notification('notify_hello', [7])),
    undefined,
  ],
];

/** Resolves to a function that sends one text and gives its reply, if there is one. */
async function exchangeOver(protocol) {
  let peer;
  if (protocol === 'stdio') {
    const { child } = stdioServer();
    peer = linePeer(child.stdout, child.stdin);
  } else {
    const { url } = await served(protocol, {}, [...CONTROLLERS, Specification]);
    if (protocol === 'http') return async (text) => (await post(url, text)).body || undefined;
    peer = await rawPeer(url);
  }
  return async (text) => {
    peer.send(text);
    peer.send(request('after', 'echo'));
    const reply = await peer.next();
    if (reply.id === 'after') return undefined;
    expect((await peer.next()).id).toBe('after');
    return reply;
  };
}

describe.each(['ws', 'tcp', 'http', 'stdio'])('over %s', (protocol) => {
  test('each example of the specification', async () => {
    const exchange = await exchangeOver(protocol);
    for (const [name, text, reply] of EXAMPLES) {
      expect({ name, reply: await exchange(text) }).toMatchObject({ name, reply });
    }
  });

  test('our codes have their numbers, and nothing of the inside gets out', async () => {
    const exchange = await exchangeOver(protocol);
    expect(await exchange(request(null, 'echo'))).toEqual(result(null, null));
    expect(await exchange(request(1, '100', { a: 1, b: 2 }))).toEqual(result(1, 3));
    expect((await exchange(request(1, '100', {}))).error).toMatchObject({
      code: -32602,
      data: { code: 'INVALID_PAYLOAD', data: { issues: [{ path: ['a'] }, { path: ['b'] }] } },
    });
    expect((await exchange(request(1, 'refuse'))).error).toEqual({
      code: -32000,
      message: 'Only 2 left',
      data: { code: 'OUT_OF_STOCK', data: { left: 2 } },
    });
    const internal = { code: -32603, message: 'Internal error', data: { code: 'INTERNAL' } };
    const replies = await exchange(
      batch(request(1, 'crash'), request(2, 'bigint'), request(3, 'echo', [])),
    );
    expect(replies.map((each) => each.error ?? each.result)).toEqual([internal, internal, []]);
    expect(await exchange(Buffer.from([0x22, 0xe9, 0x22]))).toMatchObject({
      error: { code: -32700, message: 'The message is not valid UTF-8' },
    });
  });
});

test('the extension methods carry meta, events and any payload', async () => {
  const exchange = await exchangeOver('tcp');
  const call = (method, params) => exchange(request(1, method, params));
  expect((await call('rpc.dispatch', { id: 'echo', payload: 5 })).result).toBe(5);
  expect((await call('rpc.dispatch', { id: 'context', meta: { a: 'b' } })).result.meta).toEqual({
    a: 'b',
  });
  expect(await call('rpc.dispatch', { id: 'context', meta: { a: 1 } })).toMatchObject(
    error(1, -32600),
  );
  expect(await call('rpc.discover', undefined)).toMatchObject(error(1, -32601));
  const { url } = await served('http');
  const event = request(1, 'rpc.publish', { id: 'noted', payload: 'x' });
  expect((await post(url, event)).body.result).toEqual([{ ok: true, value: 1 }]);
});

test('whatever the envelope holds, a reply is well-formed and the connection goes on', async () => {
  const exchange = await exchangeOver('tcp');
  const anyOr = (...likely) => fc.oneof(fc.constantFrom(...likely), fc.jsonValue({ maxDepth: 2 }));
  const envelope = fc.record(
    {
      jsonrpc: anyOr('2.0'),
      id: anyOr(1, 'a', null, 2 ** 60),
      method: anyOr('echo', '100', 'rpc.dispatch', '$/cancelRequest', '__proto__', ''),
      params: anyOr({ id: 'echo' }, { id: 1, meta: [] }),
    },
    { requiredKeys: [] },
  );
  const json = fc
    .oneof(envelope, fc.array(envelope, { maxLength: 3 }))
    .map((each) => JSON.stringify(each));
  const damaged = fc
    .tuple(json, fc.nat(), fc.string())
    .map(([text, at, extra]) => `[${text.slice(0, at % text.length)}${extra}`);
  await check(
    fc.asyncProperty(fc.oneof(json, json, damaged), async (text) => {
      const answer = await exchange(text);
      for (const reply of [answer ?? []].flat()) {
        expect(['id,jsonrpc,result', 'error,id,jsonrpc']).toContain(
          Object.keys(reply).sort().join(),
        );
        expect(reply.error?.code).not.toBe(-32603);
      }
      if (answer !== undefined) return;
      for (const each of [JSON.parse(text)].flat()) expect(each).not.toHaveProperty('id');
    }),
  );
});
