const { buildApp } = require('../apps/build');
const { buildControllerFolder } = require('../apps/controller-folder');
const pigeonhole = require('../apps/pigeonhole');
const { full, perRequest, plain } = require('../apps/workloads');
const { interleave } = require('../harness/interleave');
const { askOnce } = require('../harness/probe');
const { COMMAND, prepareRun } = require('../harness/run-command');
const { summarise } = require('../harness/statistics');
const { FLAT, atMost, memoryAgainst } = require('../harness/targets');

const MESSAGES = [1_000_000, 10_000_000];
const LINES = [100_000, 1_000_000];

function growth(work, counts, noun, samples) {
  const [few, many] = counts.map((count) => count.toLocaleString('en-US'));
  const rows = [few, many].map((count, index) => ({
    work,
    contender: `${count} ${noun}`,
    unit: 'MiB',
    ...summarise(samples[index].map((bytes) => bytes / 2 ** 20)),
  }));
  return {
    rows,
    target: atMost(memoryAgainst(`${work}, ${many} ${noun}`, rows[1], rows[0]), FLAT),
  };
}

async function heapGrowth(workload) {
  const options = { file: buildApp(pigeonhole, workload), workload, totals: MESSAGES };
  const samples = (await askOnce('heap', options, ['--expose-gc'])).map((bytes) => [bytes]);
  return growth(`heap, ${workload.name}`, MESSAGES, 'messages', samples);
}

async function commandGrowth({ commandRounds }) {
  const { folder } = buildControllerFolder('command', plain);
  const runs = LINES.map((lines) => prepareRun(plain.routes, lines));
  const samples = await interleave(
    runs,
    commandRounds,
    async (runNode) => (await runNode([COMMAND, 'run', folder])).peak,
  );
  return growth('peak of pigeonhole run', LINES, 'lines', samples);
}

async function run(settings) {
  const parts = [
    await heapGrowth(full),
    await heapGrowth(perRequest),
    await commandGrowth(settings),
  ];
  return { rows: parts.flatMap(({ rows }) => rows), targets: parts.map(({ target }) => target) };
}

module.exports = { title: 'Memory', run };
