import { failure, MessageId, MessageListener, MessageType } from 'pigeonhole';
import { codeOf, start, startupError } from '../support/front';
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
