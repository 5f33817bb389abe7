const app = require('../apps/pigeonhole');
const { plain } = require('../apps/workloads');
const { race } = require('../harness/race');
const { atMost, timeAgainst } = require('../harness/targets');

async function run(settings) {
  const entries = [
    { work: 'plain', app, workload: plain },
    { work: 'unknown id', app, workload: { ...plain, refusal: 'UNKNOWN_MESSAGE' } },
    { work: 'bad payload', app, workload: { ...plain, refusal: 'INVALID_PAYLOAD' } },
  ];
  const rows = await race(entries, settings);
  const [answered, ...refused] = rows;
  const plainMessage = { ...answered, contender: 'a plain message' };
  const targets = refused.map((row) => atMost(timeAgainst(row.work, row, plainMessage), 3));
  return { rows, targets };
}

module.exports = { title: 'Refusals, time for a message', run };
