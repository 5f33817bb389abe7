const apps = require('../apps/pipelines');
const { plain } = require('../apps/workloads');
const { race } = require('../harness/race');
const { atMost, timeAgainst } = require('../harness/targets');

async function run(settings) {
  const entries = apps.map((app) => ({ work: '10 sync stages', app, workload: plain }));
  const rows = await race(entries, settings);
  return { rows, targets: [atMost(timeAgainst('pipeline of 10 stages', ...rows), 2)] };
}

module.exports = { title: 'Pipeline, time for a run', run };
