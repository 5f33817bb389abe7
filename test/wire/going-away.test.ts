import { join } from 'node:path';
import { Connected, Disconnected } from 'pigeonhole';
import { messagePack } from 'pigeonhole/msgpack';
import { envelope, jsonRpc } from 'pigeonhole/server';
import { controllerOf } from '../support/controllers';
import { codeOf, start } from '../support/front';
import { launch, project } from '../support/project';
import { valuesOf } from '../support/streams';
import { aborted, gate, sleep, until } from '../support/waiting';
import { connected, rawPeer, request, served } from '../support/wire';

const PROTOCOLS = {
  jsonRpc,
  messagePack,
  envelope: () => envelope({ id: 'op', payload: 'd', replyTo: 'n' }),
};

/** An old server, a new one, and a client that goes to the new one at its next try. */
async function deploying(way, { serve = {}, connect = {} }: any = {}) {
  const [log, held, statuses, errors] = [[], gate(), [], []];
  const machine = (name) => {
    const handlers = {
      where: (payload) => (log.push(`${name} ${JSON.stringify(payload)}`), name),
      hold: () => held.opened.then(() => name),
      async *feed() {
        yield name;
        yield await held.opened;
      },
    };
    const enter = (_, { connection }) => connection.join('hall');
    return served(way, serve, [controllerOf(handlers, [[Connected, enter]])]);
  };
  const [old, next] = [await machine('old'), await machine('new')];
  const urls = [old.url];
  const client = await connected(() => urls.shift() ?? next.url, {
    // Only a move can be quicker than this.
    reconnect: { delay: 3_600_000, maxDelay: 3_600_000 },
    onStatus: (status) => statuses.push(status),
    onError: (error) => errors.push(error.message),
    ...connect,
  });
  await client.dispatch('where', [0]);
  return { old, next, client, log, held, statuses, errors, urls };
}

