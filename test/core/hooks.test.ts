import fc from 'fast-check';
import {
  After,
  Around,
  Before,
  failure,
  MessageError,
  MessageId,
  MessageType,
  success,
  Use,
  Validate,
} from 'pigeonhole';
import { codeOf, start } from '../support/front';
import { check } from '../support/seeded';
import { gate, sleep } from '../support/waiting';

@MessageType
class Echo {
  @MessageId('echo')
  @Validate((payload) => (payload === 'bad' ? 'is bad' : undefined))
  echo(payload) {
    return payload;
  }
}

test('hooks run global, class, method, by order within a level, and after in reverse', () => {
  const level = fc.array(
    fc.record({
      order: fc.option(fc.integer({ min: -2, max: 2 }), { nil: undefined }),
      isAsync: fc.boolean(),
    }),
    { maxLength: 4 },
  );
  return check(
    fc.asyncProperty(fc.tuple(level, level, level), async (levels) => {
      const trail = [];
      const made = levels.map((specs, depth) =>
        specs.map(({ order, isAsync }, index) => {
          const name = `${depth}.${index}`;
          const note = (step) =>
            isAsync
              ? Promise.resolve().then(() => trail.push(`${step} ${name}`))
              : trail.push(`${step} ${name}`);
          return {
            name,
            order,
            around: async (_, next) => {
              await note('enter');
              const response = await next();
              await note('leave');
              return response;
            },
            before: () => note('before'),
            after: () => note('after'),
          };
        }),
      );
      @MessageType
      @Use(...made[1])
      class Subject {
        @Use(...made[2].slice(0, 2))
        @MessageId(1)
        @Use(...made[2].slice(2))
        @Validate(() => void trail.push('validate'))
        handle() {
          trail.push('handler');
        }
      }
      const { front } = await start([Subject], { hooks: made[0] });
      await front.dispatch(1);
      const names = made
        .flatMap((hooks) => hooks.toSorted((a, b) => (a.order ?? 0) - (b.order ?? 0)))
        .map(({ name }) => name);
      const forth = (step) => names.map((name) => `${step} ${name}`);
      expect(trail).toEqual([
        ...forth('enter'),
        'validate',
        ...forth('before'),
        'handler',
        ...forth('after').reverse(),
        ...forth('leave').reverse(),
      ]);
    }),
  );
});

test('the shorthands share state with the handler, and the way stays synchronous', async () => {
  const trail = [];
  @MessageType
  class Subject {
    @MessageId(1)
    @Around((context, next) => ((context.state.user = context.meta.token), next()))
    @Before((context) => trail.push(context.state.user))
    @After((_, response) => trail.push(response.unwrap()))
    handle(_, context) {
      return `hello ${context.state.user}`;
    }
  }
  const { front } = await start([Subject]);
  const answer = front.dispatch(1, undefined, { meta: { token: 'ada' } });
  expect(trail).toEqual(['ada', 'hello ada']);
  expect((await answer).unwrap()).toBe('hello ada');
});

test.each([
  ['a returned success', () => success('cached'), { ok: true, value: 'cached' }],
  ['a returned failure', async () => failure('NO', 'no', 1), { error: { code: 'NO', data: 1 } }],
  [
    'a thrown refusal',
    () => {
      throw new MessageError('NO');
    },
    { error: { code: 'NO' } },
  ],
  ['a rejection', () => Promise.reject(new Error('bug')), { error: { code: 'INTERNAL' } }],
  ['false, which is ignored', () => false, { value: 'sent' }],
  ['a lookalike, which is ignored', () => ({ ok: false, error: 'x' }), { value: 'sent' }],
])('before and after both answer by %s', async (_, hook, expected) => {
  for (const name of ['before', 'after']) {
    const outer = jest.fn();
    const { front } = await start([Echo], { hooks: [{ after: outer }, { [name]: hook }] });
    expect(await front.dispatch('echo', 'sent')).toMatchObject(expected);
    expect(outer.mock.calls).toMatchObject([[{ id: 'echo' }, expected]]);
  }
});

