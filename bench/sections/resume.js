const pigeonhole = require('../apps/pigeonhole');
const { timeInTurns, withPairs } = require('../harness/pairs');
const { cpuOfDelivery, fillRoom } = require('../harness/room');
const { rowsOf } = require('../harness/statistics');
const { atLeast, speedAgainst } = require('../harness/targets');
const { wireRace } = require('../harness/wire-race');

const MEMBERS = 500;

const ON = { name: 'Pigeonhole with resume', role: 'ours' };
const OFF = { name: 'Pigeonhole', role: 'baseline' };

const TRANSPORTS = { WebSocket: 'ws://127.0.0.1:0', TCP: 'tcp://127.0.0.1:0' };
const BURSTS = { 'bursts of 10': 10, 'one push at a time': 1 };

async function run(settings) {
  const result = { rows: [], targets: [] };
  const add = (work, [on, off], share) => {
    result.rows.push({ ...on, work }, { ...off, work });
    result.targets.push(
      atLeast(speedAgainst(`resume, ${work}`, on, { ...off, contender: 'without' }), share),
    );
  };
  const served = { wire: 'pigeonhole', app: pigeonhole };
  for (const [transport, url] of Object.entries(TRANSPORTS)) {
    const contenders = [
      { ...ON, ...served, options: { resume: 30_000 } },
      { ...OFF, ...served },
    ];
    for (const rows of Object.values(await wireRace(contenders, url, settings)))
      add(`${transport}, ${rows[0].work}`, rows, 0.9);
  }
  await withPairs('rooms', [ON, OFF], settings, async (pairs) => {
    for (const pair of pairs) await fillRoom(pair, MEMBERS);
    for (const [load, burst] of Object.entries(BURSTS)) {
      const work = `room of ${MEMBERS}, ${load}`;
      const samples = await timeInTurns(pairs, settings, (pair, milliseconds) =>
        cpuOfDelivery(pair, milliseconds, burst),
      );
      add(work, rowsOf(work, 'ns', pairs, samples), 0.8);
    }
  });
  return result;
}

module.exports = { title: 'Resuming, beside the same server without it', run };