describe.each(['ws', 'tcp'])('over %s', (way) => {
  test.each([
    ...Object.keys(PROTOCOLS).map((name) => [name, PROTOCOLS[name]()]),
    ['a protocol for each connection', () => jsonRpc()],
  ])(
    'with %s, what runs ends on the old server, and the rest goes to the new',
    async (_, protocol) => {
      const options = { protocol };
      const { old, client, log, held, statuses } = await deploying(way, {
        serve: options,
        connect: options,
      });
      const running = client.dispatch('hold');
      await client.dispatch('where', [1]);
      const closing = old.server.close();
      const [crossing, isTaken] = [client.dispatch('where', [2]), client.notify('where', [3])];
      expect([(await crossing).unwrap(), isTaken]).toEqual(['new', true]);
      held.open();
      await closing;
      expect((await running).unwrap()).toBe('old');
      expect(log.sort()).toEqual(['new [2]', 'old [0]', 'old [1]', 'old [3]']);
      expect(statuses).toEqual(['connected', 'reconnecting', 'connected']);
    },
  );

  test('a stream stays with its server, and one that crossed the close opens on the new', async () => {
    const { old, client, held } = await deploying(way);
    const early = client.stream('feed');
    await early.next();
    const closing = old.server.close();
    const late = valuesOf(client.stream('feed'));
    expect((await client.dispatch('where')).unwrap()).toBe('new');
    held.open('last');
    expect([await valuesOf(early), await late]).toEqual([['last'], ['new', 'last']]);
    await closing;
  });

  test.each([jsonRpc(), () => jsonRpc()])(
    'a message is sent again as it first was, behind what onStatus sends (%#)',
    async (protocol) => {
      const clients = [];
      const onStatus = (status) =>
        status === 'connected' && clients[0]?.notify('where', ['sign in']);
      const setup = await deploying(way, { connect: { onStatus, protocol } });
      const payload = ['first'];
      const { client } = setup;
      clients.push(client);
      void setup.old.server.close();
      const crossing = client.dispatch('where', payload);
      payload[0] = 'changed';
      await crossing;
      expect(setup.log.slice(1)).toEqual(['new ["sign in"]', 'new ["first"]']);
    },
  );

  test.each(['before', 'after', 'before a close'])(
    'a call made %s goes to the new server only once the sign-in of onStatus is answered',
    async (when) => {
      const clients = [];
      const onStatus = (status) => status === 'connected' && clients[0]?.dispatch('hold');
      const { old, log, held, client } = await deploying(way, { connect: { onStatus } });
      clients.push(client);
      const closing = old.server.close();
      if (when === 'after') await closing.then(() => until(() => client.status === 'connected'));
      const call = client.dispatch('where', [1]);
      if (when === 'before a close') void client.close();
      await Promise.all([closing, sleep(100)]);
      log.push('signed in');
      held.open();
      await call;
      expect(log).toEqual(['old [0]', 'signed in', 'new [1]']);
    },
  );

  test('a listener of Connected may take several steps before what has waited goes', async () => {
    const enter = async (_, { connection }) => {
      for (const step of ['sign in', 'join']) await connection.dispatch('where', [step]);
    };
    const { front } = await start([controllerOf({}, [[Connected, enter]])]);
    const { old, client, log } = await deploying(way, { connect: { front } });
    await until(() => log.length === 3);
    void old.server.close();
    await client.dispatch('where', [1]);
    expect(log.slice(3)).toEqual(['new ["sign in"]', 'new ["join"]', 'new [1]']);
  });

  test('a client that closes as it moves still takes each step of its sign-in first', async () => {
    const greet = async (_, { connection }) => {
      for (const step of ['in', 'join']) await connection.dispatch('where', [step]);
    };
    const { front } = await start([controllerOf({}, [[Connected, greet]])]);
    const { old, client, log } = await deploying(way, { connect: { front } });
    await until(() => log.includes('old ["join"]'));
    const closing = old.server.close();
    while (client.status === 'connected') await new Promise(setImmediate);
    client.notify('where', ['last']);
    await Promise.all([client.close(), closing]);
    expect(log.slice(-3)).toEqual(['new ["in"]', 'new ["join"]', 'new ["last"]']);
  });

  test('a client that has sent nothing moves too', async () => {
    const [old, next] = [await served(way), await served(way)];
    const [urls, opened] = [[old.url, next.url], gate()];
    await old.front.mount('door', [controllerOf({}, [[Connected, () => opened.open()]])]);
    const client = await connected(() => urls.shift(), { reconnect: { delay: 3_600_000 } });
    await opened.opened;
    void old.server.close();
    expect([codeOf(await client.dispatch('echo')), urls]).toEqual(['OK', []]);
  });

  test("the client's own controllers hear of the old connection's end first, and cannot reach the new by it", async () => {
    const [events, connections] = [[], []];
    const listeners = [
      [Connected, (_, { connection }) => (connections.push(connection), events.push('in'))],
      [Disconnected, () => events.push('out')],
    ];
    const { front } = await start([controllerOf({}, listeners)]);
    const { old, client, held } = await deploying(way, { connect: { front } });
    const running = client.dispatch('hold');
    await client.dispatch('where');
    const closing = old.server.close();
    await client.dispatch('where');
    expect([
      connections[0].notify('where'),
      codeOf(await connections[0].dispatch('where')),
    ]).toEqual([false, 'UNAVAILABLE']);
    held.open();
    await Promise.all([closing, running]);
    await client.close();
    expect(events).toEqual(['in', 'out', 'in', 'out']);
  });

  test("a room's push still reaches the old connection", async () => {
    const { old, client, held } = await deploying(way);
    const [running, heard] = [client.dispatch('hold'), []];
    client.on('news', (text) => heard.push(text));
    await client.dispatch('where');
    void old.server.close();
    await client.dispatch('where');
    old.front.rooms.notify('hall', 'news', 'last');
    held.open();
    await running;
    expect(heard).toEqual(['last']);
  });

  /** The first try to move waits until `fail` is called, and the last fails too. */
  async function stranded(reconnect) {
    const [setup, token] = [await deploying(way, { connect: { reconnect } }), gate()];
    setup.urls.push(token.opened as any, setup.old.url);
    await setup.old.server.close();
    return { ...setup, fail: () => token.open(setup.old.url) };
  }

  test('with no other server near, calls fail, and a notification that was taken waits for one', async () => {
    const { client, log, fail } = await stranded({ delay: 4100, maxDelay: 2100 });
    const [isTaken, call] = [client.notify('where', [1]), client.dispatch('where', [2])];
    fail();
    expect([isTaken, codeOf(await call), client.notify('where', [3])]).toEqual([
      true,
      'UNAVAILABLE',
      false,
    ]);
    await until(() => log.length === 2);
    expect(log).toEqual(['old [0]', 'new [1]']);
  });

  test('a last try comes as the time for a move runs out, however long the pauses are', async () => {
    const { old, client, urls } = await deploying(way);
    urls.push(old.url);
    await old.server.close();
    expect((await client.dispatch('where')).unwrap()).toBe('new');
  });

  test('a client that closes before it could move says what it has not sent', async () => {
    const { client, errors, fail } = await stranded({ delay: 60_000, maxDelay: 60_000 });
    expect(client.notify('where')).toBe(true);
    const closing = client.close();
    fail();
    await closing;
    expect(errors).toEqual([expect.stringContaining('notifications were not sent: 1')]);
  });

  test('a client that is put out after it has moved stays away', async () => {
    const { old, client, held } = await deploying(way);
    const running = client.dispatch('hold');
    await client.dispatch('where');
    void old.server.close();
    await client.dispatch('where');
    await old.front.rooms.close('hall', 'Banned');
    held.open();
    await running;
    await until(() => client.status === 'closed');
    expect((await client.dispatch('where')).error.message).toContain('Banned');
  });

  test('a client that does not reconnect stays, and its calls are refused', async () => {
    const { old, client, held, log } = await deploying(way, { connect: { reconnect: false } });
    const running = client.dispatch('hold');
    await client.dispatch('where', [1]);
    const closing = old.server.close();
    expect(client.notify('where', [2])).toBe(true);
    expect([codeOf(await client.dispatch('where')), client.status]).toEqual([
      'UNAVAILABLE',
      'connected',
    ]);
    held.open();
    await Promise.all([closing, running]);
    expect(log.at(-1)).toBe('old [2]');
  });

  test('any client can ask to be told, with a tab after a message', async () => {
    const { url, server } = await served(way);
    const [asking, plain] = [await rawPeer(url), await rawPeer(url)];
    asking.send(`${request(1, 'echo')}\t`);
    plain.send(request(1, 'echo'));
    await Promise.all([asking.next(), plain.next()]);
    const closing = server.close();
    const word = await asking.next();
    asking.send(JSON.stringify(word));
    await Promise.all([closing, asking.closed, plain.closed]);
    const data = { code: 'UNAVAILABLE', data: { taken: 1 } };
    expect([word, plain.received]).toMatchObject([{ id: null, error: { data } }, []]);
  });

  test('a steady sender of notifications does not keep a closing server waiting', async () => {
    let [handled, previous] = [0, gate()];
    // Each ends only once the next has begun, so that one always runs.
    const note = () => (
      handled++,
      previous.open(),
      Promise.race([(previous = gate()).opened, sleep(200)])
    );
    const { url, server } = await served(way, {}, [controllerOf({ note })]);
    const client = await connected(url, { reconnect: false });
    let taken = 0;
    const sending = until(() => !client.notify('note') || void taken++);
    await until(() => handled > 2);
    await server.close({ timeout: Infinity });
    await sending;
    expect(handled).toBe(taken);
  });

  test('the stream of a listener of Connected ends with its connection', async () => {
    const ends = [];
    async function* tick(_, { signal }) {
      try {
        yield await aborted(signal);
      } finally {
        ends.push('stream');
      }
    }
    const listeners = [
      [Connected, tick],
      [Disconnected, () => ends.push('disconnected')],
    ];
    const { url, server } = await served(way, {}, [controllerOf({}, listeners)]);
    await rawPeer(url);
    await sleep(20);
    await server.close({ timeout: 10 });
    expect(ends).toEqual(['stream', 'disconnected']);
  });
});

