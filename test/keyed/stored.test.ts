import fc from 'fast-check';
import { MessageId, MessageType, Stored } from 'pigeonhole';
import { sqliteStore } from 'pigeonhole/sqlite';
import { start } from '../support/front';
import { keyedStore, valueOf } from '../support/keyed';
import { numbersTo } from '../support/nats';
import { cli, jsonLines, ROOT, script } from '../support/project';
import { restored, RICH } from '../support/samples';
import { check } from '../support/seeded';
import { describeOn, SQL } from '../support/stores';

@MessageType({ scope: 'keyed', name: 'table', key: ({ key }: any) => key })
class Table {
  @Stored value: unknown = 'initial';
  @Stored $tag?: unknown;

  @MessageId('set') set({ value, tag }) {
    [this.value, this.$tag] = [value, tag];
  }

  @MessageId('get') @MessageId('timer') @MessageId('hold') get() {
    return [this.value, this.$tag];
  }
}

describeOn(SQL, (kind) => {
  test('a store of version 2 opens whole, with a key and a job that a dead process held', async () => {
    const { front, errors } = await start([Table], { store: await restored(kind, __dirname, 2) });
    const values = await Promise.all(
      ['oak', 7, 'k'.repeat(300), 'new'].map((key) => valueOf(front.dispatch('get', { key }))),
    );
    expect(values.map(([value]) => value)).toEqual([RICH, undefined, 'long', 'initial']);
    await front.jobs.drain({ ahead: 3650 * 86_400_000 });
    expect(await front.jobs.get(1)).toMatchObject({
      id: 'timer',
      state: 'done',
      value: [RICH, undefined],
    });
    expect([await front.jobs.get(2), errors]).toMatchObject([{ id: 'hold', state: 'done' }, []]);
  });

  test('pigeonhole state lists names and keys, and shows fields, with no raw control character', async () => {
    const { address, open } = await keyedStore(kind);
    const { front } = await open([Table]);
    const odd = 'a\u001b[2J\u202e\nb';
    await Promise.all(
      [odd, ...numbersTo(1500)].map((key) => front.dispatch('set', { key, value: [key, 1n] })),
    );
    const state = (...rest) => cli(['state', address, ...rest]);
    const [names, keys, data, fields, ...missing] = await Promise.all([
      state(),
      state('table'),
      state('table', '--json'),
      state('table', odd),
      state('chair'),
      state('table', 'elm'),
    ]);
    expect(names).toEqual({ status: 0, stdout: 'NAME   KEYS\ntable  1501\n', stderr: '' });
    expect(keys.stdout).toMatch(/^SAVED +SIZE +KEY\n\d{4}-\S+Z +43 +0\n(?:.*\n){1500}$/);
    expect(
      jsonLines(data.stdout)
        .map(({ key }) => key)
        .sort(),
    ).toEqual([odd, ...numbersTo(1500).map(String)].sort());
    expect(JSON.parse(fields.stdout)).toEqual({ value: [odd, { $tag: 'bigint', value: '1' }] });
    expect([keys, data, fields].map(({ stdout }) => stdout.replaceAll('\n', '')).join('')).toMatch(
      /^[ -~]+$/,
    );
    expect(missing).toMatchObject(
      missing.map(() => ({
        status: 1,
        stdout: '',
        stderr: expect.stringContaining('Leave it out'),
      })),
    );
  });
});

test('any two fields come back as they were saved', async () => {
  const { front } = await start([Table], { store: sqliteStore(':memory:') });
  const value = fc.anything({ withBigInt: true, withDate: true, withMap: true, withSet: true });
  const property = fc.asyncProperty(value, value, async (value, tag) => {
    await valueOf(front.dispatch('set', { key: 1, value, tag }));
    expect(await valueOf(front.dispatch('get', { key: 1 }))).toEqual([value, tag]);
  });
  await check(property);
});

test('a key that is idle takes no memory', async () => {
  const { keys, growth } = await script(`${ROOT}/test/fixtures/idle-keys.cjs`);
  expect(growth / keys).toBeLessThan(20);
});
