const apps = require('../apps/production');
const { production } = require('../apps/workloads');
const { race } = require('../harness/race');
const { atLeast, atMost, speedAgainst, timeAgainst } = require('../harness/targets');

async function run(settings) {
  const work = production.name;
  const entries = apps
    .filter(settings.takesPart)
    .map((app) => ({ work, app, workload: production }));
  const rows = await race(entries, settings);
  const [ours, byHand, peer] = rows;
  const targets = [atMost(timeAgainst(work, ours, byHand), 1.25)];
  if (peer) targets.push(atLeast(speedAgainst(work, ours, peer), 2));
  return { rows, targets };
}

module.exports = { title: 'The production route, time for a message', run };
