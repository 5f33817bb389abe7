import { EventEmitter } from 'node:events';
import fc from 'fast-check';
import {
  defineMessage,
  defineStage,
  defineStream,
  FrontController,
  MessageId,
  MessageListener,
  MessageType,
  Pipeline,
  Retry,
  Use,
} from 'pigeonhole';
import { connect } from 'pigeonhole/client';
import { codeOf, start, startupError } from '../support/front';
import { check } from '../support/seeded';

const nothing: any = () => undefined;

function controller(onMethod = nothing, onClass: any = MessageType, id: any = 1) {
  @onClass
  class Vault {
    @MessageId(id) @onMethod open() {}
  }
  return Vault;
}

const warningsOf = async (controllers, options = {}) =>
  (await start(controllers, options)).errors.map(({ message }) => message);

describe('a near miss stops start-up, and is named', () => {
  class Misspelt {
    beforr() {}
    after() {}
  }
  const hooks = { befor() {}, after() {} };
  const mount = async (options) => (await start([])).front.mount('plugin', [], options);

  test.each([
    ['hook', () => start([], { hook: [] })],
    ['onerror', () => FrontController.create({ controllers: [], onerror() {} } as any)],
    ['Hooks', () => mount({ Hooks: [] })],
    ['befor', () => start([], { hooks: [hooks] })],
    ['befor', () => mount({ hooks: [hooks] })],
    ['befor', () => start([controller(Use(hooks))])],
    ['befor', async () => (await start([])).front.use(hooks)],
    ['beforr', () => start([controller(Use(Misspelt))])],
    ['beforr', async () => (await start([])).front.use(Misspelt)],
    ['scop', () => start([controller(nothing, MessageType({ scop: 'request' } as any))])],
    ['oder', () => start([controller(MessageListener(2, { oder: 1 } as any))])],
    ['maxdelay', () => start([controller(Retry({ retries: 1, maxdelay: 1 } as any))])],
  ])('%s (%#)', async (word, starting) => {
    expect((await startupError(starting())).message).toContain(`"${word}"`);
  });

  test('elsewhere too', async () => {
    const [{ front }, process] = [await start([]), (value) => value];
    await expect(front.close({ timout: 1 } as any)).rejects.toThrow('did you mean timeout?');
    await expect(connect('tcp://127.0.0.1:1', { header: {} } as any)).rejects.toThrow(
      'did you mean headers?',
    );
    expect(() => defineStage({ name: 'a', imput: String, process } as any)).toThrow(
      'did you mean input?',
    );
    expect(() => Pipeline.of(process, { resource: {} } as any)).toThrow('did you mean resources?');
    expect(() => defineStream(1, { output: undefined } as any)).toThrow('{ input, item }');
  });

  test('whichever one letter is dropped, doubled, changed or swapped', () =>
    check(
      fc.asyncProperty(
        fc.constantFrom('hooks', 'resolve', 'fallback'),
        fc.nat(),
        fc.nat(3),
        async (name, place, slip) => {
          const at = place % (name.length - 1);
          const [before, letter, next, after] = [
            name.slice(0, at),
            name[at],
            name[at + 1],
            name.slice(at + 2),
          ];
          const word =
            before + [next, letter + letter + next, `z${next}`, next + letter][slip] + after;
          fc.pre(word !== name);
          expect((await startupError(start([], { [word]: undefined }))).message).toContain(
            `did you mean ${name}?`,
          );
        },
      ),
    ));
});

describe('what may be meant is reported, and start-up goes on', () => {
  test.each([
    ['create has no option "middleware"', () => warningsOf([], { middleware: [] })],
    ['Hooks have a method "guard"', () => warningsOf([], { hooks: [{ guard() {}, after() {} }] })],
    [
      'The hook before is undefined',
      () => warningsOf([], { hooks: [{ before: undefined, after() {} }] }),
    ],
    [
      'A retry has no option "jitter"',
      () => warningsOf([controller(Retry({ retries: 1, jitter: true } as any))]),
    ],
    [
      'Vault.open: The input of the definition 1 is undefined',
      () => warningsOf([controller(nothing, MessageType, defineMessage(1, { input: undefined }))]),
    ],
    [
      'The item of the definition 1 is undefined',
      () => warningsOf([controller(nothing, MessageType, defineStream(1, { item: undefined }))]),
    ],
  ])('%s', async (text, starting) => {
    expect(await starting()).toEqual([expect.stringContaining(text)]);
  });

  test("a message's unknown option, once", async () => {
    const { front, errors } = await start([controller()]);
    const options: any = { singal: AbortSignal.abort() };
    expect([
      codeOf(await front.dispatch(1, 1, options)),
      codeOf(await front.dispatch(1, 1, options)),
    ]).toEqual(['OK', 'OK']);
    expect(errors.map(String)).toEqual([
      expect.stringContaining('dispatch has no option "singal"'),
    ]);
  });

  test('a constructor whose arguments nothing gives, its own or an inherited one', async () => {
    class Base {
      constructor(public store) {}
    }
    @MessageType({ scope: 'request' })
    class Orders extends Base {}
    class Guard extends Base {
      before() {}
    }
    expect(await warningsOf([Orders], { hooks: [Guard] })).toEqual([
      expect.stringMatching(/^Guard: Its constructor takes arguments.*resolve/),
      expect.stringMatching(/^Orders: Its constructor takes arguments/),
    ]);
    expect(await warningsOf([Orders], { resolve: (type) => new type({}) })).toEqual([]);
  });
});

test('ordinary code starts quietly', async () => {
  class Audit {
    orders = [];
    after() {
      this.record();
    }
    record() {}
  }
  @MessageType
  class Emitter extends EventEmitter {
    @MessageId(defineMessage(2, {})) pass(_, context) {
      return front.dispatch(1, undefined, context);
    }
  }
  const { front, errors } = await start([controller(), Emitter], {
    hooks: [Audit, { count: 0, after() {} }],
    fallback: undefined,
  });
  await front.dispatchAll([{ id: 2 }], { concurrency: 2, meta: {} });
  expect(errors).toEqual([]);
  const subscriber = { completed: 0, next() {} };
  expect(() => Pipeline.of(nothing).subscribe(subscriber)).not.toThrow();
});

test('a helper of hooks that starts with an underscore is no slip', async () => {
  const hooks = {
    _before: jest.fn(),
    around(_, next) {
      this._before();
      return next();
    },
  };
  const { front, errors } = await start([controller()], { hooks: [hooks] });
  await front.dispatch(1);
  expect([hooks._before.mock.calls.length, errors]).toEqual([1, []]);
});

test("a message's unknown option changes nothing, whatever its name", async () => {
  @MessageType
  class Counter {
    @MessageId(1) async *count() {
      yield 1;
    }
  }
  const { front } = await start([Counter]);
  const response = await front.dispatch(1, undefined, { items: [] } as any);
  expect(await (response.unwrap() as any).next()).toEqual({ done: false, value: 1 });
});

test('a method of hooks that another calls is no slip, and a word of its own only a warning', async () => {
  class Timing {
    before() {
      return this.afters(this.round());
    }
    round() {}
    afters(value) {
      return value;
    }
  }
  class Schema {
    before() {}
    alter() {}
  }
  expect(await warningsOf([], { hooks: [Timing] })).toEqual([]);
  expect(await warningsOf([], { hooks: [Schema] })).toEqual([
    expect.stringContaining('Did you mean after?'),
  ]);
});
