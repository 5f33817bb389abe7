const { buildControllerFolder } = require('../apps/controller-folder');
const { interleave } = require('../harness/interleave');
const { askOnce, profileFlags } = require('../harness/probe');
const { summarise } = require('../harness/statistics');
const { atMost, timeAgainst } = require('../harness/targets');

/** Standard decorators compile to slower code, which hides part of the scanner's cost. */
const MODES = { standard: {}, legacy: { experimentalDecorators: true } };

function entriesFor(mode) {
  return [1000, 10_000].flatMap((routes) => {
    const built = buildControllerFolder(`${mode}-${routes}`, { routes }, MODES[mode]);
    const work = `${built.files.length.toLocaleString('en-US')} files, ${mode} decorators`;
    return [
      { mode, work, contender: 'scan and create', role: 'ours', ...built, routes, isScanned: true },
      { mode, work, contender: 'require', role: 'baseline', ...built },
    ];
  });
}

function targetsOf(rows, importing) {
  const [oursFew, , oursMany, requireMany] = rows;
  const work = `start-up, ${oursMany.work}`;
  const withImport = { ...oursMany, median: oursMany.median + importing };
  return [
    atMost(timeAgainst(work, oursMany, requireMany), 1.3),
    timeAgainst(`${work}, with the import`, withImport, requireMany),
    atMost(timeAgainst(work, oursMany, { ...oursFew, contender: '100 files' }), 10),
  ];
}

async function run(settings) {
  const entries = Object.keys(MODES).flatMap(entriesFor);
  const sample = (entry) =>
    askOnce('startup', entry, profileFlags(settings, `${entry.work} ${entry.contender}`));
  // The first round brings the files into the system's cache.
  await interleave(entries, 1, sample);
  const samples = await interleave(entries, settings.startupRounds, sample);

  const rows = entries.map(({ work, contender, role }, index) => ({
    work,
    contender,
    role,
    unit: 'ms',
    ...summarise(samples[index].map(({ loading }) => loading)),
  }));
  const importing = summarise(samples.flat().flatMap((each) => each.importing ?? []));
  const targets = Object.keys(MODES).flatMap((mode) => {
    const own = rows.filter((_, index) => entries[index].mode === mode);
    return targetsOf(own, importing.median);
  });
  rows.push({ work: 'once', contender: 'import of pigeonhole/scan', unit: 'ms', ...importing });
  return { rows, targets };
}

module.exports = { title: 'Start-up', run };
