import { decode, encode } from '@msgpack/msgpack';
import fc from 'fast-check';
import { MessageError } from 'pigeonhole';
import { messagePack } from 'pigeonhole/msgpack';
import { envelope, jsonRpc, lengthPrefixed, webhook } from 'pigeonhole/server';
import { controllerOf } from '../support/controllers';
import { check } from '../support/seeded';
import { gate, sleep, until } from '../support/waiting';
import { connected, post, rawPeer, request, served } from '../support/wire';

/** A device whose answers carry no number. A frame is a length, a kind and a value. */
async function device(options, members = {}) {
  const [work, connections, answers] = [gate(), [], []];
  const store = ([value, isHeld], { connection }) => {
    connections.push(connection);
    return isHeld ? work.opened.then(() => value) : value % 2 ? sleep(value % 3, value) : value;
  };
  const protocol = {
    framing: lengthPrefixed({ size: 1 }),
    decode: ([, kind, value]) =>
      kind === 0
        ? { error: new MessageError('DAMAGED'), replyTo: true }
        : { id: 'store', payload: kind === 3 ? [[[value]]] : [value, kind === 2], replyTo: true },
    reply: (response) => Buffer.of(response.ok ? response.value : 255),
    ...members,
  };
  const setup = await served('tcp', { protocol, maxDepth: 2, ...options }, [
    controllerOf({ store }),
  ]);
  const { socket, closed } = await rawPeer(setup.url, { isRaw: true });
  socket.on('data', (bytes) => answers.push(...bytes));
  const send = (...frames) => socket.write(Buffer.from(frames.flatMap((frame) => [2, ...frame])));
  return { ...setup, work, connections, answers, send, closed };
}

describe('on an ordered connection', () => {
  test('answers and refusals leave in the order of their frames', async () => {
    const { answers, send } = await device({ ordered: true });
    const frames = fc.array(fc.tuple(fc.constantFrom(0, 1, 1, 3), fc.nat(200)), { maxLength: 12 });
    await check(
      fc.asyncProperty(frames, async (sent) => {
        send(...sent);
        await until(() => answers.length === sent.length);
        expect(answers.splice(0)).toEqual(sent.map(([kind, value]) => (kind === 1 ? value : 255)));
      }),
      50,
    );
  });

  test.each(['close', 'put-out'])('the refusals of a %s do not overtake either', async (ending) => {
    const { answers, send, server, connections, work, closed } = await device({ ordered: true });
    send([2, 10], [1, 20]);
    await until(() => connections.length > 0);
    if (ending === 'close') void server.close();
    else connections[0].close();
    send([1, 30]);
    await sleep(50);
    work.open();
    await closed;
    expect(answers).toEqual([10, ending === 'close' ? 20 : 255, 255]);
  });
});

describe('a buffer that is written over', () => {
  const scratch = Buffer.alloc(1);
  const { find } = lengthPrefixed({ size: 1 });

  test.each([
    ['reply', { reply: ({ value }) => scratch.fill(value) }],
    ["the framing's wrap", { framing: { find, wrap: (frame) => scratch.fill(frame[0]) } }],
    [
      'reply, within a batch',
      {
        decode: ([, , value]) => [
          { id: 'store', payload: [value], replyTo: 1 },
          { id: 'store', payload: [0] },
        ],
        reply: ({ value }) => scratch.fill(value),
        batch: ([reply]) => scratch.fill(reply[0]),
      },
    ],
  ])('by %s is sent as it was', async (_, members) => {
    const { answers, send } = await device({}, members);
    send([1, 10], [1, 20], [1, 30]);
    await until(() => answers.length === 3);
    expect(answers).toEqual([10, 20, 30]);
  });

  test("by the framing's wrap is not the protocol's own", async () => {
    const constant = Buffer.of(1);
    const wrap = (frame) => frame.fill(frame[0] + 1);
    const { answers, send } = await device({}, { reply: () => constant, framing: { find, wrap } });
    send([1, 0], [1, 0]);
    await until(() => answers.length === 2);
    expect(answers).toEqual([2, 2]);
  });
});

