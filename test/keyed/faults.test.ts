import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { codeOf } from '../support/front';
import { untilSlowly } from '../support/job-workers';
import { keyedStore, valueOf } from '../support/keyed';
import { numbersTo } from '../support/nats';
import { jsonLines, launch, ROOT, temporaryFolder } from '../support/project';
import { describeOn, SQL } from '../support/stores';
import { sleep, until } from '../support/waiting';
import { connected } from '../support/wire';

const [TRANSFERS, ACCOUNTS] = [10_000, 100];

async function startServer({ address }: any, ledger = '') {
  const file = join(ROOT, 'test/fixtures/keyed-server.cjs');
  const { child } = launch(process.execPath, [file, address, ledger]);
  const [url] = await once(child.stdout, 'data');
  return { child, client: await connected(String(url).trim(), { reconnect: false }) };
}

const sorted = (numbers) => numbers.toSorted((a, b) => a - b);

describeOn(SQL, (kind) => {
  test('kills, a pause past the lease and an outage lose no money of 10,000 transfers, and tell no lie', async () => {
    const place = await keyedStore(kind);
    const pushed = [];
    const startBank = async () => {
      const server = await startServer(place);
      server.client.on('debited', (number) => pushed.push(number));
      return server;
    };
    const servers = await Promise.all(numbersTo(3).map(startBank));
    const account = fc.nat(ACCOUNTS - 1);
    const transfer = fc.record({
      key: account,
      to: account,
      amount: fc.integer({ min: 1, max: 20 }),
    });
    const transfers = fc
      .sample(transfer, { seed: 20261224, numRuns: TRANSFERS, unbiased: true })
      .map((each, number) => ({ ...each, number }));

    // A quarter are jobs. None is sent twice, so none may count twice.
    const [codes, queued, remaining] = [new Map(), [], transfers.values()];
    let mayReach = 0;
    const send = async (each) => {
      if (each.number % 4 === 0)
        return place.jobs.enqueue('debit', each).then(
          () => queued.push(each.number),
          () => sleep(100),
        );
      const code = codeOf(await servers[each.number % 3].client.dispatch('debit', each));
      codes.set(each.number, code);
      if (code !== 'OK' && code !== 'TOO_POOR') await sleep(100);
    };
    const sending = numbersTo(48).map(async () => {
      for (const each of remaining) {
        await until(() => each.number < mayReach, 200_000);
        await send(each);
      }
    });
    /** Lets the transfers run on past the moment at which it resolves, so that each fault meets some. */
    const midway = (count) => {
      mayReach = count + 1000;
      return until(() => codes.size > count * 0.75, 200_000);
    };
    const replace = async (index) => {
      servers[index].child.kill('SIGKILL');
      servers[index] = await startBank();
    };

    await midway(1000);
    await replace(0);
    await midway(3000);
    const paused = servers[1].client.dispatch('debit', {
      key: 0,
      to: 1,
      amount: 1,
      number: -1,
      pauses: true,
    });
    const isPaused = () => /\) T /.test(readFileSync(`/proc/${servers[1].child.pid}/stat`, 'utf8'));
    await until(isPaused);
    await valueOf(servers[2].client.dispatch('debit', { key: 0, to: 1, amount: 0, number: -2 }));
    servers[1].child.kill('SIGCONT');
    expect(codeOf(await paused)).toBe('UNAVAILABLE');
    await midway(5000);
    await place.server?.stop();
    await place.server?.startAgain();
    await midway(7000);
    await replace(2);
    mayReach = Infinity;
    await Promise.all(sending);
    await untilSlowly(async () =>
      (await place.jobs.counts()).every(({ waiting, running }) => waiting + running === 0),
    );

    const accounts: any[] = Object.values(await place.states());
    const debits = accounts.flatMap((each) => each.debits);
    const saved = new Set(debits);
    const answered = (...wanted) =>
      [...codes].flatMap(([number, code]) => (wanted.includes(code) ? number : []));
    const letters = await place.letters();
    expect(accounts.reduce((sum, { balance }) => sum + balance, 0)).toBe(ACCOUNTS * 1000);
    expect(sorted(accounts.flatMap((each) => each.credits))).toEqual(sorted(debits));
    expect(saved.size).toBe(debits.length);
    expect(saved.size).toBeGreaterThan(TRANSFERS * 0.8);
    expect([...answered('OK'), ...pushed].filter((number) => !saved.has(number))).toEqual([]);
    expect(
      [-1, ...answered('TOO_POOR', 'OVERLOADED')].filter((number) => saved.has(number)),
    ).toEqual([]);
    expect(letters.filter(({ error }) => error.code !== 'TOO_POOR')).toEqual([]);
    const refused = new Set(letters.map(({ payload }) => payload.number));
    expect(queued.filter((number) => saved.has(number) === refused.has(number))).toEqual([]);
  }, 300_000);

  test('of 1,000 moves that race their timers on two processes, no timer fires after its move', async () => {
    const [place, ledger] = [await keyedStore(kind), join(temporaryFolder(), 'ledger')];
    writeFileSync(ledger, '');
    const servers = await Promise.all(numbersTo(2).map(() => startServer(place, ledger)));
    const move = (index, key, delay) =>
      valueOf(servers[index % 2].client.dispatch('move', { key, delay }));
    const play = async (table) => {
      for (const round of numbersTo(100)) {
        await move(round, `table ${table}`, round % 5);
        if (round % 4 > 0) await sleep((round + table) % 16);
      }
      await move(0, `table ${table}`, 3_600_000);
    };
    await Promise.all(numbersTo(10).map(play));
    await until(async () => (await place.jobs.counts())[0].running === 0);
    const fired = jsonLines(readFileSync(ledger, 'utf8'));
    expect(fired.filter(({ isLate }) => isLate)).toEqual([]);
    // Each side has won some of the races.
    expect([fired.length > 0, fired.length < 1000]).toEqual([true, true]);
    expect(await place.jobs.counts()).toMatchObject([{ waiting: 0, delayed: 10, dead: 0 }]);
  }, 240_000);
});
