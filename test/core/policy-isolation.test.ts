import { AsyncLocalStorage } from 'node:async_hooks';
import { Readable } from 'node:stream';
import { mock } from 'node:test';
import timers from 'node:timers';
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

test("the abort at a timeout runs in its own caller's context", async () => {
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

test('a call leaves no timer behind, whether it ends at once, waits or throws', async () => {
  const { front } = await stacked(Timeout(60_000));
  jest.useFakeTimers();
  const bodies = [() => 1, async () => 1, () => JSON.parse(''), async () => JSON.parse('')];
  await Promise.all(bodies.map((body) => front.dispatch(1, body)));
  const left = jest.getTimerCount();
  jest.useRealTimers();
  expect(left).toBe(0);
});

test('each call gets its whole time on the mock timers of node:test', async () => {
  const { front } = await stacked(Timeout(60_000));
  const turn = () => new Promise((resolve) => setImmediate(resolve));
  const seen = [];
  // Jest has a setTimeout of its own, so the mock is lent to it.
  const real = { setTimeout, clearTimeout };
  for (let round = 0; round < 2; round++) {
    mock.timers.enable({ apis: ['setTimeout'] });
    Object.assign(globalThis, { setTimeout: timers.setTimeout, clearTimeout: timers.clearTimeout });
    await front.dispatch(1, async () => 'in time');
    mock.timers.tick(55_000);
    let code;
    void front.dispatch(1, ({ signal }) => aborted(signal)).then((each) => (code = codeOf(each)));
    for (const milliseconds of [59_999, 1]) {
      mock.timers.tick(milliseconds);
      await turn();
      seen.push(code);
    }
    mock.timers.reset();
    Object.assign(globalThis, real);
  }
  expect(seen).toEqual([undefined, 'TIMEOUT', undefined, 'TIMEOUT']);
});

test("a retry's when gets cockatiel's error for a timeout", async () => {
  const when = (error) => error instanceof TaskCancelledError;
  const { front } = await stacked(Retry({ retries: 1, delay: 0, when }), Timeout(10));
  const body = ({ attempt, signal }) => (attempt === 1 ? aborted(signal) : attempt);
  expect((await front.dispatch(1, body)).unwrap()).toBe(2);
});

describe('under an outer timeout', () => {
  const heeds = ({ signal }) => sleep(60_000, undefined, { signal });
  const endlessRetry = () => retry(handleAll, { backoff: new ConstantBackoff(1) });
  const policies = {
    'a breaker': () => [Policy(breaker(2))],
    'a breaker in a retry': () => [Policy(wrap(endlessRetry(), breaker(2)))],
    'a breaker in a retry of its own': () => [Policy(endlessRetry()), Policy(breaker(2))],
    'a breaker around a bulkhead': () => [Policy(wrap(breaker(2), bulkhead(5)))],
  };
  const bodies = {
    'heeds its signal': heeds,
    'succeeds too late': ({ signal }) => aborted(signal),
    'never ends': () => gate().opened,
  };
  const cases = Object.keys(policies).flatMap((policy) =>
    Object.keys(bodies).map((body) => [policy, body]),
  );

  // A bulkhead's slot is held until the handler ends, so the last case has no end to count.
  test.each(cases.slice(0, -1))('%s opens for a handler that %s', async (policy, body) => {
    const { front, errors } = await stacked(Timeout(10), ...policies[policy]());
    const run = jest.fn(bodies[body]);
    for (let call = 0; call < 3; call++) {
      await front.dispatch(1, run);
      await sleep(5);
    }
    expect([run.mock.calls.length, errors]).toEqual([2, []]);
  });

  test("a cancelled probe that never ends does not hold a breaker's other calls", async () => {
    const probing = circuitBreaker(handleAll, {
      halfOpenAfter: 0,
      breaker: new ConsecutiveBreaker(1),
    });
    const [{ front }, caller] = [
      await stacked(Timeout(60_000), Policy(probing)),
      new AbortController(),
    ];
    await front.dispatch(1, () => JSON.parse(''));
    const stuck = gate();
    const probe = front.dispatch(1, () => stuck.opened, { signal: caller.signal });
    caller.abort();
    expect([codeOf(await probe), codeOf(await front.dispatch(1, () => 1))]).toEqual([
      'CANCELLED',
      'OK',
    ]);
    stuck.open();
  });

  test("a bulkhead's slot stays taken while the handler runs on, and its queue moves after", async () => {
    const [slots, work] = [bulkhead(1, 5), gate()];
    const { front } = await stacked(Timeout(10), Policy(slots));
    const late = await Promise.all([1, 2, 3].map(() => front.dispatch(1, () => work.opened)));
    expect([new Set(late.map(codeOf)), slots.executionSlots]).toEqual([new Set(['TIMEOUT']), 0]);
    work.open();
    await until(() => slots.executionSlots === 1 && slots.queueSlots === 5);
  });

  test('a cooperative one still gets the late result', async () => {
    const { front } = await stacked(
      Policy(timeout(5, TimeoutStrategy.Cooperative)),
      Policy(breaker()),
    );
    const body = ({ signal }) => aborted(signal).then(() => Readable.from(['partial']));
    expect(await ((await front.dispatch(1, body)).unwrap() as any).toArray()).toEqual(['partial']);
  });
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

test.each([
  ['alone', () => []],
  ['above a bulkhead', () => [Policy(bulkhead(1))]],
])("a policy of the user's own, %s, sees that a cancelled handler broke off", async (_, below) => {
  const [outcome, caller] = [gate(), new AbortController()];
  const execute = (work, signal) =>
    work({ signal }).then(
      () => outcome.open('commit'),
      () => outcome.open('roll back'),
    );
  const { front } = await stacked(Policy({ execute }), ...below());
  const call = front.dispatch(1, ({ signal }) => sleep(60_000, 1, { signal }), {
    signal: caller.signal,
  });
  caller.abort();
  expect([codeOf(await call), await outcome.opened]).toEqual(['CANCELLED', 'roll back']);
});

test.each([true, false])("cockatiel's timeout heeds abortOnReturn: %p", async (abortOnReturn) => {
  const { front } = await stacked(
    Policy(timeout(60_000, { strategy: TimeoutStrategy.Aggressive, abortOnReturn })),
  );
  const signal: any = (await front.dispatch(1, (context) => context.signal)).unwrap();
  expect(signal.aborted).toBe(abortOnReturn);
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
