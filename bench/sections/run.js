const { buildApp } = require('../apps/build');
const { buildControllerFolder } = require('../apps/controller-folder');
const map = require('../apps/map');
const { plain } = require('../apps/workloads');
const { interleave } = require('../harness/interleave');
const { profileFlags } = require('../harness/probe');
const { COMMAND, prepareRun } = require('../harness/run-command');
const { rowsOf } = require('../harness/statistics');
const { atMost, timeAgainst } = require('../harness/targets');

const WORK = 'pigeonhole run, 1,000,000 lines';
const BARE = require.resolve('../probes/bare-run');

async function run(settings) {
  const { folder } = buildControllerFolder('command', plain);
  const contenders = [
    { name: 'Pigeonhole', role: 'ours', args: [COMMAND, 'run', folder] },
    { name: 'bare loop', role: 'baseline', args: [BARE, buildApp(map, plain)] },
  ];
  const runNode = prepareRun(plain.routes, 1_000_000);
  const samples = await interleave(contenders, settings.longRounds, async ({ name, args }) => {
    return (await runNode([...profileFlags(settings, `run ${name}`), ...args])).milliseconds;
  });
  const rows = rowsOf(WORK, 'ms', contenders, samples);
  return { rows, targets: [atMost(timeAgainst(WORK, ...rows), 1.5)] };
}

module.exports = { title: 'The run command, from start to exit', run };
