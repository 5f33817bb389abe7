import fc from 'fast-check';
import { Job, MessageListener, Schedule } from 'pigeonhole';
import { sqliteStore } from 'pigeonhole/sqlite';
import { timesOf } from '../../dist/stores/sql/cron';
import { start, startupError } from '../support/front';
import { check } from '../support/seeded';
import { describeOn, emptyStore, jobsOf, query, SQL } from '../support/stores';
import { gate, sleep, until } from '../support/waiting';

const [EACH_SECOND, EACH_YEAR] = [
  '* * * * * *',
  `0 0 1 ${((new Date().getUTCMonth() + 6) % 12) + 1} *`,
];
const YEARS = 3 * 366 * 86_400_000;

describeOn(SQL, (kind) => {
  const timesIn = async (place) =>
    (await query(place, 'SELECT due FROM @jobs ORDER BY sequence')).map(({ due }) => Number(due));

  test('three workers run each time once', async () => {
    const [place, ran] = [await emptyStore(kind), []];
    const workers = await Promise.all(
      [1, 2, 3].map(() =>
        place.work({ tick: [Schedule(EACH_SECOND), () => ran.push(Date.now())] }),
      ),
    );
    await until(() => ran.length >= 2);
    await Promise.all(workers.map(({ front }) => front.close()));
    const times = await timesIn(place);
    expect(times.filter((time) => time % 1000 === 0)).toEqual([...new Set(times)]);
    expect(ran.filter((time, index) => !(time >= times[index]))).toEqual([]);
  });

  test('a run never starts beside the last', async () => {
    const [place, held, steps] = [await emptyStore(kind), gate(), []];
    const tick = async () => (steps.push('('), await held.opened, steps.push(')'));
    await Promise.all([1, 2].map(() => place.work({ tick: [Schedule(EACH_SECOND), tick] })));
    await until(() => steps.length === 1);
    await sleep(1300);
    expect(await timesIn(place)).toHaveLength(1);
    held.open();
    await until(() => steps.length >= 4);
    expect(steps.join('')).toMatch(/^(\(\))+$/);
  });

  test.each([
    ['keeps it', [Schedule(EACH_YEAR)], 1],
    ['changes it', [Schedule(EACH_YEAR, { zone: 'Asia/Tokyo' })], 0],
    ['removes it', [], 0],
  ])(
    'after an outage of three years, a deploy that %s makes up for that so often',
    async (_, decorators, runs) => {
      const [place, ran] = [await emptyStore(kind), []];
      const old = await place.work({ report: [Schedule(EACH_YEAR), () => ran.push('old')] });
      await until(async () => (await query(place, 'SELECT 1 FROM @schedules')).length === 1);
      await old.front.close();
      await query(place, `UPDATE @schedules SET next = next - ${YEARS} RETURNING id`);
      const handlers = {
        report: [...decorators, () => ran.push('new')],
        witness: [Schedule(EACH_SECOND), () => ran.push('witness')],
      };
      await (await place.open(handlers)).front.jobs.drain({ ahead: YEARS });
      expect(ran).toEqual([]);
      await Promise.all([place.work(handlers), place.work(handlers)]);
      await until(() => ran.includes('witness') && ran.length > runs);
      expect(ran.filter((name) => name !== 'witness')).toEqual(Array(runs).fill('new'));
    },
  );

  test('in a rolling deploy the newer rule holds at once, for the older worker too', async () => {
    const [place, ran] = [await emptyStore(kind), []];
    await place.work({ report: [Schedule(EACH_SECOND), () => ran.push('report')] });
    await until(() => ran.length > 0);
    await place.work({
      report: [Schedule(EACH_YEAR), () => 0],
      witness: [Schedule(EACH_SECOND), () => ran.push('witness')],
    });
    const reports = async () =>
      (await query(place, `SELECT 1 FROM @jobs WHERE id = '"report"'`)).length;
    await until(() => ran.includes('witness'));
    const before = await reports();
    await until(() => ran.filter((name) => name === 'witness').length === 2);
    expect(await reports()).toBe(before);
  });
});

