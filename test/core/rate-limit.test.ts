import fc from 'fast-check';
import { MessageId, MessageType, RateLimit } from 'pigeonhole';
import { codeOf, start, startupError } from '../support/front';
import { check } from '../support/seeded';
import { connected, served } from '../support/wire';

function limited(options) {
  @MessageType
  @RateLimit(options)
  class Limited {
    @MessageId('say') say() {}
    @MessageId('shout') shout() {}
  }
  return [Limited];
}

describe('on a clock of our own', () => {
  beforeEach(() => jest.useFakeTimers());
  afterEach(() => jest.useRealTimers());

  test('no stretch of time holds more than the limit, and retryAfter is exact', () => {
    const messages = fc.array(fc.tuple(fc.nat(60), fc.constantFrom('a', 'b')), { maxLength: 40 });
    return check(
      fc.asyncProperty(messages, async (all) => {
        const { front } = await start(limited({ limit: 3, per: 100, key: (user) => user }));
        const ran = { a: [], b: [] };
        for (const [pause, user] of all) {
          jest.advanceTimersByTime(pause);
          const recent = ran[user].filter((time) => time > Date.now() - 100);
          const response: any = await front.dispatch('say', user);
          if (recent.length < 3) ran[user].push(Date.now());
          const refusal = { limit: 3, retryAfter: recent[0] + 100 - Date.now() };
          expect(response.error?.data).toEqual(recent.length < 3 ? undefined : refusal);
        }
      }),
    );
  });

  test('long keys count apart, wherever they differ', async () => {
    const { front } = await start(limited({ limit: 1, per: 100, key: (user) => user }));
    const keys = Array.from({ length: 1_000 }, (_, at) =>
      'b'.padStart(at + 1, 'a').padEnd(1_000, 'a'),
    );
    const messages = keys.map((payload) => ({ id: 'say', payload }));
    const codes = async () => new Set((await front.dispatchAll(messages)).map(codeOf));
    expect([await codes(), await codes()]).toEqual([new Set(['OK']), new Set(['OVERLOADED'])]);
  });

  test('past 100,000 keys a new one is refused, until old ones have run out', async () => {
    const { front } = await start(limited({ limit: 2, per: 100, key: (user) => user }));
    for (let user = 0; user < 100_000; user++) void front.dispatch('say', user);
    expect([
      codeOf(await front.dispatch('say', 'new')),
      codeOf(await front.dispatch('say', 7)),
    ]).toEqual(['OVERLOADED', 'OK']);
    jest.advanceTimersByTime(100);
    expect(codeOf(await front.dispatch('say', 'new'))).toBe('OK');
  });
});

test.each([
  ['ws', 'OK'],
  ['tcp', 'OK'],
  ['http', 'OVERLOADED'],
])(
  "over %s a class's handlers share a count, and a second client of that address gets %s",
  async (scheme, second) => {
    const { url } = await served(scheme, {}, limited({ limit: 2, per: 600_000 }));
    const [first, other] = [await connected(url), await connected(url)];
    const responses = await first.dispatchAll([{ id: 'say' }, { id: 'shout' }, { id: 'say' }]);
    expect(responses.map(codeOf)).toEqual(['OK', 'OK', 'OVERLOADED']);
    expect((responses[2] as any).error.data.retryAfter).toBeGreaterThan(0);
    expect(codeOf(await other.dispatch('say'))).toBe(second);
  },
);

test.each([
  [{ limit: 0, per: 1 }, 'limit as a whole number'],
  [{ limit: 1 }, 'per as milliseconds'],
  [{ limit: 1, per: 1, key: 'user' }, 'key as a function'],
  [{ limit: 1, per: 1, keys: () => 1 }, 'did you mean key?'],
])('the options %p stop start-up', async (options, remedy) => {
  expect((await startupError(start(limited(options)))).message).toContain(remedy);
});

test('a key that is a new object each time fails the message, and one that lasts counts', async () => {
  const [fresh, lasting] = [({ user }) => ({ user }), ({ user }) => user];
  const user = { name: 'ada' };
  const codes = async ({ front }) =>
    (await front.dispatchAll([1, 2].map(() => ({ id: 'say', payload: { user } })))).map(codeOf);
  const wrong = await start(limited({ limit: 1, per: 60_000, key: fresh }));
  expect(await codes(wrong)).toEqual(['INTERNAL', 'INTERNAL']);
  expect(String(wrong.errors)).toContain('a new object each time');
  const right = await start(limited({ limit: 1, per: 60_000, key: lasting }));
  expect([await codes(right), right.errors]).toEqual([['OK', 'OVERLOADED'], []]);
});

test.each<[string, string, number, any]>([
  ['an object that was sent', 'ws', 1, ({ from }) => from.user],
  ["an object of a hook's", 'ws', 1, (_, { state }) => (state.user ??= {})],
  ['the session', 'http', 1, (_, { session }) => session],
  ['the session', 'ws', 0, (_, { session }) => session],
  ['the connection', 'ws', 0, (_, { connection }) => connection],
])('%s as a key over %s gets %d warning', async (_, scheme, warnings, key) => {
  const { url, errors } = await served(scheme, {}, limited({ limit: 9, per: 60_000, key }));
  const message = { id: 'say', payload: { from: { user: { name: 'ada' } } } };
  await (await connected(url)).dispatchAll([message, message]);
  expect(errors.map(String)).toEqual(
    Array(warnings).fill(expect.stringContaining('Limited.say is an object that comes with')),
  );
});