test('after hooks see each outcome that the around hooks let in, once', async () => {
  const [arounds, befores, afters] = [[], [], []];
  const { front } = await start([Echo], {
    hooks: [
      {
        around: async (context, next) => {
          arounds.push(context.id);
          if (context.payload === 'stop') return failure('STOPPED');
          await next();
          return next();
        },
        before: (context) => befores.push(context.payload),
        after: (_, response) => afters.push(codeOf(response)),
      },
    ],
  });
  await front.dispatchAll([
    { id: 'echo', payload: 'good' },
    { id: 'echo', payload: 'bad' },
    { id: 'echo', payload: 'stop' },
    { id: 'other' },
  ]);
  expect(arounds).toEqual(['echo', 'echo', 'echo', 'other']);
  expect(befores).toEqual(['good']);
  expect(afters).toEqual(['OK', 'INVALID_PAYLOAD', 'UNKNOWN_MESSAGE']);
});

test('a fallback is guarded by the global before hooks', async () => {
  const before = (context) => (context.payload ? undefined : failure('NO'));
  const { front } = await start([], {
    hooks: [{ before }],
    fallback: (payload, { id, route }) => [id, payload, route],
  });
  expect((await front.dispatch(5, 'x')).unwrap()).toEqual([5, 'x', undefined]);
  expect(codeOf(await front.dispatch(5))).toBe('NO');
});

test('an around hook that forgets to return, or calls next too late, is reported', async () => {
  let late;
  const { front, errors } = await start([Echo], {
    hooks: [{ around: (_, next) => void (late = next) }],
  });
  expect(codeOf(await front.dispatch('echo'))).toBe('INTERNAL');
  expect(codeOf(await late())).toBe('INTERNAL');
  expect(errors.map(({ message }) => message)).toEqual([
    expect.stringContaining('return next()'),
    expect.stringContaining('after it had answered'),
  ]);
});

test('a class of hooks is made once through resolve, and disposed', async () => {
  const disposed = jest.fn();
  class Counter {
    count = 0;
    after() {
      return success(++this.count);
    }
    [Symbol.dispose] = disposed;
  }
  @MessageType
  class Subject {
    @MessageId(1) @Use(Counter) one() {}
    @MessageId(2) @Use(Counter) two() {}
  }
  const resolve = jest.fn((Type) => new Type());
  const { front } = await start([Subject], { resolve });
  expect(await front.dispatchAll([{ id: 1 }, { id: 2 }])).toMatchObject([
    { value: 1 },
    { value: 2 },
  ]);
  expect(resolve.mock.calls.map(([type]) => type)).toEqual([Counter, Subject]);
  await front.close();
  expect(disposed).toHaveBeenCalledTimes(1);
});

describe('use', () => {
  test('adds hooks while running, and returns what removes them', async () => {
    const { front } = await start([Echo]);
    const remove = front.use({ before: () => failure('SHUT') });
    expect(codeOf(await front.dispatch('echo'))).toBe('SHUT');
    remove();
    remove();
    expect(codeOf(await front.dispatch('echo'))).toBe('OK');
    expect(() => front.use({})).toThrow('without a function around, before or after');
  });

  test('lets no message past hooks that are still being made', async () => {
    const ready = gate();
    const { front } = await start([Echo]);
    const remove = front.use(
      class {
        onInit() {
          return ready.opened;
        }
        before() {
          return failure('SHUT');
        }
      },
    );
    const early = front.dispatch('echo');
    await sleep(5);
    ready.open();
    expect(codeOf(await early)).toBe('SHUT');
    remove();
    expect(codeOf(await front.dispatch('echo'))).toBe('OK');
  });

  test('fails messages if the hooks cannot be made, until they are removed', async () => {
    const { front, errors } = await start([Echo]);
    const remove = front.use(
      class {
        async onInit() {
          throw new Error('no keys');
        }
        before() {}
      },
    );
    expect(codeOf(await front.dispatch('echo'))).toBe('INTERNAL');
    expect(errors[0].message).toBe('no keys');
    remove();
    expect(codeOf(await front.dispatch('echo'))).toBe('OK');
  });
});
