import fc from 'fast-check';
import { MessageId, MessageListener, MessageType } from 'pigeonhole';
import { connectNats, serveNats } from 'pigeonhole/nats';
import { CONTROLLERS, logOf } from '../fixtures/served';
import { codeOf, start } from '../support/front';
import { describeNats, startBroker } from '../support/nats';
import { check } from '../support/seeded';
import { gate, until } from '../support/waiting';

function handling(id, handle) {
  @MessageType
  class Handler {
    @MessageId(id)
    handle(...message) {
      return handle(...message);
    }
  }
  return Handler;
}

function listening(hear) {
  @MessageType
  class Listener {
    @MessageListener('news')
    hear(payload) {
      return hear(payload);
    }
  }
  return Listener;
}

describeNats('on NATS', () => {
  test('workers with different controllers share a prefix, and each call runs once', async () => {
    const broker = await startBroker();
    const ran = [];
    const worker = (id, name, prefix = 'shop.eu') =>
      broker.worker([handling(id, () => ran.push(name))], { prefix });
    await Promise.all([worker(1, 'a'), worker(1, 'b'), worker(2, 'c'), worker(1, 'x', 'shop')]);
    const client = await broker.client({ prefix: 'shop.eu' });
    await client.dispatchAll([...Array(60).fill({ id: 1 }), { id: 2 }]);
    expect([ran.length, [...new Set(ran)].sort()]).toEqual([61, ['a', 'b', 'c']]);
  });

  test('an event reaches one worker of each service, and every worker that asks for all', async () => {
    const broker = await startBroker();
    const heard = { mail: [], search: [], cache: [], unnamed: [] };
    const options = {
      mail: { service: 'mail' },
      search: { service: 'search and *' },
      cache: { broadcast: ['news'] },
      unnamed: {},
    };
    const workers = [];
    for (const name of [...Object.keys(heard), ...Object.keys(heard)]) {
      workers.push(
        await broker.worker([listening((each) => heard[name].push(each))], options[name]),
      );
    }
    const client = await broker.client();
    for (let count = 0; count < 20; count++) await client.publish('news', count);
    for (const { worker } of workers) await worker.close();
    expect(Object.values(heard).map(({ length }) => length)).toEqual([20, 20, 40, 20]);
  });

  test('subscriptions follow mount and unmount, and no worker is UNAVAILABLE, not a timeout', async () => {
    const broker = await startBroker();
    const [{ front }, client] = [await broker.worker([]), await broker.client({ timeout: 1e9 })];
    const codes = [codeOf(await client.dispatch(1))];
    await front.mount('extra', [handling(1, () => 'first')]);
    codes.push(codeOf(await client.dispatch(1)));
    await front.unmount('extra');
    codes.push(codeOf(await client.dispatch(1)));
    expect(codes).toEqual(['UNAVAILABLE', 'OK', 'UNAVAILABLE']);
  });

  test('any id has one safe subject of its own', async () => {
    const broker = await startBroker();
    const [{ front }, client, spy] = [
      await broker.worker([]),
      await broker.client(),
      await broker.bare(),
    ];
    const subjects = [];
    spy.subscribe('pigeonhole.call.>', { callback: (_, { subject }) => subjects.push(subject) });
    await spy.flush();
    const unit = fc.constantFrom(...'.*> \t\r\n~2eu_Aaé🐦\0', '\ud800', '\ufffd', 'x'.repeat(2000));
    const sent = [];
    await check(
      fc.asyncProperty(
        fc.uniqueArray(fc.string({ unit, minLength: 1, maxLength: 4 })),
        async (ids) => {
          await front.mount(
            'odd',
            ids.map((id) => handling(id, () => id)),
          );
          for (const id of ids) expect((await client.dispatch(id)).unwrap()).toBe(id);
          sent.push(...ids);
        },
      ),
      60,
    );
    await until(() => subjects.length === sent.length);
    expect(subjects.filter((each) => !/^pigeonhole\.call\.[\w~-]{1,200}$/.test(each))).toEqual([]);
    expect(new Set(subjects).size).toBe(new Set(sent).size);
  });

  test('any bytes in a request get an answer, and the subject alone names the handler', async () => {
    const broker = await startBroker();
    const [{ errors }, bare] = [await broker.worker(CONTROLLERS), await broker.bare()];
    const ask = async (body): Promise<any> =>
      (await bare.request('pigeonhole.call.echo', body, { timeout: 30_000 })).json();
    expect(await ask('{"v":1,"id":"crash","payload":5}')).toEqual({ ok: true, value: 5 });
    const envelope = fc.record(
      { v: fc.constantFrom(1, 2, '1'), id: fc.jsonValue(), meta: fc.jsonValue() },
      { requiredKeys: [] },
    );
    await check(
      fc.asyncProperty(
        fc.oneof(
          fc.uint8Array(),
          envelope.map((each) => JSON.stringify(each)),
        ),
        async (body) => {
          expect(['INVALID_PAYLOAD', undefined]).toContain((await ask(body)).error?.code);
        },
      ),
    );
    expect(errors).toEqual([]);
  });

  test("the limit of size is the broker's own", async () => {
    const broker = await startBroker({ config: 'max_payload: 2000' });
    await broker.worker(CONTROLLERS);
    const client = await broker.client({ timeout: 1e9 });
    const large = 'x'.repeat(2000);
    const responses = [
      await client.dispatch('echo', large),
      await client.dispatch('repeat', [2000]),
      ...(await client.publish('noted', large)),
      await client.dispatch('repeat', [1900]),
    ];
    expect(responses.map(codeOf)).toEqual(['TOO_LARGE', 'TOO_LARGE', 'TOO_LARGE', 'OK']);
  });

  test('a worker at its limit answers OVERLOADED', async () => {
    const broker = await startBroker();
    const { front } = await broker.worker(CONTROLLERS, { maxInFlight: 2 });
    const client = await broker.client();
    const held = [client.dispatch('hold'), client.dispatch('hold')];
    expect(codeOf(await client.dispatch('echo'))).toBe('OVERLOADED');
    await front.dispatch('release');
    expect((await Promise.all(held)).map(codeOf)).toEqual(['OK', 'OK']);
    expect(codeOf(await client.dispatch('echo'))).toBe('OK');
  });

  test('workers and clients outlive a restart of the broker, and tell of it', async () => {
    const broker = await startBroker();
    const [workers, clients] = [[], []];
    const { front, worker } = await broker.worker(CONTROLLERS, {
      onStatus: (each) => workers.push(each),
    });
    const client = await broker.client({ onStatus: (each) => clients.push(each) });
    const held = client.dispatch('hold');
    await until(async () => (await logOf(front)).length > 0);
    await broker.stop('SIGKILL');
    expect([codeOf(await held), codeOf(await client.dispatch('hold'))]).toEqual([
      'UNAVAILABLE',
      'UNAVAILABLE',
    ]);
    await broker.startAgain();
    await until(async () => (await client.dispatch('release')).ok);
    await Promise.all([worker.close(), client.close()]);
    expect(await logOf(front)).toEqual(['held']);
    for (const seen of [workers, clients]) {
      expect(seen).toEqual(['connected', 'reconnecting', 'connected', 'closed']);
    }
  });

  test('close drains, and leaves open a connection that was given', async () => {
    const broker = await startBroker();
    const connection = await broker.bare();
    const { front } = await start(CONTROLLERS);
    const [worker, client] = [
      await serveNats(front, { connection }),
      await connectNats({ connection }),
    ];
    const held = client.dispatch('hold');
    await until(async () => (await logOf(front)).length > 0);
    const closing = worker.close();
    await until(async () => codeOf(await client.dispatch('echo')) === 'UNAVAILABLE');
    await front.dispatch('release');
    expect((await held).unwrap()).toBe('released');
    await Promise.all([closing, client.close()]);
    expect(connection.isClosed()).toBe(false);
  });

  test("NATS's own options pass through, and what is wrong is named", async () => {
    const broker = await startBroker({
      config: 'authorization { token: "sesame" }',
      jetStream: false,
    });
    await broker.worker(CONTROLLERS, { token: 'sesame' });
    expect(codeOf(await (await broker.client({ token: 'sesame' })).dispatch('echo'))).toBe('OK');
    await expect(broker.client({ token: 'wrong' })).rejects.toThrow('Authorization Violation');
    await expect(broker.client({ token: 'sesame', durable: true })).rejects.toThrow('-js');
    await expect(broker.client({ prefix: 'a.*' })).rejects.toThrow('cannot start a subject');
  });

  test('a burst of events waits for room, in order, and only an endless one is dropped', async () => {
    const broker = await startBroker();
    const heard = [];
    let work = Promise.resolve();
    const listener = listening((each) => (heard.push(each), work));
    const { errors } = await broker.worker([listener], { maxInFlight: 4 });
    const client = await broker.client();
    const numbers = [...Array(3000).keys()];
    await Promise.all(numbers.map((each) => client.publish('news', each)));
    await until(() => heard.length === numbers.length);
    expect([heard, errors]).toEqual([numbers, []]);

    const stuck = gate();
    work = stuck.opened;
    for (let count = 0; count < 21; count++) await client.publish('news', 'x'.repeat(1_000_000));
    await until(() => errors.length > 0);
    stuck.open();
    await until(() => heard.length === numbers.length + 20);
    expect(errors.map(String)).toEqual([expect.stringContaining('was dropped')]);
  });

  test('a cancelled handler that runs on keeps its place in maxInFlight', async () => {
    const broker = await startBroker();
    const [work, signals] = [gate(), []];
    const deaf = handling(1, (_, { signal }) => (signals.push(signal), work.opened));
    await broker.worker([deaf], { maxInFlight: 1 });
    const [client, caller] = [await broker.client(), new AbortController()];
    void client.dispatch(1, undefined, { signal: caller.signal });
    await until(() => signals.length > 0);
    caller.abort();
    await until(() => signals[0].aborted);
    expect(codeOf(await client.dispatch(1))).toBe('OVERLOADED');
    work.open();
    expect(codeOf(await client.dispatch(1))).toBe('OK');
  });
});
