const { timeInTurns, withPairs } = require('../harness/pairs');
const { cpuOfDelivery, fillRoom } = require('../harness/room');
const { rowsOf } = require('../harness/statistics');
const { atLeast, speedAgainst } = require('../harness/targets');

const MEMBERS = 500;

const CONTENDERS = [
  { name: 'Pigeonhole', role: 'ours' },
  { name: 'Socket.IO', role: 'peer' },
];

const LOADS = [
  { work: `room of ${MEMBERS}, bursts of 10`, burst: 10, lead: 3 },
  { work: `room of ${MEMBERS}, one push at a time`, burst: 1, lead: 1.2 },
];

const run = (settings) =>
  withPairs('rooms', CONTENDERS.filter(settings.takesPart), settings, async (pairs) => {
    for (const pair of pairs) await fillRoom(pair, MEMBERS);
    const result = { rows: [], targets: [] };
    for (const { work, burst, lead } of LOADS) {
      const samples = await timeInTurns(pairs, settings, (pair, milliseconds) =>
        cpuOfDelivery(pair, milliseconds, burst),
      );
      const [ours, ...peers] = rowsOf(work, 'ns', pairs, samples);
      result.rows.push(ours, ...peers);
      result.targets.push(...peers.map((peer) => atLeast(speedAgainst(work, ours, peer), lead)));
    }
    return result;
  });

module.exports = { title: "Rooms, the server's CPU for a delivery", run };
