import { bulkhead, circuitBreaker, ConsecutiveBreaker, ConstantBackoff } from 'cockatiel';
import { handleAll, retry, timeout, TimeoutStrategy } from 'cockatiel';
import fc from 'fast-check';
import { MessageId, MessageType, Policy, RateLimit, Retry, Serial, Timeout } from 'pigeonhole';
import { codeOf, start } from '../support/front';
import { check } from '../support/seeded';
import { valuesOf } from '../support/streams';
import { gate } from '../support/waiting';

beforeEach(() => jest.useFakeTimers());
afterEach(() => jest.useRealTimers());

const pass = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

const OTHERS = {
  timeout: () => Timeout(8),
  retry: () => Retry({ retries: 2, delay: 1, maxDelay: 0 }),
  rateLimit: () => RateLimit({ limit: 20, per: 10 }),
  bulkhead: () => Policy(bulkhead(1000)),
  breaker: () =>
    Policy(circuitBreaker(handleAll, { halfOpenAfter: 1e9, breaker: new ConsecutiveBreaker(9) })),
  cockatielRetry: () =>
    Policy(retry(handleAll, { maxAttempts: 2, backoff: new ConstantBackoff(1) })),
  cockatielTimeout: () => Policy(timeout(8, TimeoutStrategy.Aggressive)),
  serialAgain: () => Serial(({ key }: any) => key),
};

/** Each message brings its handler's body. */
function tables({ above = [], below = [] } = {}) {
  const policies = [...above, 'serialAgain', ...below].map((name) => OTHERS[name]());
  const all: any = (...site) => policies.toReversed().forEach((policy) => policy(...site));
  @MessageType({ scope: 'request' })
  class Tables {
    @MessageId('play') @MessageId('help') @all play({ body }, context) {
      return body(context);
    }
  }
  return [Tables];
}

const { plan } = fc.letrec<any>((tie) => ({
  plan: fc.record({
    way: fc.constantFrom('call', 'call', 'stream'),
    // Keys are taken in one order, as the docs ask.
    nextKey: fc.constantFrom(0, 0, 0, 1),
    cancelAfter: fc.option(fc.nat(12), { freq: 2 }),
    breaksOff: fc.boolean(),
    acts: fc.array(tie('act'), { maxLength: 4 }),
  }),
  act: fc.oneof(
    { maxDepth: 3 },
    fc.record({ waits: fc.nat(12) }),
    fc.constant({ throws: true }),
    fc.record({ awaits: fc.array(tie('plan'), { minLength: 1, maxLength: 2 }) }),
    fc.record({ forgets: tie('plan') }),
    fc.record({ reads: tie('plan'), eachItem: tie('plan') }),
  ),
}));

/** Plays plans, and notes each breach of the rule. */
class Referee {
  breaches = [];
  unanswered = 0;
  /** By key, the messages from outside in the order of their first runs. */
  order = [[], []];
  runs = new Set<any>();

  async send(dispatcher, plan, sender, onItem = undefined) {
    const key = Math.min(1, sender.key + plan.nextKey);
    const caller = new AbortController();
    if (plan.cancelAfter !== null) setTimeout(() => caller.abort(), plan.cancelAfter);
    const body = (context) => this.play(plan, { key, sender, root: sender.root }, context);
    const options = { signal: caller.signal };
    this.unanswered++;
    if (plan.way === 'call' && !onItem) {
      const whole = async (context) => {
        for await (const item of body(context)) void item;
      };
      await dispatcher.dispatch('play', { key, body: whole }, options);
    } else {
      for await (const response of dispatcher.stream('play', { key, body }, options)) {
        if (response.ok) await (onItem?.() ?? pass(1));
        if (plan.breaksOff) break;
      }
    }
    this.unanswered--;
  }

