import { AsyncLocalStorage } from 'node:async_hooks';
import {
  bulkhead,
  circuitBreaker,
  ConsecutiveBreaker,
  ConstantBackoff,
  fallback,
  handleAll,
  handleType,
  retry,
  TaskCancelledError,
  timeout,
  TimeoutStrategy,
  wrap,
} from 'cockatiel';
import fc from 'fast-check';
import { MessageId, MessageType, Policy, RateLimit, Retry, Serial, Timeout } from 'pigeonhole';
import { codeOf, start } from '../support/front';
import { check } from '../support/seeded';
import { aborted, gate, sleep, until } from '../support/waiting';

const user = new AsyncLocalStorage<number>();
const breaker = (failures = 1, handle = handleAll) =>
  circuitBreaker(handle, { halfOpenAfter: 60_000, breaker: new ConsecutiveBreaker(failures) });

/** The payload is the handler's body. The first policy is the outermost. */
function stacked(...policies) {
  const all: any = (...site) => policies.toReversed().forEach((policy) => policy(...site));
  @MessageType
  class Stacked {
    @MessageId(1) @all run(body, context) {
      return body(context);
    }
  }
  return start([Stacked]);
}

const KINDS = {
  timeout: () => Timeout(60_000),
  retry: () => Retry({ retries: 2, delay: 0 }),
  serial: () => Serial(),
  rateLimit: () => RateLimit({ limit: 1000, per: 1000 }),
  bulkhead: (bulkheads) => Policy(bulkheads[bulkheads.push(bulkhead(2, 100)) - 1]),
  breaker: () => Policy(breaker()),
  cockatielRetry: () =>
    Policy(retry(handleAll, { maxAttempts: 2, backoff: new ConstantBackoff(0) })),
  cockatielTimeout: () => Policy(timeout(60_000, TimeoutStrategy.Aggressive)),
  wrapped: (bulkheads) =>
    Policy(
      wrap(
        breaker(),
        timeout(60_000, TimeoutStrategy.Aggressive),
        bulkheads[bulkheads.push(bulkhead(1, 100)) - 1],
      ),
    ),
};

test("in any stack, a handler has its caller's context and signal, and a cancellation harms no other", () => {
  const stacks = fc.array(fc.constantFrom(...Object.keys(KINDS)), { minLength: 1, maxLength: 3 });
  const fates = fc.array(fc.constantFrom('ends', 'cancelled at once', 'cancelled running'), {
    minLength: 2,
    maxLength: 8,
  });
  return check(
    fc.asyncProperty(stacks, fates, async (kinds, callers) => {
      const bulkheads = [];
      const { front, errors } = await stacked(...kinds.map((kind) => KINDS[kind](bulkheads)));
      const seen = [];
      const calls = callers.map((fate, index) =>
        user.run(index, () => {
          const caller = new AbortController();
          const body = async ({ signal }) => {
            seen.push([index, user.getStore()]);
            await null;
            if (fate === 'ends') return user.getStore();
            queueMicrotask(() => caller.abort());
            await sleep(60_000, undefined, { signal });
          };
          const call = front.dispatch(1, body, { signal: caller.signal });
          if (fate === 'cancelled at once') caller.abort();
          return call;
        }),
      );
      const outcomes = (await Promise.all(calls)).map((each: any) => each.value ?? codeOf(each));
      expect(outcomes).toEqual(
        callers.map((fate, index) => (fate === 'ends' ? index : 'CANCELLED')),
      );
      expect((await front.dispatch(1, () => 'healthy')).unwrap()).toBe('healthy');
      // It returns only once every handler has heard its signal.
      await front.close({ timeout: Infinity });
      expect(seen.filter(([caller, store]) => caller !== store)).toEqual([]);
      expect(bulkheads.map((each) => each.queueSlots)).toEqual(bulkheads.map(() => 100));
      expect(bulkheads.filter((each) => each.executionSlots !== each.capacity)).toEqual([]);
      expect(errors).toEqual([]);
    }),
    150,
  );
});

test("the abort at a timeout runs in its own caller's context, though one timer serves all", async () => {
  const { front } = await stacked(Timeout(20));
  const seen = [];
  const body = ({ signal }) => {
    signal.onabort = () => seen.push(user.getStore());
    return aborted(signal);
  };
  const calls = [1, 2, 3].map((name) => user.run(name, () => front.dispatch(1, body)));
  expect([(await Promise.all(calls)).map(codeOf), seen]).toEqual([
    Array(3).fill('TIMEOUT'),
    [1, 2, 3],
  ]);
});

