import fc from 'fast-check';
import { failure, MessageId, MessageListener, MessageType } from 'pigeonhole';
import { codeOf, start, startupError } from '../support/front';
import { check } from '../support/seeded';
import { gate, sleep, until } from '../support/waiting';

let log;
beforeEach(() => (log = []));

function version(name, id = 'ask', init = () => undefined) {
  @MessageType
  class Versioned {
    onInit() {
      return init();
    }
    @MessageId(id) async ask(wait) {
      await wait;
      return name;
    }
    @MessageListener('event') async hear(wait) {
      await wait;
      log.push(`${name} heard`);
    }
    [Symbol.dispose]() {
      log.push(`${name} disposed`);
    }
  }
  return Versioned;
}

test('running messages finish on the old controllers, which are disposed afterwards', async () => {
  const { front } = await start([]);
  const work = gate();
  await front.mount('plugin', [version('old')]);
  const running = front.dispatch('ask', work.opened);
  await front.mount('plugin', [version('new')]);
  expect([(await front.dispatch('ask')).unwrap(), log]).toEqual(['new', []]);
  expect(front.routes()[0].plugin).toBe('plugin');
  work.open();
  expect((await running).unwrap()).toBe('old');
  await until(() => log.length > 0);
  expect([await front.unmount('plugin'), await front.unmount('plugin')]).toEqual([true, false]);
  expect([log, front.routes()]).toEqual([['old disposed', 'new disposed'], []]);
});

test('a listener that awaits its turn outlasts an unmount', async () => {
  const { front } = await start([version('base', 'base')]);
  const work = gate();
  await front.mount('plugin', [version('plugin')]);
  const published = front.publish('event', work.opened);
  await front.unmount('plugin');
  work.open();
  await published;
  await until(() => log.length === 3);
  expect(log).toEqual(['base heard', 'plugin heard', 'plugin disposed']);
});

test("a group's global hooks leave with it, after the last message that uses them", async () => {
  const { front } = await start([version('base')]);
  const work = gate();
  class Veto {
    after() {
      log.push('veto');
      return failure('VETO');
    }
    [Symbol.dispose]() {
      log.push('veto disposed');
    }
  }
  await front.mount('plugin', [], { hooks: [Veto] });
  const running = front.dispatch('ask', work.opened);
  await front.unmount('plugin');
  expect(codeOf(await front.dispatch('ask'))).toBe('OK');
  work.open();
  expect(codeOf(await running)).toBe('VETO');
  await until(() => log.length === 2);
  expect(log).toEqual(['veto', 'veto disposed']);
});

test('a mount is all or nothing', async () => {
  const { front } = await start([version('base', 'taken')]);
  await front.mount('plugin', [version('good')]);
  const clash = await startupError(
    front.mount('plugin', [version('new'), version('thief', 'taken')]),
  );
  expect(clash.problems).toMatchObject([
    { plugin: 'plugin', message: expect.stringContaining('"taken" already has a handler') },
  ]);
  await startupError(
    front.mount('plugin', [
      version('made'),
      version('broken', 'other', () => Promise.reject(new Error('no'))),
    ]),
  );
  expect(log).toEqual(['broken disposed', 'made disposed']);
  expect(
    (await front.dispatchAll([{ id: 'ask' }, { id: 'other' }])).map((each: any) => each.value),
  ).toEqual(['good', undefined]);
});

test('of concurrent mounts that want one id, one wins, and the last of one name stays', async () => {
  const { front } = await start([]);
  const slow = (name, id, wait) => [version(name, id, () => sleep(wait))];
  const results = await Promise.allSettled([
    front.mount('a', slow('a', 'ask', 9)),
    front.mount('b', slow('b', 'ask', 1)),
    front.mount('c', slow('c1', 'c', 9)),
    front.mount('c', slow('c2', 'c', 1)),
  ]);
  expect(results.map(({ status }) => status)).toEqual([
    'fulfilled',
    'rejected',
    'fulfilled',
    'fulfilled',
  ]);
  expect(await front.dispatchAll([{ id: 'ask' }, { id: 'c' }])).toMatchObject([
    { value: 'a' },
    { value: 'c2' },
  ]);
});

test('a handler may unmount its own group', async () => {
  @MessageType
  class Quitter {
    @MessageId('quit') quit() {
      return front.unmount('plugin');
    }
  }
  const { front } = await start([]);
  await front.mount('plugin', [Quitter]);
  expect((await front.dispatch('quit')).unwrap()).toBe(true);
});

test('a mount that close overtakes is refused, and leaves nothing behind', async () => {
  const { front } = await start([]);
  const refusal = startupError(front.mount('plugin', [version('late', 'ask', () => sleep(10))]));
  await sleep(1);
  await front.close();
  expect([(await refusal).problems[0].message, log]).toEqual([
    'The front controller is closed.',
    ['late disposed'],
  ]);
});