  async *play({ acts, way }, run, { dispatcher }) {
    if (!run.sender.sender && !this.order[run.key].includes(run.root)) {
      this.order[run.key].push(run.root);
    }
    this.runs.add(run);
    try {
      this.look(run);
      for (const act of acts) {
        if (act.throws) throw new Error('bug');
        if (act.waits !== undefined) await pass(act.waits);
        if (act.forgets) void this.send(dispatcher, act.forgets, run);
        if (act.awaits)
          await Promise.all(act.awaits.map((each) => this.send(dispatcher, each, run)));
        if (act.reads) {
          // The stream must not hold a later key while its reader takes an earlier one.
          const [stream, onItem] = [{ ...act.reads, way: 'stream', nextKey: 0 }, act.eachItem];
          await this.send(dispatcher, stream, run, () => this.send(dispatcher, onItem, run));
        }
        this.look(run);
        run.isPaused = way === 'stream';
        yield 'item';
        run.isPaused = false;
        this.look(run);
      }
    } finally {
      run.isPaused = false;
      this.look(run);
      this.runs.delete(run);
    }
  }

  /** A run may go on beside those that sent it and those that it sent, and a paused one of its turn. */
  look(run) {
    const descends = (one, other) => !!one && (one === other || descends(one.sender, other));
    for (const other of this.runs) {
      if (other.key !== run.key || descends(run, other) || descends(other, run)) continue;
      if (!other.isPaused || other.root !== run.root) this.breaches.push([run.root, other.root]);
    }
  }
}

test('beside any policy, stream, nesting or reload, runs of a key never overlap and each gets its turn', () => {
  const some = fc.array(fc.constantFrom(...Object.keys(OTHERS)), { maxLength: 2 });
  const events = fc.array(fc.tuple(fc.nat(6), fc.option(plan)), { minLength: 2, maxLength: 7 });
  return check(
    fc.asyncProperty(fc.record({ above: some, below: some }), events, async (stack, all) => {
      const [{ front }, referee] = [await start([]), new Referee()];
      const reload = () => front.mount('game', tables(stack), { timeout: 5 });
      await reload();
      for (const [root, [pause, plan]] of all.entries()) {
        void (plan ? referee.send(front, plan, { key: 0, root }) : reload());
        await jest.advanceTimersByTimeAsync(pause);
      }
      await jest.runAllTimersAsync();
      const { breaches, unanswered, runs, order } = referee;
      expect({ breaches, unanswered, running: runs.size }).toEqual({
        breaches: [],
        unanswered: 0,
        running: 0,
      });
      if (!stack.above.some((name) => /retry/i.test(name)) && stack.below.length === 0) {
        expect(order).toEqual(order.map((roots) => roots.toSorted()));
      }
      await reload();
      const free = [0, 1].map((key) => front.dispatch('play', { key, body: () => 1 }));
      expect((await Promise.all(free)).map(codeOf)).toEqual(['OK', 'OK']);
      await front.close();
    }),
    400,
  );
});

test('no chain of messages keeps a key from one that waits, however long each runs on', () => {
  const links = fc.record({
    before: fc.integer({ min: 1, max: 20 }),
    after: fc.option(fc.nat(200)),
    helper: fc.constantFrom('none', 'saves', 'sends the next'),
    isNested: fc.boolean(),
    below: fc.subarray(['retry', 'bulkhead']),
  });
  return check(
    fc.asyncProperty(links, async ({ before, after, helper, isNested, below }) => {
      const { front } = await start(tables({ below }));
      const send = (dispatcher, body) => dispatcher.dispatch('play', { key: 0, body });
      let isStopped = false;
      const tick = async ({ dispatcher }) => {
        await pass(before);
        const sendNext = (sender) => void (isStopped || send(sender.dispatcher, tick));
        const body = helper === 'saves' ? () => pass(1) : async (own) => sendNext(own);
        if (helper !== 'none') await dispatcher.dispatch('help', { key: 0, body });
        if (helper !== 'sends the next') sendNext({ dispatcher });
        if (after !== null) await pass(after);
      };
      const tickThenStop = (dispatcher) => {
        void send(dispatcher, tick);
        return send(dispatcher, () => (isStopped = true));
      };
      void (isNested
        ? send(front, ({ dispatcher }) => tickThenStop(dispatcher))
        : tickThenStop(front));
      await jest.advanceTimersByTimeAsync(10_000);
      const wasStopped = isStopped;
      isStopped = true;
      await jest.runAllTimersAsync();
      await front.close();
      expect(wasStopped).toBe(true);
    }),
    100,
  );
});

