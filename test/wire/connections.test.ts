import { join } from 'node:path';
import { Connected, Disconnected, failure, Internal, MessageId } from 'pigeonhole';
import { MessageListener, MessageType, RateLimit, success } from 'pigeonhole';
import { serve } from 'pigeonhole/server';
import { controllerOf } from '../support/controllers';
import { codeOf, defer, start } from '../support/front';
import { numbersTo } from '../support/nats';
import { launch, ROOT } from '../support/project';
import { valuesOf } from '../support/streams';
import { aborted, gate, sleep, until } from '../support/waiting';
import { connected, post, rawPeer, request, served } from '../support/wire';

const CLIENTS_HANDLERS = {
  double: (number) => number * 2,
  async *letters() {
    yield* 'ab';
  },
  refuse: () => failure('NO', 'Not now'),
  crash: () => Promise.reject(new Error('secret')),
};

async function clientsFront(more = {}, listeners = []) {
  return (await start([controllerOf({ ...CLIENTS_HANDLERS, ...more }, listeners)])).front;
}

/** A server that keeps each connection, and the reason of each end. */
async function watched(way, options = {}, handlers = {}) {
  const [connections, reasons] = [[], []];
  const controller = controllerOf(handlers, [
    [Connected, (_, { connection }) => void connections.push(connection)],
    [Disconnected, ({ reason }) => void reasons.push(reason)],
  ]);
  const first = async () => (await until(() => connections.length > 0), connections[0]);
  return { ...(await served(way, options, [controller])), connections, reasons, first };
}

