import { bulkhead, circuitBreaker, ConsecutiveBreaker, fallback, handleAll } from 'cockatiel';
import { MessageError, MessageId, MessageType, Policy, Retry, Timeout, Validate } from 'pigeonhole';
import { codeOf, start } from '../support/front';
import { aborted, gate } from '../support/waiting';

const nothing: any = () => undefined;
const hang = ({ signal }) => aborted(signal);
const crash = () => Promise.reject(new Error('bug'));
const refuse = () => Promise.reject(new MessageError('NO'));

let made, disposed;
beforeEach(() => {
  [made, disposed] = [0, 0];
  jest.useFakeTimers();
});
afterEach(() => {
  const left = jest.getTimerCount();
  jest.useRealTimers();
  expect(left).toBe(0);
});

/** The payload is the handler's body. */
async function guarded(first, second = nothing, onClass = nothing) {
  @MessageType({ scope: 'request' })
  @onClass
  class Guarded {
    number = ++made;
    @MessageId(1)
    @first
    @second
    @Validate((body) => (body ? undefined : 'is missing'))
    run(body, context) {
      return body(context, this.number);
    }
    [Symbol.dispose]() {
      disposed++;
    }
  }
  const { front, errors } = await start([Guarded]);
  const send = async (body, options = {}) => {
    const answer = front.dispatch(1, body, options);
    await jest.runAllTimersAsync();
    return answer;
  };
  return { front, errors, send };
}

describe('@Timeout', () => {
  test('answers TIMEOUT once, aborts the signal, and disposes only when the handler ends', async () => {
    const { front, errors } = await guarded(Timeout(100));
    const [work, after, late] = [gate(), jest.fn(), new Error('late')];
    front.use({ after });
    let signal;
    const answer = front.dispatch(1, (context) => ((signal = context.signal), work.opened));
    await jest.advanceTimersByTimeAsync(99);
    expect(signal.aborted).toBe(false);
    await jest.advanceTimersByTimeAsync(1);
    expect([codeOf(await answer), signal.aborted, disposed]).toEqual(['TIMEOUT', true, 0]);
    work.fail(late);
    await front.close();
    expect([disposed, errors, after.mock.calls.length]).toEqual([1, [late], 1]);
    expect(after.mock.calls[0][0].signal.aborted).toBe(true);
  });

  test('still runs out after a test has cleared its fake timers', async () => {
    const { front, send } = await guarded(Timeout(100));
    await front.dispatch(1, async () => 'in time');
    expect(jest.getTimerCount()).toBe(0);
    jest.clearAllTimers();
    expect(codeOf(await send(hang))).toBe('TIMEOUT');
  });

  test('aborts with an AbortError, which a handler may throw unreported', async () => {
    const { errors, send } = await guarded(Timeout(100));
    let signal;
    const heed = (context) =>
      aborted((signal = context.signal)).then(() => signal.throwIfAborted());
    expect([codeOf(await send(heed)), signal.reason.name, errors]).toEqual([
      'TIMEOUT',
      'AbortError',
      [],
    ]);
  });

  test('leaves no timer, and no aborted signal, behind a message that ends in time', async () => {
    const { front } = await guarded(Timeout(100));
    expect((await front.dispatch(1, ({ signal }) => signal)).unwrap()).toMatchObject({
      aborted: false,
    });
    expect(jest.getTimerCount()).toBe(0);
  });

  test('does not report a handler that heeds the signal', async () => {
    const { send, errors } = await guarded(Timeout(100));
    expect(
      codeOf(await send(({ signal }) => aborted(signal).then(() => signal.throwIfAborted()))),
    ).toBe('TIMEOUT');
    expect(errors).toEqual([]);
  });
});

