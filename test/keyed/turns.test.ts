import fc from 'fast-check';
import { MessageError } from 'pigeonhole';
import { codeOf, start, startupError } from '../support/front';
import { A, counterWith, keyedStore, valueOf } from '../support/keyed';
import { numbersTo } from '../support/nats';
import { check } from '../support/seeded';
import { describeOn, emptyStore, query, SQL } from '../support/stores';
import { gate, sleep, until } from '../support/waiting';

/** A counter whose handler `hold` waits for the test. */
function holding() {
  const [started, end] = [gate(), gate()];
  const Counter = counterWith({
    async hold(_, { connection }) {
      started.open();
      await end.opened;
      connection?.notify('changed');
      return (this.count += 100);
    },
  });
  return { Counter, started: started.opened, end: end.open };
}

describeOn(SQL, (kind) => {
  test("a key's messages run one at a time, each sender's in order, and each success counts once", async () => {
    const place = await keyedStore(kind);
    const [running, overlaps, order] = [new Set(), [], []];
    const Counter = counterWith({
      async step({ key, sender, number, ending }) {
        if (running.has(key)) overlaps.push(key);
        running.add(key);
        order.push({ line: `${key} ${sender}`, number });
        this.count++;
        await (number % 3 === 0 ? sleep(1) : undefined);
        running.delete(key);
        if (ending === 'fails') throw new MessageError('NO');
        return this.count;
      },
    });
    const fronts = await Promise.all(numbersTo(3).map(() => place.open([Counter])));
    const endings = fc.constantFrom('succeeds', 'succeeds', 'fails', 'is cancelled');
    const step = fc.record({
      sender: fc.nat(2),
      key: fc.nat(1),
      ending: endings,
      pauses: fc.boolean(),
    });
    let round = 0;
    const property = fc.asyncProperty(
      fc.array(step, { maxLength: 40, size: 'max' }),
      async (steps) => {
        const keys = [`a${++round}`, `b${round}`];
        const answers = [];
        for (const [number, { sender, key, ending, pauses }] of steps.entries()) {
          const cancel = new AbortController();
          const payload = { key: keys[key], sender, number, ending };
          answers.push(fronts[sender].front.dispatch('step', payload, { signal: cancel.signal }));
          if (pauses) await sleep(1);
          if (ending === 'is cancelled') cancel.abort();
        }
        const responses = await Promise.all(answers);
        for (const [index, key] of keys.entries()) {
          const counts = responses.flatMap((each, at) =>
            each.ok && steps[at].key === index ? each.value : [],
          );
          expect(counts.sort((a, b) => a - b)).toEqual(
            numbersTo(counts.length).map((each) => each + 1),
          );
          expect(await valueOf(fronts[0].front.dispatch('read', { key }))).toBe(counts.length);
        }
        const last = new Map();
        for (const { line, number } of order.splice(0)) {
          expect(number).toBeGreaterThan(last.get(line) ?? -1);
          last.set(line, number);
        }
      },
    );
    await check(property, 25);
    expect([overlaps, fronts.flatMap(({ errors }) => errors)]).toEqual([[], []]);
    await until(async () => (await place.leases()).length === 0);
  });

  test.each(['succeed', 'fail'])(
    'a key that is hot with messages that %s starves no other process',
    async (ending) => {
      const place = await keyedStore(kind);
      const Counter = counterWith({
        hot() {
          this.count++;
          if (ending === 'fail') throw new MessageError('NO');
        },
      });
      const [first, second, quiet] = await Promise.all(
        numbersTo(3).map(() => place.open([Counter])),
      );
      let isHot = true;
      const heat = async ({ front }) => {
        while (isHot) await front.dispatch('hot', A);
      };
      const heating = numbersTo(16).map((each) => heat(each % 2 ? first : second));
      try {
        for (let round = 0; round < 10; round++) {
          expect(codeOf(await quiet.front.dispatch('read', A))).toBe('OK');
          expect(await valueOf(first.front.dispatch('add', { key: 'other' }))).toBe(round + 1);
        }
      } finally {
        isHot = false;
        await Promise.all(heating);
      }
    },
  );

  test('10,000 messages may wait for a key, and one that is cancelled leaves the line', async () => {
    const { Counter, started, end } = holding();
    const { front } = await (await keyedStore(kind)).open([Counter]);
    const [held, cancel] = [front.dispatch('hold', A), new AbortController()];
    await started;
    const waiting = numbersTo(10_000).map(() =>
      front.dispatch('add', A, { signal: cancel.signal }),
    );
    expect(await front.dispatch('add', A)).toMatchObject({
      error: { code: 'OVERLOADED', data: { limit: 10_000 } },
    });
    expect(await valueOf(front.dispatch('add', { key: 'other' }))).toBe(1);
    cancel.abort();
    expect(new Set((await Promise.all(waiting)).map(codeOf))).toEqual(new Set(['CANCELLED']));
    const next = front.dispatch('add', A);
    end();
    expect(await Promise.all([held, next].map(valueOf))).toEqual([100, 101]);
  });

  test('a process that has lost its key saves and pushes nothing, and its next message starts afresh', async () => {
    const [place, { Counter, started, end }] = [await keyedStore(kind), holding()];
    const [slow, other] = [await place.open([Counter]), await place.open([Counter])];
    const connection: any = { notify: jest.fn() };
    const answers = [slow.front.dispatch('hold', A, { connection }), slow.front.dispatch('add', A)];
    await started;
    let taken;
    void other.front.dispatch('add', A).then((response) => (taken = response));
    await until(
      async () =>
        (await query(place, 'UPDATE @leases SET wake = 0 WHERE heir IS NOT NULL RETURNING 1')) &&
        taken,
    );
    end();
    expect([taken.value, codeOf(await answers[0]), await valueOf(answers[1])]).toEqual([
      1,
      'UNAVAILABLE',
      2,
    ]);
    expect(connection.notify).not.toHaveBeenCalled();
    expect(slow.errors).toMatchObject([{ message: expect.stringContaining('lost its key') }]);
  });

  test('a close finishes the line, and one that runs out of time frees the keys', async () => {
    const [place, { Counter, started, end }] = [await keyedStore(kind), holding()];
    const patient = (await place.open([Counter])).front;
    const answers = numbersTo(20).map(() => patient.dispatch('add', A));
    await patient.close();
    expect(await valueOf(answers.at(-1))).toBe(20);
    const hasty = (await place.open([Counter])).front;
    const cut = [hasty.dispatch('hold', A), hasty.dispatch('add', A)];
    await started;
    await hasty.close({ timeout: 0 });
    expect(await place.leases()).toEqual([]);
    end();
    expect((await Promise.all(cut)).map(codeOf)).toEqual(['CANCELLED', 'CANCELLED']);
    expect(await place.states()).toEqual({ a: { count: 20 } });
  });

  test('a keyed handler may close its front controller, and still counts', async () => {
    const place = await keyedStore(kind);
    const Counter = counterWith({
      async quit() {
        await front.close();
        return ++this.count;
      },
    });
    const { front } = await place.open([Counter]);
    expect(
      await Promise.all([front.dispatch('quit', A), front.dispatch('add', A)].map(valueOf)),
    ).toEqual([1, 2]);
  });
});

describeOn(['NATS'], (kind) => {
  test('a store that holds no state says so at start-up', async () => {
    const { store } = await emptyStore(kind);
    expect((await startupError(start([counterWith()], { store: store() }))).problems).toMatchObject(
      [
        {
          controller: 'Counter',
          remedy: expect.stringContaining('the state of keyed controllers'),
        },
      ],
    );
  });
});
