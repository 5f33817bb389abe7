const { interleave } = require('../harness/interleave');
const { timeInTurns } = require('../harness/pairs');
const { startNats, startRedis, withPrograms } = require('../harness/programs');
const { startQueue } = require('../harness/queue');
const { rowsOf } = require('../harness/statistics');
const { RATE, atLeast, atMost, speedAgainst, timeAgainst } = require('../harness/targets');

const JOBS = 10_000;
const DRAIN = 'queue of 10,000 jobs';
const IDLE = "job's delay on an idle worker";

const CONTENDERS = [
  { name: 'Pigeonhole', role: 'ours', program: 'nats-server', startBroker: startNats },
  { name: 'BullMQ', role: 'peer', program: 'redis-server', startBroker: startRedis },
];

async function measure(contenders, settings) {
  const queues = [];
  for (const contender of contenders) queues.push(await startQueue(contender, settings));
  const drain = (jobs, rounds) =>
    interleave(queues, rounds, ({ probe }) => probe.ask('drain', { jobs }));
  await drain(JOBS / 5, 1);
  const rates = rowsOf(DRAIN, RATE, contenders, await drain(JOBS, settings.longRounds));
  const samples = await timeInTurns(queues, settings, ({ probe }, milliseconds) =>
    probe.ask('idle', { milliseconds }),
  );
  const delays = rowsOf(IDLE, 'ms', contenders, samples);
  for (const queue of queues) await queue.stop();
  const rows = [...rates, ...delays];
  if (contenders.length === 1) return { rows, targets: [] };
  const targets = [
    atLeast(speedAgainst(DRAIN, ...rates), 1.2),
    atMost(timeAgainst(IDLE, ...delays), 2),
  ];
  return { rows, targets };
}

function run(settings) {
  const contenders = CONTENDERS.filter(settings.takesPart);
  const programs = contenders.map(({ program }) => program);
  return withPrograms(programs, () => measure(contenders, settings));
}

module.exports = { title: 'Queues', run };