test('a message that outlives its sender gets its own answered at once, ahead of the line', async () => {
  const [{ front }, work] = [await start(tables()), gate()];
  const log = [];
  const send = (dispatcher, body, id = 'play') => dispatcher.dispatch(id, { key: 0, body });
  const heir = async ({ dispatcher }) => {
    await work.opened;
    await send(dispatcher, () => log.push('helper'), 'help');
    log.push('heir');
  };
  await send(front, ({ dispatcher }) => void send(dispatcher, heir));
  const stranger = send(front, () => log.push('stranger'));
  work.open();
  await stranger;
  expect(log).toEqual(['helper', 'heir', 'stranger']);
});

test('a handler may read thousands of nested streams side by side', async () => {
  const { front } = await start(tables());
  async function* items() {
    yield* [1, 2, 3];
  }
  const readOne = (dispatcher) => valuesOf(dispatcher.stream('play', { key: 0, body: items }));
  const body = ({ dispatcher }) =>
    Promise.all(Array.from({ length: 3000 }, () => readOne(dispatcher)));
  expect((await front.dispatch('play', { key: 0, body })).unwrap()).toEqual(
    Array(3000).fill([1, 2, 3]),
  );
});

test('a stream that was handed on may wait for what it sent while it was paused', async () => {
  const { front } = await start(tables());
  async function* items({ dispatcher }) {
    const later = pass(1).then(() => dispatcher.dispatch('help', { key: 0, body: () => 2 }));
    yield 1;
    yield await later;
  }
  const opens = async ({ dispatcher }) => {
    const stream = dispatcher.stream('play', { key: 0, body: items });
    await stream.next();
    return { stream };
  };
  const { stream }: any = (await front.dispatch('play', { key: 0, body: opens })).unwrap();
  await jest.runAllTimersAsync();
  expect(await valuesOf(stream)).toEqual([2]);
});

test('a retry waits for the attempt that ran out of time', async () => {
  const { front } = await start(tables({ below: ['retry', 'timeout'] }));
  const log = [];
  const body = async ({ attempt }) => {
    log.push(`${attempt} starts`);
    await pass(attempt === 1 ? 12 : 0);
    log.push(`${attempt} ends`);
  };
  const answer = front.dispatch('play', { key: 0, body });
  await jest.runAllTimersAsync();
  expect([codeOf(await answer), log]).toEqual(['OK', ['1 starts', '1 ends', '2 starts', '2 ends']]);
});

test('a holder may wait for what a message of its own has sent and left behind', async () => {
  const { front } = await start(tables());
  const send = (dispatcher, body) => dispatcher.dispatch('play', { key: 0, body });
  const starts = ({ dispatcher }) => [1, 2].map((each) => send(dispatcher, () => pass(each)));
  const holder = async ({ dispatcher }) => Promise.all((await send(dispatcher, starts)).unwrap());
  let codes;
  void send(front, holder).then((response) => (codes = response.unwrap().map(codeOf)));
  await jest.runAllTimersAsync();
  expect(codes).toEqual(['OK', 'OK']);
});

test("a sender's messages keep their order when one of them is held back", async () => {
  const { front } = await start(tables());
  const log = [];
  const send = (dispatcher, id, body) => dispatcher.dispatch(id, { key: 0, body });
  const heir = async ({ dispatcher }) => {
    await pass(5);
    await Promise.all(['play', 'help'].map((id) => send(dispatcher, id, () => log.push(id))));
  };
  void send(front, 'help', ({ dispatcher }) => void send(dispatcher, 'play', heir));
  void send(front, 'help', () => log.push('stranger'));
  await jest.runAllTimersAsync();
  expect(log).toEqual(['play', 'help', 'stranger']);
});
