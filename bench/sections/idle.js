const { interleave } = require('../harness/interleave');
const { growthOf, startPair } = require('../harness/pairs');
const { rowsOf } = require('../harness/statistics');
const { atMost, below, memoryAgainst } = require('../harness/targets');

const CONNECTIONS = 10_000;

/** These load the code that a connection needs, which is paid once. */
const FIRST_CONNECTIONS = 100;

const CONTENDERS = [
  { name: 'Pigeonhole', role: 'ours' },
  { name: 'bare ws', role: 'baseline' },
  { name: 'Socket.IO', role: 'peer' },
];

async function sample(contender, settings) {
  const pair = await startPair('rooms', contender, settings);
  const open = (count) => pair.client.ask('open', { count });
  await open(FIRST_CONNECTIONS);
  const growth = await growthOf(pair, CONNECTIONS, () => open(CONNECTIONS));
  // Each must still answer, or the server has not kept what it was measured for.
  await pair.client.ask('join');
  await pair.stop();
  return growth;
}

async function run(settings) {
  const contenders = CONTENDERS.filter(settings.takesPart);
  const samples = await interleave(contenders, settings.commandRounds, (each) =>
    sample(each, settings),
  );
  const [resident, heap] = ['resident', 'heap'].map((kind) => {
    const kibibytes = samples.map((rounds) => rounds.map((growth) => growth[kind] / 1024));
    return rowsOf(`idle WebSocket, ${kind}`, 'KiB', contenders, kibibytes);
  });
  const againstEach = ([ours, ...others]) =>
    others.map((other) => memoryAgainst(ours.work, ours, other));
  const [bare, ...peers] = againstEach(resident);
  return {
    rows: [...resident, ...heap],
    targets: [atMost(bare, 1.5), ...peers.map((peer) => below(peer, 1)), ...againstEach(heap)],
  };
}

module.exports = { title: 'Memory for each of 10,000 idle connections', run };