describe.each(['ws', 'tcp'])('over %s', (way) => {
  test("the server calls its client's controllers, and gets a response whatever happens", async () => {
    const [{ url, first }, signals] = [await watched(way), []];
    const hang = (_, { signal }) => (signals.push(signal), aborted(signal));
    const client = await connected(url, { front: await clientsFront({ hang }) });
    const connection = await first();
    expect((await connection.dispatch('double', 21)).unwrap()).toBe(42);
    const failures = await Promise.all(
      ['refuse', 'crash', 'absent'].map((id) => connection.dispatch(id)),
    );
    expect(failures.map(codeOf)).toEqual(['NO', 'INTERNAL', 'UNKNOWN_MESSAGE']);
    expect(failures[1].error.message).toBe('Internal error');
    expect(codeOf(await connection.dispatch('double', 1n))).toBe('INVALID_PAYLOAD');

    const controller = new AbortController();
    const calls = [{ timeout: 20 }, { signal: controller.signal }, {}].map((options) =>
      connection.dispatch('hang', undefined, options),
    );
    await until(() => signals.length === 3);
    controller.abort();
    await until(() => signals[0].aborted && signals[1].aborted);
    await client.close({ timeout: 0 });
    const [late, cancelled, cut] = (await Promise.all(calls)).map(codeOf);
    expect([late, cancelled, cut]).toEqual(['TIMEOUT', 'CANCELLED', 'CANCELLED']);
    await until(async () => codeOf(await connection.dispatch('double', 1)) === 'UNAVAILABLE');
    expect(connection.notify('late')).toBe(false);
  });

  test('a client without controllers answers UNKNOWN_MESSAGE, and a drop UNAVAILABLE', async () => {
    const { url, connections } = await watched(way);
    await connected(url);
    const peer = await rawPeer(url);
    await until(() => connections.length === 2);
    expect(connections[0].id).not.toBe(connections[1].id);
    expect(codeOf(await connections[0].dispatch('double', 1))).toBe('UNKNOWN_MESSAGE');
    const calling = connections[1].dispatch('double', [1]);
    expect(await peer.next()).toEqual({ jsonrpc: '2.0', id: 1, method: 'double', params: [1] });
    peer.socket.destroy();
    expect(codeOf(await calling)).toBe('UNAVAILABLE');
  });

  test.each([{ maxInFlight: 1 }, { ordered: true }])(
    'with %p a handler that waits for its client gets the answer, past other messages',
    async (options) => {
      const ask = ([number], { connection }) => connection.dispatch('double', number);
      const { url } = await watched(way, options, { ask });
      const client = await connected(url, { front: await clientsFront() });
      // Together they are more than a server reads ahead when it expects nothing.
      const calls = numbersTo(20).map((each) => client.dispatch('ask', [each, 'x'.repeat(50_000)]));
      const answers = (await Promise.all(calls)).map((each) => each.unwrap());
      expect(answers).toEqual(numbersTo(20).map((each) => each * 2));
    },
  );

  test('ordered refuses the calls that wait, once they are too many to read an answer past', async () => {
    const ask = (_, { connection }) => connection.dispatch('double', 1);
    const { url } = await watched(way, { ordered: true, maxUnsentBytes: 300_000 }, { ask });
    const peer = await rawPeer(url);
    peer.send(request('first', 'ask'));
    const { id } = await peer.next();
    peer.send(request('second', 'ask', ['x'.repeat(400_000)]));
    expect(await peer.next()).toMatchObject({
      id: 'second',
      error: { data: { code: 'OVERLOADED' } },
    });
    peer.send(JSON.stringify({ jsonrpc: '2.0', id, result: 2 }));
    expect(await peer.next()).toMatchObject({ id: 'first', result: 2 });
  });

  test('close ends the streams that are read from the client', async () => {
    async function* endless(_, { signal }) {
      yield await aborted(signal);
    }
    const read = (_, { connection }) => {
      const reading = valuesOf(connection.stream('endless'));
      connection.close();
      return reading;
    };
    const { url } = await watched(way, {}, { read });
    const client = await connected(url, { front: await clientsFront({ endless }) });
    expect((await client.dispatch('read')).unwrap()).toEqual(['CANCELLED']);
  });

  test("a client's close waits for its own handlers, streams and Disconnected", async () => {
    const [{ url, first }, held, log] = [await watched(way), gate(), []];
    async function* late() {
      log.push('begun');
      yield await held.opened;
    }
    const front = await clientsFront({ late }, [[Disconnected, () => log.push('out')]]);
    const client = await connected(url, { front });
    const reading = valuesOf((await first()).stream('late'));
    await until(() => log.length > 0);
    const closing = client.close();
    await until(() => client.status === 'closed');
    held.open('item');
    await closing;
    expect(log).toEqual(['begun', 'out']);
    expect(await reading).toEqual(['item']);
  });

  test("a client's handler can await that close", async () => {
    @MessageType
    class Quitter {
      @MessageId('quit')
      async quit() {
        await client.close();
        return 'gone';
      }
    }
    const { url, first } = await watched(way);
    const client = await connected(url, { front: (await start([Quitter])).front });
    expect((await (await first()).dispatch('quit')).unwrap()).toBe('gone');
  });

  test('ordered runs messages one at a time, and cancellations and pings pass them', async () => {
    const [log, held] = [[], gate()];
    const step = async ([name]) => {
      log.push(`${name}(`);
      await (name === 'a' ? held.opened : sleep(0));
      log.push(')');
    };
    const { url } = await watched(way, { ordered: true }, { step });
    const peer = await rawPeer(url);
    peer.send(request(1, 'step', ['a']));
    peer.send(request(undefined, 'step', ['b']));
    peer.send(`[${request(2, 'step', ['c'])},${request(3, 'step', ['d'])}]`);
    peer.send(request(4, 'step', ['e']));
    peer.send(request(undefined, '$/cancelRequest', { id: 4 }));
    peer.send(request(5, 'rpc.ping'));
    expect([await peer.next(), await peer.next()]).toMatchObject([
      { id: 4, error: { code: -32800 } },
      { id: 5, result: null },
    ]);
    held.open();
    await until(() => peer.received.length === 2);
    expect(log.join('')).toBe('a()b()c()d()');
  });

  test('Connected ends before the first message, and its pushes reach a listener added after connect', async () => {
    const [log, held] = [[], gate()];
    const enter = async (_, { connection, session }) => {
      connection.notify('welcome', session.user);
      log.push((await connection.dispatch('double', 1)).unwrap());
      await held.opened;
      log.push('entered');
    };
    const controller = controllerOf({ first: () => log.push('first') }, [[Connected, enter]]);
    const { url } = await served(way, { authenticate: () => ({ user: 'ada' }) }, [controller]);
    const client = await connected(url, { front: await clientsFront() });
    const pushes = [];
    client.on('welcome', (user) => pushes.push(user));
    const answer = client.dispatch('first');
    await until(() => log.length > 0);
    held.open();
    await answer;
    expect([log, pushes]).toEqual([[2, 'entered', 'first'], ['ada']]);
  });

  test("Disconnected comes once, after the last notification, while rooms and the session's controller stand", async () => {
    const log = [];
    @MessageType({ scope: 'session' })
    class Guest {
      name;
      @MessageId('name')
      async rename(name, { connection }) {
        connection.join('hall');
        await sleep(10);
        this.name = name;
      }
      @MessageListener(Disconnected)
      async leave({ reason }, { connection, rooms, session }) {
        await sleep(0);
        const members = await rooms.members('hall');
        log.push([
          this.name,
          typeof reason,
          [...connection.rooms],
          members.length,
          session.signal.aborted,
        ]);
      }
      [Symbol.dispose ?? Symbol.for('Symbol.dispose')]() {
        log.push('disposed');
      }
    }
    const { url, front } = await served(way, {}, [Guest]);
    const client = await connected(url);
    client.notify('name', 'ada');
    await client.close();
    await until(() => log.includes('disposed'));
    expect(log).toEqual([['ada', 'string', ['hall'], 1, true], 'disposed']);
    expect(await front.rooms.members('hall')).toEqual([]);
  });

  test.each(['server', 'front'])("the %s's close waits for Disconnected", async (closer) => {
    const setup = await watched(way);
    await connected(setup.url, { reconnect: false });
    await setup.first();
    await setup[closer].close();
    expect(setup.reasons).toEqual(['The server is closing']);
  });

  test('close sends what is owed, and the client learns why and stays away', async () => {
    const [held, statuses, pushes] = [gate(), [], []];
    const reason = `Spam: ${'é'.repeat(200)}`;
    const { url, reasons, connections } = await watched(
      way,
      {},
      {
        slow: () => held.opened,
        async *endless(_, { signal }) {
          yield await aborted(signal);
        },
        out(_, { connection }) {
          connection.notify('warning', 'last');
          connection.close(reason);
          return 'owed';
        },
      },
    );
    const onStatus = (status, why) => statuses.push([status, why?.message]);
    const client = await connected(url, { onStatus, reconnect: { delay: 1 } });
    client.on('warning', (text) => pushes.push(text));
    const [slow, items] = [client.dispatch('slow'), valuesOf(client.stream('endless'))];
    expect((await client.dispatch('out')).unwrap()).toBe('owed');
    expect((await client.dispatch('slow')).error.message).toBe(reason);
    held.open('late');
    expect([(await slow).unwrap(), await items]).toEqual(['late', ['CANCELLED']]);
    await until(() => client.status === 'closed' && reasons.length > 0);
    expect(statuses).toEqual([
      ['connected', undefined],
      ['closed', reason],
    ]);
    expect([pushes, reasons, connections.length]).toEqual([['last'], [reason], 1]);
    expect((await client.dispatch('slow')).error.message).toContain(reason);
  });

  test('a listener of Connected can put the client out before any message runs', async () => {
    const [run, told] = [jest.fn(), []];
    const turnAway = async (_, { connection }) => (await sleep(5), connection.close('Full'));
    const { url } = await served(way, {}, [controllerOf({ run }, [[Connected, turnAway]])]);
    const client = await connected(url, { onStatus: (_, why) => told.push(why?.message) });
    expect((await client.dispatch('run')).error.message).toContain('Full');
    await until(() => client.status === 'closed');
    expect([told, run.mock.calls]).toEqual([[undefined, 'Full'], []]);
  });

  test("a client's own controllers hear of each connection, and take pushes", async () => {
    const [{ url, first, reasons }, log] = [await watched(way), []];
    const news = (text, { connection }) => (log.push(text), connection.close('Enough'));
    const front = await clientsFront({ news }, [
      [Connected, () => log.push('in')],
      [Disconnected, ({ reason }) => log.push(reason)],
    ]);
    const client = await connected(url, { front });
    (await first()).notify('news', 'hot');
    await until(() => log.length === 3 && reasons.length === 1);
    expect([log, reasons, client.status]).toEqual([['in', 'hot', 'Enough'], ['Enough'], 'closed']);
  });

  test('@RateLimit counts for each connection, and says when to try again', async () => {
    @MessageType
    class Limited {
      @MessageId('say')
      @RateLimit({ limit: 1, per: 600_000 })
      say() {}
    }
    const { url } = await served(way, {}, [Limited]);
    const [ada, bob] = [await connected(url), await connected(url)];
    const responses = [
      await ada.dispatch('say'),
      await bob.dispatch('say'),
      await ada.dispatch('say'),
    ];
    expect(responses.map(codeOf)).toEqual(['OK', 'OK', 'OVERLOADED']);
    expect((responses[2] as any).error.data.retryAfter).toBeGreaterThan(0);
  });
});

