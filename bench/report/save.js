const { readFileSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
// The root's own copy, so that what is written here passes its check.
const prettier = require('prettier');
const { drawChart } = require('./chart');
const { headline } = require('./headline');
const { machineLine, targetsTable } = require('./tables');

const RESULTS = join(__dirname, '..', 'results.json');
const DOCS = join(__dirname, '..', '..', 'docs');

async function writeFormatted(filepath, text) {
  const options = await prettier.resolveConfig(filepath);
  writeFileSync(filepath, await prettier.format(text, { ...options, filepath }));
}

async function fillIn(file, parts) {
  const marked = /(?<=<!-- results -->)[^]*(?=<!-- \/results -->)/;
  const page = readFileSync(file, 'utf8');
  if (!marked.test(page)) throw new Error(`${file} has lost its results markers.`);
  await writeFormatted(
    file,
    page.replace(marked, () => `\n\n${parts.join('\n\n')}\n\n`),
  );
}

const rounded = (_, value) => (typeof value === 'number' ? Number(value.toFixed(4)) : value);

/** Writes the results as data, as a chart and as the tables of the docs. */
async function save(results) {
  const { machine, versions, sections } = results;
  await writeFormatted(RESULTS, JSON.stringify(results, rounded, 2));
  writeFileSync(join(DOCS, 'performance.svg'), drawChart(results));

  const packages = Object.entries(versions).map(([name, version]) => `\`${name}\` ${version}`);
  await fillIn(join(DOCS, 'performance.md'), [
    `${machineLine(machine)}.`,
    targetsTable(sections),
    ...Object.values(sections).flatMap(({ title, skipped }) =>
      skipped ? `Not measured under "${title}": ${skipped}` : [],
    ),
    `Versions: ${packages.join(', ')}.`,
  ]);
  await fillIn(join(DOCS, '..', 'README.md'), [headline(results)]);
}

module.exports = { save };