test('a client that the next TCP server refuses is told of the notifications that it had held', async () => {
  const { old, client, urls, errors } = await deploying('tcp');
  const token = gate();
  urls.push(token.opened as any);
  await old.server.close();
  client.notify('where');
  token.open((await served('tcp', { authenticate: () => false })).url);
  await until(() => errors.length > 0);
  expect(errors).toEqual([expect.stringContaining('may not have run')]);
});

describe('on stdio', () => {
  /** A child that prints each note, is slow over the first, and lives on after its server has closed. */
  function child(...flags) {
    const source = `const p = require('pigeonhole');
      class Notes {
        async note([number], { connection }) {
          if (number === 0) await new Promise((resolve) => setTimeout(resolve, 1200));
          connection.notify('progress');
          console.error(number);
        }
        quit() { void server.close(); }
      }
      for (const name of ['note', 'quit']) p.MessageId(name)(Notes.prototype, name);
      p.MessageType(Notes);
      let server;
      setTimeout(() => undefined, 50_000);
      p.FrontController.create({ controllers: [Notes] })
        .then((front) => require('pigeonhole/server').serve(front, 'stdio', { ordered: true }))
        .then((started) => (server = started).closed)
        .then(() => process.argv[2] && process.exit(0));`;
    const launched = launch(process.execPath, [
      join(project({ 'child.js': source }), 'child.js'),
      ...flags,
    ]);
    return { ...launched, count: () => launched.output.stderr.split('\n').length - 1 };
  }

  test.each([true, false])(
    'a child that closes its server has our client stop, and handles all that was taken (reconnect: %s)',
    async (reconnect) => {
      const { count, ...server } = child();
      const client = await connected('stdio', { child: server.child, reconnect });
      let taken = 0;
      const sending = until(() => !client.notify('note', [++taken]));
      await client.dispatch('quit');
      await sending;
      expect([client.status, codeOf(await client.dispatch('quit'))]).toEqual([
        'closed',
        'UNAVAILABLE',
      ]);
      await until(() => count() === taken - 1);
    },
  );

  test('a child that is behind reads on after its client has closed', async () => {
    const { count, ...server } = child();
    const client = await connected('stdio', { child: server.child });
    await client.dispatch('note', [1]);
    for (let number = 0; number < 340; number++) client.notify('note', [number, 'x'.repeat(1000)]);
    await client.close();
    await until(() => count() === 341);
  });

  test('a child whose output is closed closes its server, though its client sends on', async () => {
    const {
      child: { stdin, stdout },
      ended,
    } = child('exit once closed');
    stdin.on('error', () => undefined);
    stdout.destroy();
    const lines = `${request(1, 'note', [1])}\n`.repeat(20);
    const sending = setInterval(() => stdin.write(lines), 1);
    expect(await ended.finally(() => clearInterval(sending))).toBe(0);
  });
});
