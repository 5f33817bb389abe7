import { FrontController, MessageId, MessageType } from 'pigeonhole';
import { asClass, asValue, createContainer } from 'awilix';
import { container, inject, injectable } from 'tsyringe';
import { codeOf, start, startupError } from '../support/front';
import { gate, sleep, until } from '../support/waiting';

let log;
beforeEach(() => (log = []));

function scoped(scope, id: any = 1) {
  let made = 0;
  @MessageType({ scope })
  class Scoped {
    number = ++made;
    async onInit() {
      await sleep(1);
      log.push(`init ${id}.${this.number}`);
    }
    @MessageId(id) async handle(wait, { state }) {
      state.owner ??= this.number;
      await wait?.();
      return [this.number, state.owner];
    }
    async [Symbol.asyncDispose]() {
      await sleep(1);
      log.push(`dispose ${id}.${this.number}`);
    }
    [Symbol.dispose]() {
      log.push('the second disposer');
    }
  }
  return Scoped;
}

test('singletons are made at start-up, and disposed at close in reverse order', async () => {
  const { front } = await start([scoped('singleton', 'a'), scoped('singleton', 'b')]);
  expect(log).toEqual(['init a.1', 'init b.1']);
  expect(await front.dispatchAll([{ id: 'a' }, { id: 'a' }])).toMatchObject([
    { value: [1, 1] },
    { value: [1, 1] },
  ]);
  await front.close();
  expect(log.slice(2)).toEqual(['dispose b.1', 'dispose a.1']);
});

test('concurrent messages never share a per-request instance or state', async () => {
  const { front } = await start([scoped('request')]);
  expect(log).toEqual([]);
  const messages = Array.from({ length: 30 }, (_, index) => ({
    id: 1,
    payload: () => sleep(index % 4),
  }));
  const responses = await front.dispatchAll(messages, { concurrency: Infinity });
  expect(responses.map((each) => each.unwrap())).toEqual(
    messages.map((_, index) => [index + 1, index + 1]),
  );
  expect(log.filter((entry) => entry.startsWith('dispose')).sort()).toEqual(
    messages.map((_, index) => `dispose 1.${index + 1}`).sort(),
  );
});

test('a per-request instance is disposed once, after its handler, however that ends', async () => {
  @MessageType({ scope: 'request' })
  class Brief {
    @MessageId(1) run(body) {
      return body();
    }
    [Symbol.dispose]() {
      log.push('disposed');
    }
  }
  const { front } = await start([Brief]);
  const crash = () => {
    log.push('ran');
    throw new Error('bug');
  };
  for (const body of [() => log.push('ran'), crash, () => sleep(1).then(crash)]) {
    await front.dispatch(1, body);
    expect(log.splice(0)).toEqual(['ran', 'disposed']);
  }
});

test('a start-up that fails half way lists each failure and disposes what it made', async () => {
  const cause = new Error('no database');
  @MessageType
  class BadInit {
    onInit() {
      throw cause;
    }
    [Symbol.dispose]() {
      log.push('dispose BadInit');
    }
  }
  @MessageType
  class BadConstructor {
    constructor() {
      throw 'no config';
    }
  }
  const error = await startupError(
    FrontController.create({ controllers: [scoped('singleton'), BadInit, BadConstructor] }),
  );
  expect(error.problems).toMatchObject([
    { controller: 'BadInit', cause },
    { controller: 'BadConstructor', cause: 'no config' },
  ]);
  expect(log).toEqual(['init 1.1', 'dispose BadInit', 'dispose 1.1']);
});

test('a session has one instance, disposed when it has ended and its handlers have too', async () => {
  const { front } = await start([scoped('session')]);
  const [first, second, work] = [new AbortController(), new AbortController(), gate()];
  const [one, two] = [first, second].map(({ signal }) => ({
    session: { signal, notify: () => false },
  }));
  const running = front.dispatch(1, () => work.opened, one);
  expect((await front.dispatch(1, undefined, one)).unwrap()).toEqual([1, 1]);
  expect((await front.dispatch(1, undefined, two)).unwrap()).toEqual([2, 2]);
  first.abort();
  expect([
    codeOf(await front.dispatch(1, undefined, one)),
    codeOf(await front.dispatch(1)),
  ]).toEqual(['UNAVAILABLE', 'UNAVAILABLE']);
  await sleep(10);
  expect(log).toEqual(['init 1.1', 'init 1.2']);
  work.open();
  await running;
  await until(() => log.length === 3);
  await front.close();
  second.abort();
  await sleep(10);
  expect(log.slice(2)).toEqual(['dispose 1.1', 'dispose 1.2']);
});

describe('resolve', () => {
  test('plugs in tsyringe', async () => {
    @MessageType({ scope: 'request' })
    class Greeter {
      constructor(readonly word) {}
      @MessageId(1) greet() {
        return this.word;
      }
    }
    // Applied by hand, because standard decorators have none for parameters.
    inject('word')(Greeter, undefined, 0);
    injectable()(Greeter);
    const resolve = (type, context) =>
      container
        .createChildContainer()
        .register('word', { useValue: context.meta.word })
        .resolve(type);
    const { front } = await start([Greeter], { resolve });
    expect((await front.dispatch(1, undefined, { meta: { word: 'hello' } })).unwrap()).toBe(
      'hello',
    );
  });

  test('plugs in awilix, and may be async', async () => {
    class Clock {
      now() {
        return 'noon';
      }
    }
    @MessageType
    class Teller {
      text;
      constructor({ clock, place }) {
        this.text = `${clock.now()} in ${place}`;
      }
      @MessageId(1) tell() {
        return this.text;
      }
    }
    const awilix = createContainer().register({
      clock: asClass(Clock).singleton(),
      place: asValue('Lima'),
    });
    const { front } = await start([Teller], {
      resolve: async (type) => awilix.build(asClass(type)),
    });
    expect((await front.dispatch(1)).unwrap()).toBe('noon in Lima');
  });

  test.each([
    [undefined, 'resolve gave undefined for Scoped'],
    [{}, 'has no method handle'],
  ])('that returns %p stops start-up', async (made, message) => {
    const error = await startupError(
      FrontController.create({ controllers: [scoped('singleton')], resolve: () => made }),
    );
    expect(error.message).toContain(message);
  });
});
