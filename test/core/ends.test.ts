import { bulkhead } from 'cockatiel';
import {
  FrontController,
  MessageId,
  MessageListener,
  MessageType,
  Policy,
  Serial,
  Use,
} from 'pigeonhole';
import { codeOf, start } from '../support/front';
import { gate, sleep, until } from '../support/waiting';
import { connected, served } from '../support/wire';

describe('nested messages', () => {
  let reached;
  beforeEach(() => (reached = 0));

  @MessageType
  class Tree {
    @MessageId('awaits') async awaits(left, { dispatcher }) {
      await null;
      return left === 0 ? 'bottom' : dispatcher.dispatch('awaits', left - 1);
    }
    @MessageId('returns') returns(left, { dispatcher }) {
      return left === 0 ? 'bottom' : dispatcher.dispatch('returns', left - 1);
    }
    @MessageId('forgets') forgets(left, { dispatcher }) {
      if (++reached < left) void dispatcher.dispatch('forgets', left);
    }
    @MessageId('forgets later') async later(left, { dispatcher }) {
      await null;
      if (++reached < left) void dispatcher.dispatch('forgets later', left);
    }
    @MessageListener('echo') async echo(_, { dispatcher }) {
      reached++;
      await dispatcher.publish('echo');
    }
  }

  test.each(['awaits', 'returns'])(
    'a handler that %s itself fails at a depth of 10,000',
    async (id) => {
      const { front, errors } = await start([Tree]);
      expect((await front.dispatch(id, 9_999)).unwrap()).toBe('bottom');
      expect((await front.dispatch(id, -1)) as any).toMatchObject({
        error: { code: 'TOO_LARGE', data: { limit: 10_000 } },
      });
      expect(errors.map(String)).toEqual([expect.stringContaining('dispatch itself without end')]);
    },
  );

  test('so does a listener that publishes its own event', async () => {
    const { front } = await start([Tree]);
    await front.publish('echo');
    expect(reached).toBe(10_000);
  });

  test.each(['forgets', 'forgets later'])('a chain that %s its sender goes on', async (id) => {
    const { front, errors } = await start([Tree]);
    await front.dispatch(id, 30_000);
    await until(() => reached === 30_000 || errors.length > 0);
    expect(errors).toEqual([]);
  });
});

test.each(['front', 'context'])(
  'a handler that closes its %s waits for the others, and is disposed after',
  async (way) => {
    const [work, log] = [gate(), []];
    @MessageType
    class Admin {
      @MessageId('work') work() {
        return work.opened.then(() => log.push('other ended'));
      }
      @MessageId('ask') ask(_, { dispatcher }) {
        return dispatcher.dispatch('stop');
      }
      @MessageId('stop') async stop(_, { dispatcher }) {
        await sleep(1);
        setTimeout(work.open, 10);
        await (way === 'front' ? front : dispatcher).close({ timeout: Infinity });
        log.push('closed');
        return 'bye';
      }
      [Symbol.dispose]() {
        log.push('disposed');
      }
    }
    const { front } = await start([Admin]);
    const responses = await Promise.all([front.dispatch('work'), front.dispatch('ask')]);
    await front.close();
    expect([responses.map(codeOf), log]).toEqual([
      ['OK', 'OK'],
      ['other ended', 'closed', 'disposed'],
    ]);
  },
);

test.each(['front', 'context'])(
  'a close of its %s that a handler does not await resolves after the disposal',
  async (way) => {
    const [closed, log] = [gate(), []];
    @MessageType
    class Admin {
      @MessageId('stop') async stop(_, { dispatcher }) {
        (way === 'front' ? front : dispatcher).close().then(() => closed.open([...log]));
      }
      async [Symbol.asyncDispose]() {
        await sleep(1);
        log.push('disposed');
      }
    }
    const { front } = await start([Admin]);
    await front.dispatch('stop');
    expect(await closed.opened).toEqual(['disposed']);
  },
);

test('two handlers that await the close do not wait for each other', async () => {
  @MessageType
  class Admin {
    @MessageId('stop') async stop(_, { dispatcher }) {
      await sleep(1);
      await dispatcher.close({ timeout: Infinity });
    }
  }
  const { front } = await start([Admin]);
  const responses = await Promise.all([front.dispatch('stop'), front.dispatch('stop')]);
  expect(responses.map(codeOf)).toEqual(['OK', 'OK']);
});

test('a mount reads no controller that is already there', async () => {
  let reads = 0;
  const plugin = (id) => {
    @MessageType
    class Tenant {
      @MessageId(id) @Use({ before: () => undefined }) answer() {
        return id;
      }
    }
    return [Tenant];
  };
  // Building a route that has a hook of its own reads each global hook.
  const hooks = {
    get before() {
      reads++;
      return () => undefined;
    },
  };
  const { front } = await start([], { hooks: [hooks] });
  const readsToMount = async (id) => {
    reads = 0;
    await front.mount(`tenant ${id}`, plugin(id));
    expect((await front.dispatch(id)).unwrap()).toBe(id);
    return reads;
  };
  const first = await readsToMount(0);
  for (let id = 1; id < 200; id++) await readsToMount(id);
  expect(await readsToMount(200)).toBe(first);
});

