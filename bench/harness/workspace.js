const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const { tmpdir } = require('node:os');
const { delimiter, dirname, join } = require('node:path');
const ts = require('typescript');

const BENCH = join(__dirname, '..');
const ROOT = join(BENCH, '..');

const folder = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), 'pigeonhole-bench-')));
process.on('exit', () => fs.rmSync(folder, { recursive: true, force: true }));

// Linked in as an installed package is, so only what its `exports` map offers can be reached.
fs.mkdirSync(join(folder, 'node_modules'));
fs.symlinkSync(ROOT, join(folder, 'node_modules', 'pigeonhole'), 'junction');

/** Lets generated files find the peers, and this folder's files find the package. */
const env = {
  ...process.env,
  NODE_ENV: 'production',
  NODE_PATH: [folder, BENCH].map((each) => join(each, 'node_modules')).join(delimiter),
};

/** Writes a file in the run's temporary folder and returns its path. */
function write(name, text) {
  const file = join(folder, name);
  fs.mkdirSync(dirname(file), { recursive: true });
  fs.writeFileSync(file, text);
  return file;
}

/** Gives the environment, and a copy of an app's file, in which `pigeonhole` is a released commit. */
function underRelease(commit, file) {
  const copy = write(`${commit}/app.js`, fs.readFileSync(file));
  const modules = join(dirname(copy), 'node_modules');
  const installed = join(modules, 'pigeonhole');
  const packed = join(ROOT, 'test/released/packages', `${commit}.tgz`);
  fs.mkdirSync(installed, { recursive: true });
  execFileSync('tar', ['-xzf', packed, '-C', installed, '--strip-components=1']);
  const NODE_PATH = [modules, join(ROOT, 'node_modules')].join(delimiter);
  return { file: copy, env: { ...env, NODE_PATH } };
}

function compile(source, options) {
  const compilerOptions = { target: 'es2022', module: 'commonjs', ...options };
  return ts.transpileModule(source, { compilerOptions }).outputText;
}

module.exports = { BENCH, ROOT, compile, env, folder, underRelease, write };
