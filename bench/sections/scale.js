const { execFileSync } = require('node:child_process');
const { interleave } = require('../harness/interleave');
const { growthOf, timeInTurns, withPairs } = require('../harness/pairs');
const { Probe, profileFlags } = require('../harness/probe');
const { startNats, withPrograms } = require('../harness/programs');
const { startQueue } = require('../harness/queue');
const { cpuOfDelivery, fillRoom } = require('../harness/room');
const { rowsOf } = require('../harness/statistics');
const { FLAT, atMost, memoryAgainst, timeAgainst } = require('../harness/targets');

const sizesFrom = (usual) => [usual, usual * 10].map((size) => ({ name: 'Pigeonhole', size }));

/** The rows and targets of one part, from its time and its bytes for a unit of work at each size. */
function growth({ noun, sizes, time, memory }) {
  const labels = sizes.map(({ size }) => ({ name: `${size.toLocaleString('en-US')} ${noun}` }));
  const kibibytes = memory.samples.map((rounds) => rounds.map((bytes) => bytes / 1024));
  const times = rowsOf(time.of, time.unit, labels, time.samples);
  const memories = rowsOf(memory.of, 'KiB', labels, kibibytes);
  const target = (against, [usual, large]) =>
    atMost(against(`${large.contender}, ${large.work}`, large, usual), FLAT);
  return {
    rows: [...times, ...memories],
    targets: [target(timeAgainst, times), target(memoryAgainst, memories)],
  };
}

const rooms = (settings) =>
  withPairs('rooms', sizesFrom(500), settings, async (sizes) => {
    const heaps = await interleave(sizes, 1, async (pair) => {
      return (await growthOf(pair, pair.size, () => fillRoom(pair, pair.size))).heap;
    });
    const samples = await timeInTurns(sizes, settings, (pair, milliseconds) =>
      cpuOfDelivery(pair, milliseconds, 10),
    );
    return growth({
      noun: 'room members',
      sizes,
      time: { of: 'a delivery', unit: 'ns', samples },
      memory: { of: 'heap for each', samples: heaps },
    });
  });

async function serialKeys(settings) {
  const sizes = sizesFrom(1000).map(({ size }) => {
    const label = `serial ${size} keys`;
    const flags = ['--expose-gc', ...profileFlags(settings, label)];
    return { size, probe: new Probe('serial', label, flags) };
  });
  for (const { probe } of sizes) await probe.ask('start');
  const samples = await timeInTurns(sizes, settings, ({ probe, size }, milliseconds) =>
    probe.ask('time', { milliseconds, keys: size }),
  );
  const heaps = await interleave(sizes, 3, ({ probe, size }) => probe.ask('heap', { keys: size }));
  for (const { probe } of sizes) await probe.stop();
  return growth({
    noun: 'serial keys',
    sizes,
    time: { of: 'a message', unit: 'ns', samples },
    memory: { of: 'heap for each', samples: heaps },
  });
}

function streams(settings) {
  const limits = { maxStreams: 2000, maxInFlight: 2000 };
  const contenders = sizesFrom(100).map((each) => ({ ...each, limits }));
  return withPairs('streams', contenders, settings, async (sizes) => {
    const samples = await timeInTurns(sizes, settings, async ({ client, size }, milliseconds) => {
      return 1e9 / (await client.ask('time', { milliseconds, streams: size, items: 100 }));
    });
    const heaps = await interleave(sizes, 1, async (pair) => {
      const hold = () => pair.client.ask('hold', { streams: pair.size });
      return (await growthOf(pair, pair.size, hold)).heap;
    });
    return growth({
      noun: 'open streams',
      sizes,
      time: { of: 'an item', unit: 'ns', samples },
      memory: { of: 'heap for each', samples: heaps },
    });
  });
}

const residentBytes = (pid) => Number(execFileSync('ps', ['-o', 'rss=', '-p', pid])) * 1024;

async function sampleDelayed(jobs, settings) {
  const { broker, probe, stop } = await startQueue(
    { name: 'Pigeonhole', startBroker: startNats },
    settings,
  );
  const memory = async () => (await probe.ask('memory')).heapUsed + residentBytes(broker.pid);
  await probe.ask('delayed', { jobs: 500, delay: 100 });
  const before = await memory();
  await probe.ask('postpone', { jobs });
  const bytes = ((await memory()) - before) / jobs;
  const time = await probe.ask('delayed', { jobs, delay: 500 });
  await stop();
  return { time, bytes };
}

async function delayedJobs(settings) {
  const sizes = sizesFrom(settings.delayedJobs);
  const samples = await interleave(sizes, settings.commandRounds, ({ size }) =>
    sampleDelayed(size, settings),
  );
  const samplesOf = (key) => samples.map((rounds) => rounds.map((sample) => sample[key]));
  return growth({
    noun: 'delayed jobs',
    sizes,
    time: { of: 'a job', unit: 'µs', samples: samplesOf('time') },
    memory: { of: 'memory for each', samples: samplesOf('bytes') },
  });
}

async function run(settings) {
  const parts = [await rooms(settings), await serialKeys(settings), await streams(settings)];
  const delayed = await withPrograms(['nats-server'], () => delayedJobs(settings));
  const all = (key) => [...parts, delayed].flatMap((part) => part[key]);
  return { ...delayed, rows: all('rows'), targets: all('targets') };
}

module.exports = { title: 'Ten times the size, cost of a unit of work', run };