describe('@Retry', () => {
  test('gives each attempt a fresh controller, and the same state', async () => {
    const { send, errors } = await guarded(Retry(3));
    const body = ({ state, attempt }, instance) => {
      state.tries = [...(state.tries ?? []), [attempt, instance]];
      return attempt < 3 ? crash() : state.tries;
    };
    expect((await send(body)).unwrap()).toEqual([
      [1, 1],
      [2, 2],
      [3, 3],
    ]);
    expect([disposed, errors]).toEqual([3, []]);
  });

  test('pauses ever longer, with jitter, up to maxDelay, and reports the last error', async () => {
    const { send, errors } = await guarded(Retry({ retries: 12, delay: 100, maxDelay: 5000 }));
    const pausesOfOneMessage = async () => {
      const times = [];
      expect(codeOf(await send(() => (times.push(Date.now()), crash())))).toBe('INTERNAL');
      return times.slice(1).map((time, index) => time - times[index]);
    };
    const pauses = await pausesOfOneMessage();
    expect([pauses.length, errors.length, Math.max(...pauses)]).toEqual([12, 1, 5000]);
    expect(pauses[0]).toBeLessThan(200);
    expect(await pausesOfOneMessage()).not.toEqual(pauses);
  });

  test("tries neither a bad payload nor the handler's refusal again, unless asked", async () => {
    const plain = await guarded(Retry(3));
    expect([codeOf(await plain.send(undefined)), codeOf(await plain.send(refuse)), made]).toEqual([
      'INVALID_PAYLOAD',
      'NO',
      1,
    ]);
    const asked = await guarded(Retry({ retries: 3, when: (error: any) => error.code === 'NO' }));
    expect([codeOf(await asked.send(refuse)), made]).toEqual(['NO', 5]);
  });

  test('is woken from its pause by a cancellation', async () => {
    const { front } = await guarded(Retry({ retries: 3, delay: 1e9, maxDelay: 1e9 }));
    const caller = new AbortController();
    const answer = front.dispatch(1, crash, { signal: caller.signal });
    await jest.advanceTimersByTimeAsync(0);
    expect(jest.getTimerCount()).toBe(1);
    caller.abort();
    expect(codeOf(await answer)).toBe('CANCELLED');
    await jest.advanceTimersByTimeAsync(0);
    expect([jest.getTimerCount(), made]).toEqual([0, 1]);
  });
});

describe('the policy written first is outermost', () => {
  const hangsOnce = (context) => (context.attempt === 1 ? hang(context) : context.signal.aborted);

  test('a retry around a timeout tries again, with a fresh signal', async () => {
    const { send } = await guarded(Retry(1), Timeout(100));
    expect((await send(hangsOnce)).unwrap()).toBe(false);
    expect(codeOf(await send(hang))).toBe('TIMEOUT');
  });

  test.each([
    ['on the method', () => guarded(Timeout(100), Retry(5))],
    ['on the class', () => guarded(Retry(5), nothing, Timeout(100))],
  ])('a timeout %s ends all the retries', async (_, starting) => {
    const { send } = await starting();
    expect([codeOf(await send(hangsOnce)), made]).toEqual(['TIMEOUT', 1]);
  });
});

describe('@Policy', () => {
  test('an open breaker gives UNAVAILABLE, and refusals do not open it', async () => {
    const { send } = await guarded(
      Policy(
        circuitBreaker(handleAll, { halfOpenAfter: 1000, breaker: new ConsecutiveBreaker(2) }),
      ),
    );
    const codes = [];
    for (const body of [refuse, refuse, refuse, crash, crash, () => 1])
      codes.push(codeOf(await send(body)));
    expect(codes).toEqual(['NO', 'NO', 'NO', 'INTERNAL', 'INTERNAL', 'UNAVAILABLE']);
    await jest.advanceTimersByTimeAsync(1000);
    expect(codeOf(await send(() => 1))).toBe('OK');
  });

  test('a full bulkhead gives OVERLOADED', async () => {
    const { front, errors } = await guarded(Policy(bulkhead(1, 1)));
    const work = gate();
    const answers = [1, 2, 3].map(() => front.dispatch(1, () => work.opened));
    work.open();
    expect([(await Promise.all(answers)).map(codeOf), errors]).toEqual([
      ['OK', 'OK', 'OVERLOADED'],
      [],
    ]);
  });

  test("a fallback's value is the result", async () => {
    const { send } = await guarded(Policy(fallback(handleAll, 'stale')));
    expect((await send(crash)).unwrap()).toBe('stale');
  });
});