describe('on stdio', () => {
  const serving = (...parameters) =>
    launch(process.execPath, [join(ROOT, 'test/fixtures/duplex-server.cjs'), ...parameters]);

  test('there are events, rooms, calls and streams to the client, and a goodbye', async () => {
    const [{ child, output, ended }, seen] = [serving(), []];
    const onStatus = (_, why) => why && seen.push(why.message);
    const client = await connected('stdio', { child, front: await clientsFront(), onStatus });
    client.on('welcome', (text) => seen.push(text));
    expect((await client.dispatch('ask', 4)).unwrap()).toEqual([8, ['a', 'b']]);
    expect(codeOf(await client.dispatch('out', 'Time is up'))).toBe('OK');
    expect([await ended, output.stderr]).toEqual([0, 'left hall: Time is up\n']);
    await until(() => client.status === 'closed');
    expect(seen).toEqual(['in', 'Time is up']);
  });

  test('a refusal says why', async () => {
    const client = await connected('stdio', { child: serving('Not you').child });
    expect(await client.dispatch('ask')).toMatchObject({
      error: { code: 'BANNED', message: expect.stringContaining('Not you') },
    });
  });
});

test('HTTP has no connection, and no events of one', async () => {
  const has = (_, { connection }) => connection !== undefined;
  const { url, connections, reasons, server } = await watched('http', {}, { has });
  expect((await (await connected(url)).dispatch('has')).unwrap()).toBe(false);
  await server.close();
  expect([connections, reasons]).toEqual([[], []]);
  await expect(connected(url, { front: await clientsFront() })).rejects.toThrow('connect by ws://');
});

