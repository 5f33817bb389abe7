// A Postgres of the caller's own, on a free loopback port. The benchmark uses it too.
const { execFileSync, spawn } = require('node:child_process');
const { once } = require('node:events');
const { chownSync, mkdtempSync, rmSync, writeFileSync } = require('node:fs');
const { tmpdir } = require('node:os');
const { dirname, join } = require('node:path');
const { freePort } = require('./ports');
const { programPath } = require('./programs');

const INITDB = programPath('initdb');

/** Postgres refuses to run as root. */
function ownerOf(folder) {
  if (process.getuid?.() !== 0) return {};
  const [uid, gid] = ['-u', '-g'].map((flag) => Number(execFileSync('id', [flag, 'nobody'])));
  chownSync(folder, uid, gid);
  return { uid, gid };
}

/** The user `postgres` needs no password, and any other does. */
async function startPostgres() {
  const folder = mkdtempSync(join(tmpdir(), 'pigeonhole-postgres-'));
  const [options, port] = [{ cwd: folder, ...ownerOf(folder) }, await freePort()];
  execFileSync(
    INITDB,
    ['-D', '.', '-U', 'postgres', '-A', 'trust', '-E', 'UTF8', '--locale=C', '--no-sync'],
    options,
  );
  writeFileSync(
    join(folder, 'pg_hba.conf'),
    'host all postgres 127.0.0.1/32 trust\nhost all all 127.0.0.1/32 scram-sha-256\n',
  );
  let child, ended;
  const kill = () => child.kill('SIGQUIT');
  const start = async () => {
    child = spawn(
      join(dirname(INITDB), 'postgres'),
      ['-D', '.', '-h', '127.0.0.1', '-p', port, '-k', ''],
      options,
    );
    ended = once(child, 'exit');
    let log = '';
    const ready = new Promise((resolve) =>
      child.stderr.on(
        'data',
        (text) => (log = log.slice(-1000) + text).includes('ready to accept') && resolve(true),
      ),
    );
    if ((await Promise.race([ready, ended])) !== true)
      throw new Error(`Postgres did not start: ${log}`);
  };
  /** As a crash does: it writes nothing more, and recovers at its next start. */
  const stop = () => (kill(), ended);
  await start();
  process.on('exit', kill);
  return {
    url: `postgres://postgres@127.0.0.1:${port}/postgres`,
    stop,
    startAgain: start,
    async remove() {
      process.off('exit', kill);
      await stop();
      rmSync(folder, { recursive: true, force: true });
    },
  };
}

const postgresVersion = () => /\d+\.\d+/.exec(execFileSync(INITDB, ['--version']))[0];

module.exports = { postgresVersion, hasPostgres: INITDB !== undefined, startPostgres };