// No test can set a database's clock, so these ask the part that knows the times.
test.each([
  ['skip', '30 2 * * *', 'Europe/Berlin', '2027-03-27T12:00Z', '03-28T01:00 03-29T00:30'],
  ['skip', '15,45 2 * * *', 'America/New_York', '2027-03-14T00:00Z', '03-14T07:00 03-15T06:15'],
  ['skip', '15 2 * * *', 'Australia/Lord_Howe', '2027-10-02T00:00Z', '10-02T15:30 10-03T15:15'],
  ['skip', '0 0 * * *', 'America/Santiago', '2027-09-04T12:00Z', '09-05T04:00 09-06T03:00'],
  ['repeat', '30 2 * * *', 'Europe/Berlin', '2027-10-30T12:00Z', '10-31T00:30 11-01T01:30'],
  ['repeat', '30 1 * * *', 'America/New_York', '2027-11-07T06:10Z', '11-08T06:30'],
  [
    'repeat',
    '0 * * * *',
    'Europe/Berlin',
    '2027-10-30T23:30Z',
    '10-31T00:00 10-31T02:00 10-31T03:00',
  ],
])('on the night when the clocks %s a time, %s in %s', (_, cron, zone, from, expected) => {
  const after = timesOf({ cron, zone });
  let time = Date.parse(from);
  const times = expected
    .split(' ')
    .map(() => new Date((time = after(time))).toISOString().slice(5, 16));
  expect(times.join(' ')).toBe(expected);
});

test('a daily time comes once on each day of a year, in any zone', () => {
  const zones = fc.constantFrom(
    'UTC',
    'Europe/Berlin',
    'America/St_Johns',
    'America/Santiago',
    'Australia/Lord_Howe',
    'Asia/Kathmandu',
  );
  const property = fc.property(zones, fc.nat(3), fc.nat(59), (zone, hour, minute) => {
    const [after, { format }] = [
      timesOf({ cron: `${minute} ${hour} * * *`, zone }),
      new Intl.DateTimeFormat('sv', { timeZone: zone }),
    ];
    let time = Date.parse('2027-01-01');
    const days = Array.from(
      { length: 365 },
      () => Date.parse(format((time = after(time)))) / 86_400_000,
    );
    expect(days).toEqual(days.map((_, index) => days[0] + index));
  });
  check(property, 20);
});

test.each([
  ['"0 3 * *" is no cron expression', Schedule('0 3 * *')],
  ['is no cron expression', Schedule('2030-01-01T00:00:00')],
  ['"0 25 * * *" is wrong', Schedule('0 25 * * *')],
  ['no time that ever comes', Schedule('0 0 30 2 *')],
  ['"Europe/Atlantis" is unknown', Schedule('0 3 * * *', { zone: 'Europe/Atlantis' })],
  ['Give the zone as { zone }', Schedule('0 3 * * *', 'UTC' as any)],
  ['maxAttempts is 0', Job({ maxAttempts: 0 })],
  ['per is NaN', Job({ rate: { limit: 1 } as any })],
  ['did you mean concurrency?', Job({ concurency: 1 } as any)],
  ['this is a listener', [Job, MessageListener('news')]],
])('start-up stops at: %s', async (words, decorators) => {
  const controller = jobsOf({ a: [decorators, () => 1].flat() });
  expect(
    (await startupError(start([controller], { store: sqliteStore(':memory:') }))).message,
  ).toContain(words);
});

test('with no store, what needs one names the remedy', async () => {
  for (const decorator of [Job, Schedule(EACH_YEAR)])
    expect((await startupError(start([jobsOf({ a: [decorator, () => 1] })]))).message).toMatch(
      /needs a store[^]*sqliteStore/,
    );
  const { front } = await start([]);
  for (const use of [front.jobs.enqueue('a'), front.jobs.work()])
    await expect(use).rejects.toThrow('sqliteStore');
  expect((await startupError(start([], { store: 'app.db' }))).message).toContain(
    'Give what sqliteStore',
  );
});