test('a call that ends at once makes no timer, and many that wait share one', async () => {
  const { front } = await stacked(Retry(3), Timeout(60_000));
  const [timers, work] = [jest.spyOn(globalThis, 'setTimeout'), gate()];
  await front.dispatch(1, () => 1);
  const afterPlain = timers.mock.calls.length;
  const calls = Array.from({ length: 100 }, () => front.dispatch(1, () => work.opened));
  work.open();
  await Promise.all(calls);
  expect([afterPlain, timers.mock.calls.length]).toEqual([0, 1]);
  expect(timers.mock.results[0].value.hasRef()).toBe(false);
  timers.mockRestore();
});

test('a timeout still fires after a test has swapped the clock', async () => {
  const { front } = await stacked(Timeout(20));
  jest.useFakeTimers();
  await front.dispatch(1, async () => 1);
  jest.useRealTimers();
  expect(codeOf(await front.dispatch(1, ({ signal }) => aborted(signal)))).toBe('TIMEOUT');
});

test.each([
  ['ours', () => Timeout(10)],
  ["cockatiel's", () => Policy(timeout(10, TimeoutStrategy.Aggressive))],
])("a timeout of %s opens a breaker that looks for cockatiel's error", async (_, limit) => {
  const { front, errors } = await stacked(
    Policy(breaker(1, handleType(TaskCancelledError))),
    limit(),
  );
  const hang = ({ signal }) => aborted(signal);
  expect([
    codeOf(await front.dispatch(1, hang)),
    codeOf(await front.dispatch(1, hang)),
    errors,
  ]).toEqual(['TIMEOUT', 'UNAVAILABLE', []]);
});

test("a policy of the user's own still gets the caller's signal", async () => {
  let given;
  const { front } = await stacked(
    Policy({ execute: (work, signal) => work({ signal: (given = signal) }) }),
  );
  const caller = new AbortController();
  const call = front.dispatch(1, ({ signal }) => aborted(signal), { signal: caller.signal });
  caller.abort();
  expect([codeOf(await call), given.aborted]).toEqual(['CANCELLED', true]);
});

test('a close waits for a handler that a policy has answered for without aborting it', async () => {
  const [work, log] = [gate(), []];
  const { front } = await stacked(
    Policy({ execute: (run, signal) => Promise.race([run({ signal }), 'stale']) }),
  );
  const response = await front.dispatch(1, () => work.opened.then(() => log.push('ended')));
  setTimeout(work.open, 1);
  await front.close();
  expect([response.unwrap(), log]).toEqual(['stale', ['ended']]);
});

test("a policy of the user's own can give the handler a store", async () => {
  const execute = (work, signal) => sleep(1).then(() => user.run(7, () => work({ signal })));
  const { front } = await stacked(Policy({ execute }));
  expect((await front.dispatch(1, () => user.getStore())).unwrap()).toBe(7);
});

describe('on a stream', () => {
  const read = async (front, body, pause = 0) => {
    const all = [];
    for await (const each of front.stream(1, body)) {
      all.push(each.value ?? codeOf(each));
      if (pause) await jest.advanceTimersByTimeAsync(pause);
    }
    return all;
  };
  afterEach(() => jest.useRealTimers());

  test('@Timeout bounds the wait for each item, not the whole or the reader', async () => {
    const { front } = await stacked(Timeout(150), Timeout(100));
    jest.useFakeTimers();
    let hasEnded = false;
    async function* body({ signal }) {
      try {
        for (const item of [1, 2, 3]) {
          await jest.advanceTimersByTimeAsync(90);
          yield item;
        }
        void jest.advanceTimersByTimeAsync(100);
        await aborted(signal);
        yield 'late';
      } finally {
        hasEnded = true;
      }
    }
    expect(await read(front, body, 1000)).toEqual([1, 2, 3, 'TIMEOUT']);
    expect(hasEnded).toBe(true);
  });

  test.each([
    ['@Retry', KINDS.retry],
    ["cockatiel's retry", KINDS.cockatielRetry],
  ])('%s applies only before the first item', async (_, policy) => {
    const { front, errors } = await stacked(policy());
    async function* body({ attempt }) {
      if (attempt > 1) yield attempt;
      throw new Error(`attempt ${attempt}`);
    }
    expect([await read(front, body), errors.map(String)]).toEqual([
      [2, 'INTERNAL'],
      ['Error: attempt 2'],
    ]);
  });

  test('a fallback cannot make a broken one look whole', async () => {
    const { front } = await stacked(Policy(fallback(handleAll, 'stale')));
    async function* body() {
      yield 1;
      throw new Error('bug');
    }
    expect(await read(front, body)).toEqual([1, 'INTERNAL']);
  });

  test("a bulkhead's slot is held until it ends", async () => {
    const slots = bulkhead(1, 0);
    const { front } = await stacked(Policy(slots));
    const stream = front.stream(1, async function* () {
      yield* [1, 2];
    });
    await stream.next();
    expect(codeOf(await front.dispatch(1, () => 1))).toBe('OVERLOADED');
    await stream.return();
    await until(() => slots.executionSlots === 1);
  });
});
