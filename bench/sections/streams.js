const { timeInTurns, withPairs } = require('../harness/pairs');
const { rowsOf } = require('../harness/statistics');
const { RATE, atLeast, speedAgainst } = require('../harness/targets');

const WORK = 'stream of 100-byte items';

const CONTENDERS = [
  { name: 'Pigeonhole', role: 'ours' },
  { name: 'tRPC', role: 'peer' },
];

async function run(settings) {
  const contenders = CONTENDERS.filter(settings.takesPart);
  const samples = await withPairs('streams', contenders, settings, (pairs) =>
    timeInTurns(pairs, settings, ({ client }, milliseconds) =>
      client.ask('time', { milliseconds, streams: 1, items: 10_000 }),
    ),
  );
  const rows = rowsOf(WORK, RATE, contenders, samples);
  const [ours, ...peers] = rows;
  return { rows, targets: peers.map((peer) => atLeast(speedAgainst(WORK, ours, peer), 2)) };
}

module.exports = { title: 'A stream on WebSocket, items', run };