test('the default onError shows control characters, wherever in the error they are', async () => {
  const printed = jest.spyOn(console, 'error').mockImplementation(() => undefined);
  const fallback = (name) => {
    throw Object.assign(new Error(`No user ${name}`, { cause: new Error(name) }), { name });
  };
  const front = await FrontController.create({ controllers: [], fallback });
  await front.dispatch('find\u202e', 'ada\x1b[2J\rfine\u009b');
  const text = printed.mock.calls.flat().join(' ');
  printed.mockRestore();
  expect(text).toContain('No user ada\\u001b[2J\\u000dfine\\u009b');
  expect(text.replaceAll('\n', '')).not.toMatch(/[\p{Cc}\u202e]/u);
});

describe('a close from a method on which other messages run', () => {
  /** The payload is the handler's body. */
  async function admin() {
    const log = [];
    @MessageType
    class Admin {
      @MessageId(1) async act(body) {
        return await body();
      }
      [Symbol.dispose]() {
        log.push('disposed');
      }
    }
    const { front } = await start([Admin]);
    const other = () => front.dispatch(1, () => sleep(30).then(() => log.push('other ended')));
    return { front, log, other };
  }
  const FOR_EVER = { timeout: Infinity };

  test.each(['at once', 'later'])('made %s, waits for them', async (when) => {
    const { front, log, other } = await admin();
    const stop = async () => {
      if (when === 'later') await sleep(1);
      await front.close(FOR_EVER);
      log.push('closed');
    };
    await Promise.all([other(), other(), front.dispatch(1, stop)]);
    await front.close();
    expect(log).toEqual(['other ended', 'other ended', 'closed', 'disposed']);
  });

  test('does not wait for one that awaits the close too, or that has just ended', async () => {
    const [{ front }, work] = [await admin(), gate()];
    const stop = (pause) => async () => {
      await sleep(pause);
      work.open();
      await front.close(FOR_EVER);
    };
    const bodies = [() => work.opened, stop(1), stop(20)];
    const responses = await Promise.all(bodies.map((body) => front.dispatch(1, body)));
    expect(responses.map(codeOf)).toEqual(['OK', 'OK', 'OK']);
  });

  test('that is not awaited resolves after the disposal', async () => {
    const [{ front, log, other }, closed] = [await admin(), gate()];
    void other();
    await front.dispatch(1, () => void front.close(FOR_EVER).then(() => closed.open([...log])));
    expect(await closed.opened).toEqual(['other ended', 'disposed']);
  });

  test('that is not awaited, by a handler that runs on, does too', async () => {
    const [{ front, log, other }, closed] = [await admin(), gate()];
    void other();
    await front.dispatch(1, () => {
      void front.close(FOR_EVER).then(() => closed.open([...log]));
      return sleep(60).then(() => log.push('caller ended'));
    });
    expect(await closed.opened).toEqual(['other ended', 'caller ended', 'disposed']);
  });

  test.each([
    ['a serial key', () => Serial()],
    ["a bulkhead's slot", () => Policy(bulkhead(2, 5))],
  ])('does not wait for its sender, or for one that needs %s from it', async (_, policy) => {
    @MessageType
    class Admin {
      @MessageId(1) @policy() async act(what, { dispatcher }) {
        if (what === 'alias') return dispatcher.dispatch(1, 'stop');
        await sleep(1);
        if (what === 'stop') await front.close(FOR_EVER);
      }
    }
    const { front } = await start([Admin]);
    const responses = await Promise.all(['alias', 'work'].map((what) => front.dispatch(1, what)));
    expect(responses.map(codeOf)).toEqual(['OK', 'OK']);
  });

  test.each<[string, any]>([
    ['later', () => new Promise(setImmediate)],
    ['at once', () => 1],
  ])('that the handler returns is answered, though another ends %s', async (_, work) => {
    @MessageType
    class Admin {
      @MessageId(1) async act(what) {
        return what === 'stop' ? front.close({ timeout: 2000 }) : work();
      }
    }
    const { front } = await start([Admin]);
    const responses = await Promise.all(['work', 'stop'].map((what) => front.dispatch(1, what)));
    expect(responses.map(codeOf)).toEqual(['OK', 'OK']);
  });

  test('of a server waits for them too', async () => {
    const log = [];
    @MessageType
    class Admin {
      @MessageId(1) async act(what) {
        await (what === 'stop' ? server.close(FOR_EVER) : sleep(50));
        log.push(what);
      }
    }
    const { server, url } = await served('tcp', {}, [Admin]);
    const client = await connected(url, { reconnect: false });
    const responses = await Promise.all(['work', 'stop'].map((what) => client.dispatch(1, what)));
    expect([responses.map(codeOf), log]).toEqual([
      ['OK', 'OK'],
      ['work', 'stop'],
    ]);
  });
});
