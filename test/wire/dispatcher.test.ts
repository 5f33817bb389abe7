import { MessageError } from 'pigeonhole';
import { Add, CONTROLLERS, ODD_IDS, Weigh } from '../fixtures/served';
import { codeOf, start } from '../support/front';
import { describeNats, startBroker } from '../support/nats';
import { until } from '../support/waiting';
import { connected, served, stdioServer } from '../support/wire';

// One set of cases for every Dispatcher, wherever its handlers run.

function cases(open) {
  let dispatcher;
  beforeEach(async () => {
    dispatcher = await open();
  });
  const valueOf = async (...message) => (await dispatcher.dispatch(...message)).unwrap();
  const errorOf = async (...message) => (await dispatcher.dispatch(...message)).error;
  const logged = (entry) => until(async () => (await valueOf('log')).includes(entry));

  test('a definition, a number and its text reach one handler', async () => {
    for (const id of [Add, 100, '100']) expect(await valueOf(id, { a: 1, b: 2 })).toBe(3);
  });

  test('any valid id arrives as it is, and any other is unknown', async () => {
    for (const id of ODD_IDS) expect((await valueOf(id)).id).toBe(id);
    for (const id of ['', 1.5, undefined, {}]) {
      expect((await errorOf(id)).code).toBe('UNKNOWN_MESSAGE');
    }
  });

  test('any JSON value is a payload and a result', async () => {
    for (const value of [null, false, 0, '', 'a\n"é🐦\ud800', [], [[1]], {}, { id: 1, meta: 2 }]) {
      expect(await valueOf('echo', value)).toEqual(value);
    }
    expect((await valueOf('context')).isAbsent).toBe(true);
    expect((await valueOf('context', null)).isAbsent).toBe(false);
  });

  test('meta is just text', async () => {
    const meta = { 'Odd key:\r\n': ' é\r\nx: y ', '': '' };
    expect((await valueOf('context', undefined, { meta })).meta).toEqual(meta);
    expect((await valueOf('context')).meta).toEqual({});
  });

  test('a visitor meets the kind', async () => {
    const visitor = { light: () => 0, heavy: ({ over }) => over, failure: () => -1 };
    expect((await dispatcher.dispatch(Weigh, 25)).accept(visitor)).toBe(5);
    expect((await dispatcher.dispatch(Weigh, 5)).accept(visitor)).toBe(0);
  });

  test('a refusal arrives as it is, a bad payload with its issues, a crash as INTERNAL', async () => {
    const refusal = await errorOf('refuse');
    expect(refusal).toBeInstanceOf(MessageError);
    expect(refusal.toJSON()).toEqual({
      code: 'OUT_OF_STOCK',
      message: 'Only 2 left',
      data: { left: 2 },
    });
    expect(await errorOf(Add, { a: 1 })).toMatchObject({
      code: 'INVALID_PAYLOAD',
      data: { issues: [{ path: ['b'], message: expect.any(String) }] },
    });
    expect(JSON.stringify(await errorOf('crash'))).toBe(
      '{"code":"INTERNAL","message":"Internal error"}',
    );
  });

  test('dispatchAll answers in order, and a failure stops no other', async () => {
    const messages = Array.from({ length: 100 }, (_, payload) => ({
      id: payload === 3 ? 'refuse' : 'echo',
      payload,
    }));
    const responses = await dispatcher.dispatchAll(messages, { concurrency: 20 });
    expect(responses.map((each) => (each.ok ? each.value : 3))).toEqual([...messages.keys()]);
    expect(responses.filter((each) => !each.ok)).toHaveLength(1);
  });

  test('publish runs the listeners, and none is no error', async () => {
    const responses = await dispatcher.publish('noted', 'coo', { meta: { mark: '!' } });
    expect(responses.filter((each) => !each.ok)).toEqual([]);
    await logged('coo!');
    expect(await dispatcher.publish('unheard')).toEqual([]);
  });

  test("an abort answers CANCELLED and aborts the handler's signal", async () => {
    const caller = new AbortController();
    const answer = errorOf('hold', undefined, { signal: caller.signal });
    await logged('held');
    caller.abort();
    expect((await answer).code).toBe('CANCELLED');
    await logged('aborted');
    expect((await errorOf('echo', 1, { signal: caller.signal })).code).toBe('CANCELLED');
  });

  test('close waits for what runs and refuses what is new', async () => {
    const held = dispatcher.dispatch('hold');
    await logged('held');
    void dispatcher.dispatch('release');
    const closing = dispatcher.close();
    expect(codeOf(await dispatcher.dispatch('echo'))).toBe('UNAVAILABLE');
    await closing;
    expect((await held).unwrap()).toBe('released');
  });
}

/** What a wire adds: JSON, and a limit of size. */
function wireCases(open) {
  cases(open);

  test('what JSON cannot hold, or what is too large, fails that message alone', async () => {
    const client = await open();
    const messages = [
      { id: 'bigint' },
      { id: 'echo', payload: 1n },
      { id: 'echo', payload: 'x'.repeat(2 ** 20) },
      { id: 'repeat', payload: [2 ** 20] },
      { id: 'echo', payload: JSON.parse('['.repeat(65) + ']'.repeat(65)) },
      { id: 'echo', payload: JSON.parse('['.repeat(64) + ']'.repeat(64)) },
      { id: 'repeat', payload: [1_000_000] },
    ];
    expect((await client.dispatchAll(messages)).map(codeOf)).toEqual([
      'INTERNAL',
      'INVALID_PAYLOAD',
      'TOO_LARGE',
      'TOO_LARGE',
      'TOO_LARGE',
      'OK',
      'OK',
    ]);
    expect((await client.dispatch('echo')).unwrap()).toBe(null);
  });
}

describe('in process', () => cases(async () => (await start(CONTROLLERS)).front));

describe.each(['ws', 'tcp', 'http'])('over %s', (protocol) =>
  wireCases(async () => connected((await served(protocol)).url)),
);

describe('over stdio', () => wireCases(() => connected('stdio', { child: stdioServer().child })));

describeNats('over NATS', () =>
  wireCases(async () => {
    const broker = await startBroker({ jetStream: false });
    await broker.worker(CONTROLLERS);
    return broker.client();
  }),
);
