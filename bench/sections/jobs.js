const { interleave } = require('../harness/interleave');
const { onPostgres } = require('../harness/on-postgres');
const { timeInTurns } = require('../harness/pairs');
const { Probe, profileFlags } = require('../harness/probe');
const { rowsOf } = require('../harness/statistics');
const { RATE, atLeast, atMost, speedAgainst, timeAgainst } = require('../harness/targets');
const { folder } = require('../harness/workspace');

const JOBS = 10_000;
const BESIDE = 100_000;

const OURS = ['SQLite', 'Postgres'].map((store) => ({
  name: `Pigeonhole on ${store}`,
  role: 'ours',
  store,
}));
const PEERS = ['graphile-worker', 'BullMQ on Postgres'].map((name) => ({ name, role: 'peer' }));

const SHAPES = [
  { work: 'with 200 ids', ids: 200 },
  { work: 'in 1,000 groups', groups: 1000 },
  { work: 'beside 100,000 delayed jobs', prepare: 'postpone' },
  { work: 'beside 100,000 jobs stuck in groups', prepare: 'obstruct' },
];

let schemas = 0;

async function startQueue({ name, work = '', ids, groups, prepare }, url, settings) {
  const label = `jobs ${name} ${work}`;
  const probe = new Probe('queue', label, profileFlags(settings, label));
  await probe.ask('start', { name, place: { url, folder, schema: `queue_${++schemas}`, ids } });
  if (prepare) await probe.ask(prepare, { jobs: BESIDE });
  return { probe, drain: (jobs) => probe.ask('drain', { jobs, ids, groups }) };
}

async function withQueues(contenders, url, settings, use) {
  const queues = [];
  for (const contender of contenders) queues.push(await startQueue(contender, url, settings));
  await interleave(queues, 1, ({ drain }) => drain(JOBS / 5));
  const result = await use(
    queues,
    await interleave(queues, settings.longRounds, ({ drain }) => drain(JOBS)),
  );
  for (const { probe } of queues) await probe.stop();
  return result;
}

function besidePeers(url, settings) {
  const contenders = [...OURS, ...PEERS].filter(settings.takesPart);
  return withQueues(contenders, url, settings, async (queues, drained) => {
    const inTurns = (action) =>
      timeInTurns(queues, settings, ({ probe }, milliseconds) =>
        probe.ask(action, { milliseconds }),
      );
    const drains = rowsOf('drain of 10,000 jobs', RATE, contenders, drained);
    const delays = rowsOf("job's delay on an idle worker", 'ms', contenders, await inTurns('idle'));
    const enqueues = rowsOf('enqueue, 64 at once', RATE, contenders, await inTurns('enqueue'));
    const against = (rows, compare, judge, limit) => {
      const [fastest] = rows
        .slice(OURS.length)
        .sort((a, b) => (a.median - b.median) * (a.unit === RATE ? -1 : 1));
      return fastest
        ? OURS.map(({ store }, index) =>
            judge(compare(`${store}, ${rows[index].work}`, rows[index], fastest), limit),
          )
        : [];
    };
    return {
      rows: [...drains, ...enqueues, ...delays],
      targets: [
        ...against(drains, speedAgainst, atLeast, 1),
        ...against(enqueues, speedAgainst, atLeast, 3),
        ...against(delays, timeAgainst, atMost, 2),
      ],
    };
  });
}

function inOtherShapes(ours, url, settings) {
  const shapes = [{ work: 'plain' }, ...SHAPES];
  return withQueues(
    shapes.map((shape) => ({ ...ours, ...shape })),
    url,
    settings,
    (_, samples) => {
      const names = shapes.map(({ work }) => ({ name: work }));
      const [plain, ...others] = rowsOf(`${ours.store}, drain`, RATE, names, samples);
      const targets = others.map((row) =>
        atLeast(speedAgainst(`${row.work} ${row.contender}`, row, plain), 0.5),
      );
      return { rows: [plain, ...others], targets };
    },
  );
}

function run(settings) {
  return onPostgres(async (url) => {
    const parts = [await besidePeers(url, settings)];
    for (const ours of OURS) parts.push(await inOtherShapes(ours, url, settings));
    return parts;
  });
}

module.exports = { title: 'Jobs in SQL', run };
