import fc from 'fast-check';
import { MessageId, MessageType, Serial, Timeout } from 'pigeonhole';
import { codeOf, start, startupError } from '../support/front';
import { check } from '../support/seeded';
import { gate, sleep, until } from '../support/waiting';

const byTable = ({ table }) => table;

/** Each message brings its handler's body. */
function tables() {
  @MessageType({ scope: 'request' })
  class Tables {
    @MessageId('move') @Serial(byTable) move({ body }, context) {
      return body(context);
    }
    @MessageId('resign') @Serial(byTable) @Timeout(20) resign({ body }, context) {
      return body(context);
    }
  }
  return Tables;
}

const at = (dispatcher, table, body, options = undefined) =>
  dispatcher.dispatch('move', { table, body }, options);

test('messages of one key run one at a time, first come first served, whoever cancels or fails', () => {
  const moves = fc.array(
    fc.record({
      table: fc.constantFrom(1, '1', 2, 'b'),
      turns: fc.nat(3),
      fate: fc.constantFrom('ends', 'throws', 'cancelled'),
    }),
    { maxLength: 30 },
  );
  return check(
    fc.asyncProperty(moves, async (all) => {
      const { front } = await start([tables()]);
      const [busy, started, overlaps] = [new Set(), [], []];
      const calls = all.map(({ table, turns, fate }, index) => {
        const caller = new AbortController();
        const body = async () => {
          if (busy.has(`${table}`)) overlaps.push(index);
          busy.add(`${table}`);
          started.push(index);
          for (let turn = 0; turn < turns; turn++) await null;
          busy.delete(`${table}`);
          if (fate === 'throws') throw new Error('bug');
        };
        const call = at(front, table, body, { signal: caller.signal });
        if (fate === 'cancelled') caller.abort();
        return call;
      });
      const codes = { ends: 'OK', throws: 'INTERNAL', cancelled: 'CANCELLED' };
      expect((await Promise.all(calls)).map(codeOf)).toEqual(all.map(({ fate }) => codes[fate]));
      for (const table of ['1', '2', 'b']) {
        const order = started.filter((index) => `${all[index].table}` === table);
        expect(order).toEqual(order.toSorted((a, b) => a - b));
      }
      expect(overlaps).toEqual([]);
    }),
  );
});

test('keys do not wait for each other, and a cancelled waiter leaves the line', async () => {
  const { front } = await start([tables()]);
  const [work, caller, ran] = [gate(), new AbortController(), []];
  void at(front, 1, () => work.opened);
  const cancelled = at(front, 1, () => ran.push('cancelled'), { signal: caller.signal });
  const behind = at(front, 1, () => ran.push('behind'));
  await at(front, 2, () => ran.push('other table'));
  caller.abort();
  expect(codeOf(await cancelled)).toBe('CANCELLED');
  work.open();
  await behind;
  expect(ran).toEqual(['other table', 'behind']);
});

test.each(['cancelled', 'timed out'])(
  'a handler that is %s keeps its key until it ends',
  async (fate) => {
    const { front } = await start([tables()]);
    const [work, caller, log] = [gate(), new AbortController(), []];
    const body = () => work.opened.then(() => log.push('first ended'));
    const first = front.dispatch('resign', { table: 1, body }, { signal: caller.signal });
    if (fate === 'cancelled') caller.abort();
    expect(codeOf(await first)).toBe(fate === 'cancelled' ? 'CANCELLED' : 'TIMEOUT');
    const second = at(front, 1, () => log.push('second'));
    await sleep(40);
    work.open();
    await second;
    expect(log).toEqual(['first ended', 'second']);
  },
);

test('nested messages for a held key run, one at a time and ahead of the line', async () => {
  const { front } = await start([tables()]);
  const log = [];
  const step =
    (name) =>
    async ({ dispatcher }) => {
      log.push(`${name} starts`);
      await at(dispatcher, 2, (inner) => at(inner.dispatcher, 1, () => sleep(1)));
      log.push(`${name} ends`);
    };
  const outer = at(front, 1, async ({ dispatcher }) => {
    await null;
    await Promise.all([at(dispatcher, 1, step('a')), at(dispatcher, 1, step('b'))]);
  });
  await Promise.all([outer, at(front, 1, () => log.push('stranger'))]);
  expect(log).toEqual(['a starts', 'a ends', 'b starts', 'b ends', 'stranger']);
});

test('a nested message that is not awaited keeps the key after its sender has ended', async () => {
  const { front } = await start([tables()]);
  const [work, log] = [gate(), []];
  await at(
    front,
    1,
    ({ dispatcher }) => void at(dispatcher, 1, () => work.opened.then(() => log.push('nested'))),
  );
  const stranger = at(front, 1, () => log.push('stranger'));
  work.open();
  await stranger;
  expect(log).toEqual(['nested', 'stranger']);
});

test('past 10,000 waiting at a key, a message gets OVERLOADED', async () => {
  const { front } = await start([tables()]);
  const work = gate();
  const calls = Array.from({ length: 10_001 }, () => at(front, 1, () => work.opened));
  expect((await at(front, 1, () => 1)).error).toMatchObject({
    code: 'OVERLOADED',
    data: { limit: 10_000 },
  });
  expect(codeOf(await at(front, 2, () => 1))).toBe('OK');
  work.open();
  expect(new Set((await Promise.all(calls)).map(codeOf))).toEqual(new Set(['OK']));
});

test('two controllers of one name keep their keys apart', async () => {
  const named = (id) => {
    @MessageType
    class Twin {
      @MessageId(id) @Serial() run(body) {
        return body();
      }
    }
    return Twin;
  };
  const { front } = await start([named(1), named(2)]);
  expect((await front.dispatch(1, () => front.dispatch(2, () => 'free'))).unwrap()).toBe('free');
});

test('a key is still held across a reload of its plugin', async () => {
  const { front } = await start([]);
  const [work, log] = [gate(), []];
  await front.mount('game', [tables()]);
  void at(front, 1, () => work.opened.then(() => log.push('old')));
  await front.mount('game', [tables()]);
  void at(front, 1, () => log.push('new'));
  work.open();
  await until(() => log.length === 2);
  expect(log).toEqual(['old', 'new']);
});

test.each([
  ['with brackets', Serial()],
  ['without them', Serial as any],
])('on a class and with no key, %s, all its messages take turns', async (_, serial) => {
  const log = [];
  @MessageType
  @serial
  class Printer {
    @MessageId(1) async slow() {
      await sleep(5);
      log.push('slow');
    }
    @MessageId(2) quick() {
      log.push('quick');
    }
  }
  const { front } = await start([Printer]);
  await Promise.all([front.dispatch(1), front.dispatch(2)]);
  expect(log).toEqual(['slow', 'quick']);
});

test('a key that could equal no other is an error, as is a key that is no function', async () => {
  const { front, errors } = await start([tables()]);
  expect([codeOf(await at(front, [1, 2], () => 1)), String(errors)]).toEqual([
    'INTERNAL',
    expect.stringContaining('return text'),
  ]);
  @MessageType
  class Wrong {
    @MessageId(1) @Serial('table' as any) move() {}
  }
  expect((await startupError(start([Wrong]))).message).toContain('Give a function of the payload');
});
