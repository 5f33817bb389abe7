const { buildApp } = require('../apps/build');
const map = require('../apps/map');
const pigeonhole = require('../apps/pigeonhole');
const { plain } = require('../apps/workloads');
const { timeInTurns, withPairs } = require('../harness/pairs');
const { rowsOf } = require('../harness/statistics');
const { RATE, atLeast, speedAgainst } = require('../harness/targets');

const WORK = 'binary TCP, 64 in flight';

async function run(settings) {
  const contenders = [
    { name: 'Pigeonhole', role: 'ours', file: buildApp(pigeonhole, plain) },
    { name: 'bare net loop', role: 'baseline', file: buildApp(map, plain) },
  ];
  const samples = await withPairs('binary', contenders, settings, (pairs) =>
    timeInTurns(pairs, settings, ({ client }, milliseconds) =>
      client.ask('time', { milliseconds }),
    ),
  );
  const rows = rowsOf(WORK, RATE, contenders, samples);
  return { rows, targets: [atLeast(speedAgainst(WORK, ...rows), 0.8)] };
}

module.exports = { title: 'A binary protocol on TCP, round trips', run };
