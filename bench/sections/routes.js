const map = require('../apps/map');
const pigeonhole = require('../apps/pigeonhole');
const { race } = require('../harness/race');
const { atMost, compared } = require('../harness/targets');

async function run(settings) {
  const entries = [100, 10_000].flatMap((routes) =>
    [pigeonhole, map].map((app) => ({
      work: `${routes.toLocaleString('en-US')} routes`,
      app,
      workload: { routes },
    })),
  );
  // With 10,000 handlers it takes longer until each one is hot.
  const rows = await race(entries, settings, settings.warmUp * 3);
  const [oursFew, mapFew, oursMany, mapMany] = rows;
  const growth = (few, many) => ({ ...many, median: many.median / few.median, unit: 'times' });
  const growths = [growth(oursFew, oursMany), growth(mapFew, mapMany)];
  return { rows, targets: [atMost(compared('growth', '100 to 10,000 routes', ...growths), 1)] };
}

module.exports = { title: 'Many routes, time for a message', run };