describe('an integer past 2^53', () => {
  const BODY =
    '{"op":"keep","seq":1,"order":731552800419377123,"small":7,"ratio":0.12345678901234567}';
  const PROTOCOLS = {
    webhook: (options) => webhook({ id: () => 'keep', ...options }),
    envelope: (options) => envelope({ id: 'op', payload: '.', replyTo: 'seq', ...options }),
  };
  async function keeping(protocol) {
    const kept = [];
    const setup = await served('http', { protocol }, [
      controllerOf({ keep: (each) => kept.push(each) }),
    ]);
    return { ...setup, kept };
  }

  test.each(Object.keys(PROTOCOLS))(
    'is logged by %s, or with exactIntegers read as text',
    async (name) => {
      const [plain, exact] = [
        await keeping(PROTOCOLS[name]({})),
        await keeping(PROTOCOLS[name]({ exactIntegers: true })),
      ];
      for (const { url } of [plain, exact]) await post(url, BODY);
      expect(plain.errors.map(String)).toEqual([expect.stringContaining('exactIntegers')]);
      expect([exact.errors, exact.kept]).toMatchObject([
        [],
        [{ order: '731552800419377123', small: 7, ratio: 0.12345678901234566 }],
      ]);
      expect(() => PROTOCOLS[name]({ exactIntegers: 'no' })).toThrow('true or false');
    },
  );

  test("is logged in JSON-RPC's params, but not in a request's id or a text", async () => {
    const { url, errors } = await keeping(jsonRpc());
    await post(
      url,
      request(0, 'keep', ['731552800419377123']).replace('"id":0', '"id":731552800419377123'),
    );
    expect(errors).toEqual([]);
    await post(url, request(1, 'keep', [0]).replace('[0]', '[731552800419377123]'));
    expect(errors.map(String)).toEqual([expect.stringContaining('"keep" is past 2^53')]);
  });

  test('keeps its digits, and every other value its own, wherever it stands', () => {
    const protocol: any = envelope({ id: 'op', payload: 'd', exactIntegers: true });
    const peer = { transport: 'ws', headers: {} };
    const parts = fc.oneof(
      fc.bigInt({ min: -(2n ** 70n), max: 2n ** 70n }),
      fc.integer(),
      fc.string(),
      fc.stringMatching(/^[\d"\\]{15,24}$/),
    );
    const isLarge = (part) => typeof part === 'bigint' && !Number.isSafeInteger(Number(part));
    check(
      fc.property(fc.array(parts), (all) => {
        const json = all.map((part) => (typeof part === 'bigint' ? part : JSON.stringify(part)));
        const { payload } = protocol.decode(Buffer.from(`{"op":1,"d":[${json}]}`), peer);
        expect(payload).toEqual(
          all.map((part) =>
            isLarge(part) ? String(part) : typeof part === 'bigint' ? Number(part) : part,
          ),
        );
      }),
    );
  });
});

test('MessagePack writes every safe integer as an integer, which our client reads as a number', async () => {
  const protocol: any = messagePack();
  const edges = [2 ** 32 - 1, 2 ** 32, -(2 ** 31), -(2 ** 31) - 1, 2 ** 53 - 1, 1 - 2 ** 53];
  check(
    fc.property(fc.oneof(fc.maxSafeInteger(), fc.constantFrom(...edges)), (value) => {
      const frame = protocol.reply({ ok: true, value }, value);
      expect(decode(frame)).toEqual({ jsonrpc: '2.0', id: value, result: value });
      expect(frame[Buffer.from(frame).indexOf(encode('result')) + 7]).not.toBe(0xcb);
    }),
  );
  const client = await connected((await served('ws', { protocol })).url, { protocol });
  expect((await client.dispatch('echo', [...edges, 2 ** 53, 0.5])).unwrap()).toEqual([
    ...edges,
    2 ** 53,
    0.5,
  ]);
});
