import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { runInNewContext } from 'node:vm';
import { build } from 'esbuild';
import { findAny } from './support/declarations.js';
import { TARBALL, WITH_TSX } from './support/installations.js';
import { run } from './support/run.js';
import { CHECKOUT, SETUPS } from './support/tools.js';
import { newFolder } from './support/workspace.js';

const INSTALLED = join(WITH_TSX, 'node_modules/pigeonhole');

const lint = (name, ...parameters) =>
  run([join(CHECKOUT, 'node_modules/.bin', name), TARBALL, ...parameters], { cwd: newFolder() });

describe('the packed package', { concurrency: 2 }, () => {
  test('publint finds nothing', async () => {
    assert.match(await lint('publint', '--strict'), /All good/);
  });

  test('@arethetypeswrong/cli finds nothing', async () => {
    assert.match(await lint('attw', '--no-definitely-typed'), /No problems found/);
  });

  test('its public declarations hold no any', () => {
    const { exports } = JSON.parse(readFileSync(join(INSTALLED, 'package.json'), 'utf8'));
    const entries = Object.values(exports)
      .map((target) => target.default ?? target)
      .filter((file) => file.endsWith('.js'))
      .map((file) => join(INSTALLED, file.replace(/js$/, 'd.ts')));
    const { read, places } = findAny(entries, INSTALLED);
    assert.ok(read > entries.length, 'the files behind the entry points were not read');
    assert.deepEqual(places, []);
  });

  test('the stores bundle for Node without their drivers, and name the one that is missing', async () => {
    const outfile = join(newFolder(), 'app.cjs');
    const contents = `require('pigeonhole/sqlite');
      const store = require('pigeonhole/postgres').postgresStore('postgres://127.0.0.1:1/none');
      require('pigeonhole').FrontController.create({ controllers: [], store, onError() {} })
        .catch((error) => console.log(error.message));`;
    await build({
      stdin: { contents, resolveDir: WITH_TSX },
      bundle: true,
      platform: 'node',
      outfile,
    });
    assert.match(await run([process.execPath, outfile], { cwd: newFolder() }), /npm install pg@8/);
  });

  test('the root and the client bundle for a browser, with no Node module and no ws', async () => {
    const contents = readFileSync(join(SETUPS, 'consumer/browser-safe.ts'), 'utf8');
    // For a browser esbuild cannot resolve a Node module, so one would fail the build.
    const { metafile, outputFiles, warnings } = await build({
      stdin: { contents, loader: 'ts', resolveDir: WITH_TSX },
      absWorkingDir: WITH_TSX,
      bundle: true,
      platform: 'browser',
      target: 'es2022',
      globalName: 'app',
      metafile: true,
      write: false,
    });
    const packages = Object.keys(metafile.inputs).map((path) => path.split('/')[1] ?? path);
    assert.deepEqual(
      new Set(packages),
      new Set(['<stdin>', 'pigeonhole', 'cockatiel', 'reflect-metadata']),
    );
    assert.deepEqual(Object.values(metafile.outputs)[0].imports, []);
    assert.deepEqual(warnings, []);

    const browser = { AbortController, setTimeout, clearTimeout, performance, TextEncoder, URL };
    assert.equal(await runInNewContext(`${outputFiles[0].text}; app.measure()`, browser), 6);
  });
});
