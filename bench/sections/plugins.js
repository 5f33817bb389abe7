const { join } = require('node:path');
const { fileSource } = require('../apps/pigeonhole');
const { controllersOf } = require('../apps/shape');
const { askOnce } = require('../harness/probe');
const { summarise } = require('../harness/statistics');
const { alone } = require('../harness/targets');
const workspace = require('../harness/workspace');

/** Each version has its own number here, so an answer shows which version gave it. */
const PLACEHOLDER = 'PLUGIN_VERSION';

async function run({ reloads }) {
  const workload = { routes: 10 };
  const source = fileSource({ ...controllersOf(workload)[0], offset: PLACEHOLDER }, workload);
  const kinds = [
    ['CommonJS', 'cjs', workspace.compile(source)],
    ['ES module', 'mjs', workspace.compile(source, { module: 'es2022' })],
    ['TypeScript source', 'ts', source],
  ];
  const rows = [];
  for (const [work, extension, template] of kinds) {
    const name = `plugins-${extension}`;
    const file = workspace.write(join(name, 'sample', `controller.${extension}`), '');
    const folder = join(workspace.folder, name);
    const options = { folder, file, template, placeholder: PLACEHOLDER, reloads };
    const kept = await askOnce('reloads', options, ['--expose-gc']);
    for (const [contender, bytes] of Object.entries(kept)) {
      rows.push({ work, contender, unit: 'KiB', ...summarise([bytes / 1024]) });
    }
  }
  return {
    rows,
    targets: rows.map((row) => alone(`plugin reload, ${row.work}, ${row.contender}`, row)),
  };
}

module.exports = { title: 'Memory that one plugin reload keeps', run };