describe.each(['ws', 'tcp'])("a user's protocol over %s", (way) => {
  // "number id JSON", where the id "=" is an answer, and the number "-" wants none.
  const oneWay = {
    decode(frame) {
      const [, number, id, json] = /^(\S+) (\S+) (.*)$/.exec(String(frame));
      const payload = JSON.parse(json);
      if (id === '=') return { callId: number, response: success(payload) };
      return { id, payload, replyTo: number === '-' ? undefined : number };
    },
    reply: (response, number) =>
      `${number} = ${JSON.stringify(response.value ?? codeOf(response))}`,
  };
  const send = ({ id, payload, callId }) => `${callId ?? '-'} ${id} ${JSON.stringify(payload)}`;

  test('with send has calls both ways, pushes and rooms, and refuses a stream', async () => {
    const [protocol, pushes] = [{ ...oneWay, send }, []];
    const ask = (number, { connection }) => connection.dispatch('double', number);
    const { url, front, first, reasons } = await watched(way, { protocol, ordered: true }, { ask });
    const client = await connected(url, {
      protocol,
      front: await clientsFront(),
      reconnect: false,
    });
    client.on('news', (text) => pushes.push(text));
    const connection = await first();
    connection.join('hall');
    connection.notify('news', 'one');
    front.rooms.notify('hall', 'news', 'all');
    expect((await client.dispatch('ask', 2)).unwrap()).toBe(4);
    expect(await front.rooms.dispatch('hall', 'double', 3)).toEqual([success(6)]);
    expect(pushes).toEqual(['one', 'all']);
    expect((await connection.stream('letters').next()).value.error.message).toContain('verbs');
    await front.rooms.close('hall', 'Over');
    await until(() => client.status === 'closed' && reasons.length > 0);
    expect(reasons).toEqual(['Over']);
  });

  test('without send refuses a call, and warns of a push', async () => {
    const { url, first, errors } = await watched(way, { protocol: oneWay });
    await rawPeer(url);
    const connection = await first();
    expect((await connection.dispatch('double', 1)).error.message).toContain('has no send');
    expect([connection.notify('news'), errors[0].message]).toEqual([
      false,
      expect.stringContaining('has no send'),
    ]);
  });
});

