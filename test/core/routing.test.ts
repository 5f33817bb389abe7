import {
  Before,
  defineMessage,
  FrontController,
  MessageId,
  MessageListener,
  MessageType,
  Policy,
  Retry,
  Timeout,
  Use,
  Validate,
} from 'pigeonhole';
import { codeOf, start, startupError } from '../support/front';

declare const DECORATOR_MODE: string;

/** A user's decorator, for either mode, that wraps the method. */
function Shout(target, context, descriptor?): any {
  const wrap = (method) =>
    function (...parameters) {
      return method.apply(this, parameters).toUpperCase();
    };
  return descriptor ? { ...descriptor, value: wrap(descriptor.value) } : wrap(target);
}

test('the suite runs in the decorator mode that it claims', () => {
  let mode;
  const Tell = (_, context?) => void (mode = context ? 'standard' : 'legacy');
  @Tell
  class Probe {}
  expect([Probe.name, mode]).toEqual(['Probe', DECORATOR_MODE]);
});

test('routes numbers, strings, enum members and definitions, stacked or not', async () => {
  enum Op {
    Zero,
    Minus = -7,
  }
  const Greet = defineMessage<string, string>('greet');
  @MessageType()
  class Handlers {
    @MessageId(Op.Zero)
    @MessageId(Op.Minus)
    @MessageId('__proto__')
    @MessageId('constructor')
    which(_, context) {
      return context.id;
    }
    @MessageId(Greet)
    greet(name) {
      return `hello ${name}`;
    }
  }
  const { front } = await start([Handlers, Handlers]);
  for (const id of [0, -7, '__proto__', 'constructor'])
    expect((await front.dispatch(id)).unwrap()).toBe(id);
  expect((await front.dispatch(Greet, 'ada')).unwrap()).toBe('hello ada');
  expect(front.routes()).toHaveLength(5);
  expect(front.routes()[4]).toEqual({
    id: 'greet',
    controller: 'Handlers',
    method: 'greet',
    scope: 'singleton',
  });
});

test("works in any order, and beside a user's decorator that wraps the method", async () => {
  const seen = [];
  const note = (context) => void seen.push(context.id);
  @Before(note)
  @MessageType
  class Wrapped {
    @Shout @Before(note) @MessageId(1) above() {
      return 'above';
    }
    @MessageId(2) @Before(note) @Shout below() {
      return 'below';
    }
  }
  const { front } = await start([Wrapped]);
  expect(await front.dispatchAll([{ id: 1 }, { id: 2 }])).toMatchObject([
    { value: 'ABOVE' },
    { value: 'BELOW' },
  ]);
  expect(seen).toEqual([1, 1, 2, 2]);
});

test('handlers and hooks are inherited, and an override wins', async () => {
  const trail = [];
  const mark = (name) => Before(() => void trail.push(name));
  @mark('base class')
  abstract class Base {
    @MessageId('kept') kept() {
      return 'base';
    }
    @MessageId('overridden') @mark('base method') overridden() {
      return 'base';
    }
    @MessageId('old') @mark('old hook') moved() {
      return 'base';
    }
  }
  @MessageType
  @mark('own class')
  class Derived extends Base {
    @mark('own method') overridden() {
      return 'derived';
    }
    @MessageId('new') moved() {
      return 'derived';
    }
  }
  @MessageType
  class Sibling extends Base {}
  const { front } = await start([Derived]);
  expect((await front.dispatch('overridden')).unwrap()).toBe('derived');
  expect(trail.splice(0)).toEqual(['base class', 'own class', 'base method', 'own method']);
  expect((await front.dispatch('new')).unwrap()).toBe('derived');
  expect(trail.splice(0)).toEqual(['base class', 'own class']);
  expect((await front.dispatch('kept')).unwrap()).toBe('base');
  expect(codeOf(await front.dispatch('old'))).toBe('UNKNOWN_MESSAGE');
  const sibling = await start([Sibling]);
  expect(sibling.front.routes().map(({ id }) => id)).toEqual(['kept', 'overridden', 'old']);
});

test('only a class that itself carries @MessageType is a controller', async () => {
  @MessageType
  class Base {
    @MessageId(1) handle() {}
  }
  class Plain extends Base {}
  const error = await startupError(FrontController.create({ controllers: [Plain] }));
  expect(error.problems).toMatchObject([
    { controller: 'Plain', remedy: 'Put @MessageType on the class.' },
  ]);
});

test('start-up lists every mistake with its class, method and remedy', async () => {
  const loose: any = MessageId;
  @MessageType
  class First {
    @MessageId(100) one() {}
    @MessageId(1.5) fraction() {}
    @MessageId('') empty() {}
    @MessageId(2 ** 53) unsafe() {}
    @MessageId(undefined) cycle() {}
    @loose bare() {}
    @loose(1) static shared() {}
    @loose(2) field = () => undefined;
    @loose(3) get getter() {
      return 1;
    }
    @Before(() => undefined) idless() {}
    @MessageId(4) @Validate(5 as any) validator() {}
    @MessageId(5) @Use({}) hooks() {}
    @MessageId(6) @Timeout(-1) timeout() {}
    @MessageId(7) @Retry(0.5) retry() {}
    @MessageId(8) @Policy({} as any) policy() {}
    @MessageId(defineMessage(9, { input: {} as any })) schema() {}
    @MessageListener(10, { order: NaN }) order() {}
  }
  @MessageType({ scope: 'forever' as any })
  class Second {
    @MessageId('100') two() {}
  }
  const error = await startupError(
    FrontController.create({ controllers: [First, Second, new Second() as any] }),
  );
  const messages = Object.fromEntries(
    error.problems.map((each) => [each.method ?? each.controller ?? 'instance', each.message]),
  );
  const has = expect.stringContaining;
  expect(messages).toEqual({
    fraction: has('1.5'),
    empty: has('""'),
    unsafe: has('9007199254740992'),
    cycle: has('undefined'),
    bare: has('undefined'),
    shared: has('static'),
    field: has('no method'),
    getter: has('no method'),
    idless: has('no id'),
    validator: has('@Validate got 5'),
    hooks: has('Hooks'),
    timeout: has('@Timeout'),
    retry: has('@Retry'),
    policy: has('@Policy'),
    schema: has('no Standard Schema'),
    order: has('NaN'),
    Second: has('"forever"'),
    instance: has('an object'),
    two: has('already has a handler: First.one'),
  });
  expect(error.message).toContain('Second.two');
  for (const { remedy } of error.problems) expect(error.message).toContain(remedy);
});

test('a forgotten await, and an option of the wrong type, are named', async () => {
  const unawaited = await startupError(
    FrontController.create({ controllers: Promise.resolve([]) as any }),
  );
  expect(unawaited.message).toContain('await scanControllers()');
  const wrong = await startupError(FrontController.create({ controllers: [], resolve: {} as any }));
  expect(wrong.message).toContain('resolve is an object');
});

test('a decorator that binds a handler at its first read binds it to the instance', async () => {
  class Counter {
    count = 7;
    read() {
      return this.count;
    }
  }
  const { read } = Counter.prototype;
  (MessageId(1) as any)(Counter.prototype, 'read');
  Object.defineProperty(Counter.prototype, 'read', {
    get() {
      return Object.defineProperty(this, 'read', { value: read.bind(this) }).read;
    },
  });
  MessageType(Counter);
  expect((await (await start([Counter])).front.dispatch(1)).unwrap()).toBe(7);
});
