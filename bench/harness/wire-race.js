const { buildApp } = require('../apps/build');
const { routesOf } = require('../apps/shape');
const { stringIds } = require('../apps/workloads');
const { interleave } = require('./interleave');
const { Probe, profileFlags } = require('./probe');
const { summarise } = require('./statistics');
const { underRelease } = require('./workspace');

async function startPair({ name, wire, app, release, options }, url, settings) {
  const built = buildApp(app, stringIds);
  const { file, env } = release ? underRelease(release, built) : { file: built };
  const [server, client] = ['server', 'client'].map((side) => {
    const label = `${new URL(url).protocol} ${name} ${side}`;
    return new Probe(`wire-${side}`, label, profileFlags(settings, label), env);
  });
  const address = await server.ask('start', { wire, url, file, options });
  const paths = routesOf(stringIds).map(({ path }) => path);
  await client.ask('start', { wire, url: address, paths });
  return { server, client };
}

/** Times each contender's own client and server. Resolves to the rows of a busy and a lone caller. */
async function wireRace(contenders, url, settings) {
  const pairs = [];
  for (const contender of contenders) pairs.push(await startPair(contender, url, settings));

  const rowsAt = async (inFlight) => {
    const timeFor = (milliseconds) => (pair) => pair.client.ask('time', { milliseconds, inFlight });
    await interleave(pairs, 1, timeFor(settings.wireWarmUp));
    const samples = await interleave(pairs, settings.wireRounds, timeFor(settings.wireRound));
    return contenders.map(({ name, role }, index) => {
      const summaryOf = (key) => summarise(samples[index].map((sample) => sample[key]));
      return {
        work: `${inFlight} in flight`,
        contender: name,
        role,
        unit: 'a second',
        ...summaryOf('rate'),
        p50: summaryOf('p50').median,
        p99: summaryOf('p99').median,
      };
    });
  };
  const rows = { busy: await rowsAt(64), lone: await rowsAt(1) };
  for (const { client, server } of pairs) {
    await client.stop();
    await server.stop();
  }
  return rows;
}

module.exports = { wireRace };