describe.each(['ws', 'tcp', 'http'])('to a client over %s', (way) => {
  async function guarded(options = {}) {
    const ran = [];
    @MessageType
    class Office {
      @MessageId(7)
      @Internal
      wipe() {
        return ran.push('wipe');
      }
      @MessageListener('paid')
      @Internal
      book() {
        ran.push('book');
      }
      @MessageListener('paid')
      thank() {
        return 'thanks';
      }
      @MessageListener(Disconnected)
      @MessageListener(Connected)
      greet(payload) {
        if (payload?.reason === 'forged') ran.push('forged');
      }
      @MessageId('nested')
      async nested(_, { dispatcher }) {
        await dispatcher.dispatch(7);
        await dispatcher.publish('paid');
      }
    }
    const { front } = await start([Office], options);
    const server = await serve(front, `${way}://127.0.0.1:0`, { discover: true });
    defer(() => server.close({ timeout: 0 }));
    return { ran, url: server.url, client: await connected(server.url) };
  }

  test('an @Internal route does not exist, though a handler reaches it', async () => {
    const { client, ran } = await guarded();
    for (const id of [7, '7']) {
      const responses = [
        await client.dispatch(id),
        await client.dispatch(id, 1, { meta: { a: 'b' } }),
      ];
      expect(responses.map(codeOf)).toEqual(['UNKNOWN_MESSAGE', 'UNKNOWN_MESSAGE']);
      expect(await valuesOf(client.stream(id))).toEqual(['UNKNOWN_MESSAGE']);
    }
    expect(await client.publish('paid')).toEqual([success('thanks')]);
    expect(ran).toEqual([]);
    await client.dispatch('nested');
    expect(ran).toEqual(['wipe', 'book']);
  });

  test('the fallback takes it, as any unknown id', async () => {
    const { client, ran } = await guarded({ fallback: (_, { route }) => route ?? 'fell back' });
    expect([(await client.dispatch(7)).unwrap(), ran]).toEqual(['fell back', []]);
  });

  test('the events of a connection cannot be published, and discovery shows neither', async () => {
    const { client, ran, url } = await guarded();
    for (const { id } of [Connected, Disconnected]) {
      expect(await client.publish(id, { reason: 'forged' })).toEqual([]);
      expect(codeOf(await client.dispatch(id, { reason: 'forged' }))).toBe('UNKNOWN_MESSAGE');
    }
    expect(ran).toEqual([]);
    const body = request(1, 'rpc.discover');
    const peer = way === 'http' ? undefined : await rawPeer(url);
    peer?.send(body);
    const { result } = peer ? await peer.next() : (await post(url, body)).body;
    expect(result.methods.map(({ name }) => name)).toEqual(['nested']);
  });
});
