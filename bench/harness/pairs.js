const { interleave } = require('./interleave');
const { Probe, profileFlags } = require('./probe');

/** Runs a probe as a server and, in another process, as its client. `options` go to both. */
async function startPair(probe, options, settings) {
  const [server, client] = ['server', 'client'].map((side) => {
    const label = `${probe} ${options.name} ${side}`;
    return new Probe(probe, label, ['--expose-gc', ...profileFlags(settings, label)]);
  });
  const url = await server.ask('serve', options);
  await client.ask('connect', { ...options, url });
  const stop = async () => {
    await client.stop();
    await server.stop();
  };
  return { ...options, server, client, stop };
}

/** Keeps a pair for each contender alive while `use` runs. */
async function withPairs(probe, contenders, settings, use) {
  const pairs = [];
  for (const contender of contenders) pairs.push(await startPair(probe, contender, settings));
  const result = await use(pairs);
  for (const pair of pairs) await pair.stop();
  return result;
}

/** Warms each entry up, then has them take turns. `sample` gets an entry and its milliseconds. */
async function timeInTurns(entries, settings, sample) {
  await interleave(entries, 1, (entry) => sample(entry, settings.wireWarmUp));
  return interleave(entries, settings.wireRounds, (entry) => sample(entry, settings.wireRound));
}

/** Resolves to the bytes that a pair's server grows by, for each of `count` things. */
async function growthOf({ server }, count, grow) {
  const before = await server.ask('memory');
  await grow();
  const after = await server.ask('memory');
  const heapOf = ({ heapUsed, external }) => heapUsed + external;
  return {
    heap: (heapOf(after) - heapOf(before)) / count,
    resident: (after.rss - before.rss) / count,
  };
}

module.exports = { growthOf, startPair, timeInTurns, withPairs };
