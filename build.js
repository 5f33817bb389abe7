// Builds dist/: CommonJS for Node, ES modules for the bundlers of pages, and the dev page.
const { spawnSync } = require('node:child_process');
const { appendFileSync, copyFileSync, rmSync, writeFileSync } = require('node:fs');
const { basename } = require('node:path');

const PAGE_ENTRIES = require('./tsconfig.browser.json').files.map((file) =>
  file.slice('src/'.length, -'.ts'.length),
);

/** These call `require`, which not every bundler follows in an ES module. */
const COMMONJS_EVERYWHERE = [
  'core/registry/load-reflect',
  'wire/protocols/message-pack/load-msgpackr',
];

process.chdir(__dirname);
rmSync('dist', { recursive: true, force: true });

for (const project of ['.', 'tsconfig.browser.json', 'src/cli/dev/page']) {
  const tsc = [require.resolve('typescript/bin/tsc'), '--project', project];
  if (spawnSync(process.execPath, tsc, { stdio: 'inherit' }).status !== 0) process.exit(1);
}

for (const name of COMMONJS_EVERYWHERE) copyFileSync(`dist/${name}.js`, `dist/esm/${name}.js`);
// A default import of CommonJS gives all its exports, and a page may rely on that.
for (const name of PAGE_ENTRIES)
  appendFileSync(`dist/esm/${name}.js`, `export * as default from './${basename(name)}';\n`);
// It names no `type`, so that webpack goes by each file's syntax, and takes imports without an extension.
writeFileSync('dist/esm/package.json', '{ "sideEffects": false }\n');

for (const name of ['index.html', 'page.css'])
  copyFileSync(`src/cli/dev/page/${name}`, `dist/cli/dev/page/${name}`);
