import assert from 'node:assert/strict';
import { cpSync, existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { before, describe, test } from 'node:test';
import { pathToFileURL } from 'node:url';
import { install, TARBALL } from './support/installations.js';
import { run } from './support/run.js';
import { CHECKOUT, NODES, SETUPS, tool, TSC } from './support/tools.js';
import { newFolder, writeFiles } from './support/workspace.js';

const manifest = JSON.parse(readFileSync(join(CHECKOUT, 'package.json'), 'utf8'));
const PEERS = Object.keys(manifest.peerDependencies).map(
  (name) => `${name}@${manifest.devDependencies[name]}`,
);
const ENTRIES = Object.keys(manifest.exports)
  .filter((path) => path !== './package.json')
  .map((path) => `pigeonhole${path.slice(1)}`);

/** A repository of the files as they are now, since the checkout's own may be shallow or behind. */
async function gitUrl() {
  const cwd = newFolder();
  const listing = ['git', 'ls-files', '-z', '--cached', '--others', '--exclude-standard'];
  for (const file of (await run(listing, { cwd: CHECKOUT })).split('\0')) {
    if (file && existsSync(join(CHECKOUT, file))) cpSync(join(CHECKOUT, file), join(cwd, file));
  }
  const git = ['git', '-c', 'user.name=Test', '-c', 'user.email=test@example.com'];
  await run([...git, 'init'], { cwd });
  await run([...git, 'add', '.'], { cwd });
  await run([...git, 'commit', '--no-gpg-sign', '--message', 'Snapshot'], { cwd });
  return `git+${pathToFileURL(cwd)}`;
}

/** Compiles each file of the consumer as CommonJS and as an ES module, libraries included. */
async function compileConsumer(installation, names, compilerOptions) {
  const cwd = newFolder(installation);
  for (const name of names) {
    const source = readFileSync(join(SETUPS, `consumer/${name}.ts`), 'utf8');
    writeFiles(cwd, { [`${name}.cts`]: source, [`${name}.mts`]: source });
  }
  const strict = { strict: true, skipLibCheck: false, target: 'es2022', module: 'node16' };
  writeFiles(cwd, { 'tsconfig.json': { compilerOptions: { ...strict, ...compilerOptions } } });
  await run(TSC, { cwd });
  return cwd;
}

const SOURCES = { 'npm pack': () => TARBALL, 'a git URL': gitUrl };

describe('installed in an empty folder', { concurrency: 2 }, () => {
  for (const [label, source] of Object.entries(SOURCES)) {
    describe(`from ${label}`, { concurrency: 1 }, () => {
      let cwd;
      before(async () => (cwd = await install(await source())));

      test('npx pigeonhole run works on a .ts controller with no tsconfig', async () => {
        cpSync(join(SETUPS, 'fixture/controllers/visits.ts'), join(cwd, 'controllers/visits.ts'));
        writeFiles(cwd, { 'messages.jsonl': '{"id": "visit"}\n' });
        const command = ['npx', '--no', 'pigeonhole', 'run', 'controllers', 'messages.jsonl'];
        const output = await run(command, { cwd });
        assert.deepEqual(JSON.parse(output), { id: 'visit', ok: true, value: 1 });
      });

      test('pigeonhole new writes a project that installs, passes its test and has the page', async () => {
        const folder = newFolder();
        await run(['npx', '--no', 'pigeonhole', 'new', folder], { cwd });
        await run(['npm', 'install', '--prefer-offline', '--no-audit'], { cwd: folder });
        await run(['npm', 'test'], { cwd: folder });
        for (const name of ['index.html', 'page.css', 'main.mjs'])
          assert.ok(
            existsSync(join(folder, 'node_modules/pigeonhole/dist/cli/dev/page', name)),
            name,
          );
      });

      test('the root and the client have types without @types/node', async () => {
        assert.equal(existsSync(join(cwd, 'node_modules/@types/node')), false);
        const folder = await compileConsumer(cwd, ['browser-safe'], { types: [] });
        for (const file of ['browser-safe.cjs', 'browser-safe.mjs']) {
          const script = `import('./${file}').then((app) => app.measure()).then(console.log)`;
          assert.equal(await run([process.execPath, '-e', script], { cwd: folder }), '6\n');
        }
      });

      describe('with the optional peers', () => {
        before(async () => {
          const peers = await install(...PEERS);
          cpSync(join(peers, 'node_modules'), join(cwd, 'node_modules'), { recursive: true });
        });

        test('every entry point has types for import and for require', async () => {
          const types = { types: ['node'], typeRoots: [tool('@types')] };
          const folder = await compileConsumer(cwd, ['browser-safe', 'node-only'], types);
          assert.ok(existsSync(join(folder, 'node-only.mjs')));
        });

        for (const [name, node] of Object.entries(NODES)) {
          test(`import and require give the same exports on ${name}`, async () => {
            cpSync(join(SETUPS, 'consumer/both-ways.mjs'), join(cwd, 'both-ways.mjs'));
            const output = await run([node, 'both-ways.mjs', ...ENTRIES], { cwd });
            assert.deepEqual(output.trim().split('\n'), ENTRIES);
          });
        }
      });
    });
  }
});
