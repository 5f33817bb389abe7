const { spawn, spawnSync } = require('node:child_process');
const { once } = require('node:events');
const { mkdtempSync } = require('node:fs');
const { createServer } = require('node:net');
const { delimiter, join } = require('node:path');
const { createInterface } = require('node:readline');
const { folder } = require('./workspace');

const LIFETIME_MILLISECONDS = 300_000;

/** Debian installs nats-server in a folder that only root has on its PATH. */
const env = { ...process.env, PATH: `${process.env.PATH}${delimiter}/usr/sbin` };

/** Gives nothing if the program is not installed. */
function versionOf(program) {
  const { error, stdout } = spawnSync(program, ['--version'], { env, encoding: 'utf8' });
  return error ? undefined : (/\d+\.\d+\.\d+/.exec(stdout)?.[0] ?? 'of an unknown version');
}

/** Runs a part of a section if its programs are installed. Each is named as its Debian package. */
async function withPrograms(programs, run) {
  const versions = Object.fromEntries(programs.map((program) => [program, versionOf(program)]));
  const missing = programs.filter((program) => !versions[program]);
  if (missing.length === 0) return { ...(await run()), versions };
  const skipped = `${missing.join(' and ')} not found. On Debian: apt install ${missing.join(' ')}`;
  return { rows: [], targets: [], skipped };
}

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/** Starts a broker on a free loopback port, with an empty folder for what it stores. */
async function startBroker(program, { argsOf, log, ready }) {
  const port = await freePort();
  const args = argsOf(port, mkdtempSync(join(folder, `${program}-`)));
  const child = spawn(program, args, { env, timeout: LIFETIME_MILLISECONDS });
  // Ahead of the listener that removes its folder.
  process.prependListener('exit', () => child.kill('SIGKILL'));
  const exited = once(child, 'exit');
  await new Promise((resolve, reject) => {
    createInterface({ input: child[log] }).on('line', (line) => line.includes(ready) && resolve());
    exited.then(() => reject(new Error(`${program} ended before it listened.`)), reject);
  });
  const stop = async () => {
    child.kill();
    await exited;
  };
  return { port, pid: child.pid, stop };
}

const startNats = () =>
  startBroker('nats-server', {
    argsOf: (port, store) => ['--addr', '127.0.0.1', '--port', port, '-js', '--store_dir', store],
    log: 'stderr',
    ready: 'Server is ready',
  });

const startRedis = () =>
  startBroker('redis-server', {
    argsOf: (port, store) => [
      ...['--bind', '127.0.0.1', '--port', port, '--dir', store],
      ...['--appendonly', 'yes', '--save', '', '--maxmemory-policy', 'noeviction'],
    ],
    log: 'stdout',
    ready: 'Ready to accept',
  });

module.exports = { startNats, startRedis, withPrograms };