test('an onInit may await the mount of another plugin, and a disposer its unmount', async () => {
  const { front } = await start([]);
  @MessageType
  class Parent {
    async onInit() {
      await sleep(1);
      await front.mount('child', [version('child')]);
    }
    async [Symbol.asyncDispose]() {
      log.push(await front.unmount('child'));
    }
  }
  await front.mount('parent', [Parent]);
  expect((await front.dispatch('ask')).unwrap()).toBe('child');
  await front.unmount('parent');
  expect([log.at(-1), front.routes()]).toEqual([true, []]);
});

test('so may that of hooks, which keep their place', async () => {
  const { front } = await start([version('one')]);
  class Guard {
    async onInit() {
      await null;
      await front.mount('child', [], { hooks: [{ before: () => void log.push('child') }] });
    }
    before() {
      log.push('guard');
    }
  }
  front.use(Guard);
  await front.dispatch('ask');
  expect(log).toEqual(['guard', 'child']);
});

test('changes are made in the order in which they were asked for, however long each takes', () => {
  const change = fc.record({ name: fc.constantFrom('a', 'b', 'c'), takes: fc.option(fc.nat(5)) });
  const batches = fc.array(fc.array(change, { maxLength: 4 }), { maxLength: 4 });
  return check(
    fc.asyncProperty(batches, async (all) => {
      const { front } = await start([]);
      const [asked, made] = [[], []];
      const turns = async (count) => {
        for (let turn = 0; turn < count; turn++) await new Promise(setImmediate);
      };
      for (const changes of all) {
        for (const { name, takes } of changes) {
          const index = asked.length;
          const plugin = version(`${index}`, name, () => turns(takes));
          const done = takes === null ? front.unmount(name) : front.mount(name, [plugin]);
          asked.push({ name, takes, done: done.then(() => made.push(index)) });
        }
        await turns(1);
      }
      await Promise.all(asked.map(({ done }) => done));
      expect(made).toEqual([...asked.keys()]);
      for (const name of ['a', 'b', 'c']) {
        const last = asked.findLastIndex((each) => each.name === name);
        const isMounted = last >= 0 && asked[last].takes !== null;
        expect(((await front.dispatch(name)) as any).value).toBe(isMounted ? `${last}` : undefined);
      }
    }),
    100,
  );
});

test('a plugin whose id its own onInit gave away is refused, and disposed', async () => {
  const { front } = await start([]);
  const init: any = () => front.mount('inner', [version('inner')]);
  const mounting = front.mount('outer', [version('outer', 'ask', init)]);
  expect((await startupError(mounting)).message).toContain('already has a handler');
  expect([(await front.dispatch('ask')).unwrap(), log]).toEqual(['inner', ['outer disposed']]);
});

test.each<[string, any]>([
  ['returned', (mount) => mount()],
  ['awaited later', async (mount) => void (await sleep(5, mount()).then((each) => each))],
  ['one of several', async (mount) => (await sleep(1), Promise.all([sleep(1), mount()]))],
  ['raced', async (mount) => void (await Promise.race([mount(), gate().opened]))],
])(
  "an onInit's mount goes ahead, with those of its plugin that are in line, if it is %s",
  async (_, using) => {
    const { front } = await start([]);
    const init = () => using(() => front.mount('inner', [version('later', 'inner')]));
    await Promise.all([
      front.mount('outer', [version('outer', 'ask', init)]),
      front.mount('inner', [version('earlier', 'inner')]),
    ]);
    expect([(await front.dispatch('inner')).unwrap(), log]).toEqual([
      'later',
      ['earlier disposed'],
    ]);
  },
);

test('a mount that an onInit does not await follows its plugin', async () => {
  const { front } = await start([]);
  let inner;
  const asks: any = async () => log.push((await front.dispatch('ask')).unwrap());
  const init: any = () => (
    (inner = front.mount('inner', [version('inner', 'inner', asks)])),
    sleep(10)
  );
  await front.mount('outer', [version('outer', 'ask', init)]);
  await inner;
  expect(log).toEqual(['outer']);
});

test('an onInit that awaits a change to its own plugin is refused', async () => {
  const { front } = await start([]);
  const init: any = () => front.unmount('self');
  const { message } = await startupError(front.mount('self', [version('self', 'ask', init)]));
  expect(message).toContain('awaits a change to its own plugin');
});

test('one that waits for a mount by a callback is reported', async () => {
  const [{ front, errors }, mounted] = [await start([]), gate()];
  const init: any = () => (front.mount('inner', []).then(() => mounted.open()), mounted.opened);
  jest.useFakeTimers();
  const mounting = front.mount('outer', [version('outer', 'ask', init)]);
  await jest.runAllTimersAsync();
  jest.useRealTimers();
  mounted.open();
  await mounting;
  expect(errors.map(String)).toEqual([
    expect.stringMatching(/"inner" is still waiting.*an onInit/),
  ]);
});

test("an onInit's mount on another front controller waits for its turn there", async () => {
  const [one, other] = [(await start([])).front, (await start([])).front];
  const slow: any = () => sleep(20);
  void other.mount('game', [version('earlier', 'ask', slow)]);
  const init: any = () => other.mount('game', [version('later')]);
  await one.mount('outer', [version('outer', 'ask', init)]);
  expect((await other.dispatch('ask')).unwrap()).toBe('later');
});
