import { AsyncLocalStorage } from 'node:async_hooks';
import { Readable } from 'node:stream';
import { timeout, TimeoutStrategy } from 'cockatiel';
import { defineMessage, MessageId, MessageType, Policy, Timeout } from 'pigeonhole';
import { z } from 'zod';
import { controllerOf } from '../support/controllers';
import { codeOf, start } from '../support/front';
import { valuesOf } from '../support/streams';
import { aborted, gate, sleep, until } from '../support/waiting';
import { connected, served } from '../support/wire';

/** As the stream of a missing file does, it fails without being read. */
const unopenable = () =>
  new Readable({ construct: (done) => setTimeout(done, 1, new Error('No such file')) });

describe('the error of a Node stream that comes too late to be read is heard', () => {
  test('after its reader has left', async () => {
    const [entered, leave] = [gate(), new AbortController()];
    const read = ({ signal }) => (entered.open(), aborted(signal).then(unopenable));
    const { url, errors } = await served('ws', {}, [
      controllerOf({ read: (_, context) => read(context) }),
    ]);
    void (await connected(url)).stream('read', 1, { signal: leave.signal }).next();
    await entered.opened;
    leave.abort();
    await until(() => errors.length > 0);
    expect(errors.map(String)).toEqual(['Error: No such file']);
  });

  test.each<[string, any]>([
    ['a cancellation', () => () => undefined],
    ['a timeout', () => Timeout(1)],
    ["cockatiel's timeout", () => Policy(timeout(1, TimeoutStrategy.Aggressive))],
  ])('after %s has ended a plain call, and the stream is destroyed', async (ending, policy) => {
    const given = [];
    @MessageType
    class Files {
      @MessageId(1) @policy() async read(open, { signal }) {
        await aborted(signal);
        await sleep(1);
        return given[given.push(open()) - 1];
      }
    }
    const [{ front, errors }, caller] = [await start([Files]), new AbortController()];
    const answers = [unopenable, () => Readable.from('text')].map((open) =>
      front.dispatch(1, open, { signal: caller.signal }),
    );
    if (ending === 'a cancellation') caller.abort();
    await Promise.all(answers);
    await until(() => given.filter(({ closed }) => closed).length === 2);
    expect(errors.map(String)).toEqual(['Error: No such file']);
  });
});

describe.each(['in process', 'ws'])('%s', (way) => {
  async function reaching(controllers) {
    const { front, url } = await served('ws', {}, controllers);
    return { front, reader: way === 'ws' ? await connected(url) : front };
  }

  test.each(['break', 'signal', 'close', 'unmount'])(
    "after a %s, a source is closed in its own message's async context",
    async (ending) => {
      const [user, seen] = [new AsyncLocalStorage(), []];
      async function* yields() {
        try {
          for (;;) yield 1;
        } finally {
          seen.push(user.getStore());
        }
      }
      const waits = () => {
        const [quiet, first] = [gate(), [{ value: 1 }]];
        const end = async () => (seen.push(user.getStore()), quiet.open({ done: true }));
        const iterator = { next: async () => first.pop() ?? quiet.opened, return: end };
        return { [Symbol.asyncIterator]: () => iterator };
      };
      const { front, reader } = await reaching([]);
      front.use({ around: (_, next) => user.run('ada', next) });
      await front.mount('feed', [controllerOf({ yields, waits })]);
      const caller = new AbortController();
      const streams = ['yields', 'waits'].map((id) =>
        reader.stream(id, 1, { signal: caller.signal }),
      );
      await Promise.all(streams.map((stream) => stream.next()));
      void streams[1].next();
      await user.run('admin', async () => {
        if (ending === 'break') await Promise.all(streams.map((stream) => stream.return()));
        if (ending === 'signal') caller.abort();
        if (ending === 'close') await front.close({ timeout: 0 });
        if (ending === 'unmount') await front.unmount('feed', { timeout: 0 });
      });
      await until(() => seen.length === 2);
      expect(seen).toEqual(['ada', 'ada']);
    },
  );

  test.each([
    ['unmount', 'UNAVAILABLE'],
    ['close', 'CANCELLED'],
  ])('a stream that opens after the deadline of its %s ends at once', async (verb, code) => {
    const [entered, work] = [gate(), gate()];
    async function* endless() {
      for (;;) yield 1;
    }
    const late = () => (entered.open(), work.opened.then(endless));
    const { front, reader } = await reaching([]);
    await front.mount('feed', [controllerOf({ late })]);
    const first = reader.stream('late').next();
    await entered.opened;
    await (verb === 'close' ? front.close({ timeout: 0 }) : front.unmount('feed', { timeout: 0 }));
    await sleep(20);
    work.open();
    expect(codeOf((await first).value)).toBe(code);
  });
});

test.each(['before', 'after'])(
  "a notification's quiet stream, opened %s its server's deadline, is ended",
  async (when) => {
    const [entered, work, ended] = [gate(), gate(), gate()];
    async function* quiet(signal) {
      try {
        yield await aborted(signal);
      } finally {
        ended.open('ended');
      }
    }
    const watch = (_, { signal }) => (entered.open(), work.opened.then(() => quiet(signal)));
    const { server, url } = await served('tcp', {}, [controllerOf({ watch })]);
    (await connected(url, { reconnect: false })).notify('watch');
    await entered.opened;
    if (when === 'before') work.open();
    await server.close({ timeout: 10 });
    work.open();
    expect(await ended.opened).toBe('ended');
  },
);

describe('under a definition with an output', () => {
  class Page {
    data = [1, 2];
    next() {}
    async *[Symbol.asyncIterator]() {
      yield* [1, 2, 3, 4];
    }
  }

  @MessageType
  class Lists {
    @MessageId(defineMessage('page', { output: z.object({ data: z.array(z.number()) }) })) page() {
      return new Page();
    }
    @MessageId(defineMessage('items', { output: z.any() })) async *items() {
      yield 1;
    }
  }

  test.each(['ws', 'http'])('a result that is also iterable crosses %s whole', async (scheme) => {
    const client = await connected((await served(scheme, {}, [Lists])).url);
    expect((await client.dispatch('page')).unwrap()).toEqual({ data: [1, 2] });
    expect(await valuesOf(client.stream('page'))).toEqual([{ data: [1, 2] }]);
  });

  test('a generator is still a mistake', async () => {
    const { url, errors } = await served('ws', {}, [Lists]);
    expect(codeOf(await (await connected(url)).dispatch('items'))).toBe('INTERNAL');
    expect(String(errors)).toContain('use defineStream');
  });
});
