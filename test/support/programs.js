const { existsSync, readdirSync } = require('node:fs');
const { delimiter, join } = require('node:path');

// Debian puts nats-server and nginx in a folder that only root has on its PATH.
// Postgres's own programs are on nobody's.
const POSTGRES = '/usr/lib/postgresql';
const FOLDERS = [
  ...process.env.PATH.split(delimiter),
  '/usr/sbin',
  join(__dirname, '../../node_modules/.cache'), // Where .ci/recent-nats unpacks its server.
  ...(existsSync(POSTGRES) ? readdirSync(POSTGRES) : []).map((version) =>
    join(POSTGRES, version, 'bin'),
  ),
];

const PROGRAMS = {
  'nats-server': 'apt-get install nats-server, or brew install nats-server',
  initdb: 'apt-get install postgresql, or brew install postgresql',
  chromium: 'apt-get install chromium',
  mosquitto: 'apt-get install mosquitto',
  mosquitto_rr: 'apt-get install mosquitto-clients',
  mbpoll: 'apt-get install mbpoll',
  nginx: 'apt-get install nginx',
  nvim: 'apt-get install neovim',
  prlimit: 'apt-get install util-linux',
  'recent-nats-server': 'run .ci/recent-nats on Debian',
  curl: 'apt-get install curl',
  script: 'apt-get install bsdutils (only the one of util-linux will do)',
};

/** The path of a program that some tests need and npm does not install. */
function programPath(name) {
  if (name === 'script' && process.platform !== 'linux') return undefined;
  return FOLDERS.map((folder) => join(folder, name)).find((path) => existsSync(path));
}

/** Jest's global teardown. With REQUIRE_ALL_TESTS set, as in CI, a skip fails the run. */
function reportSkips() {
  const notes = Object.entries(PROGRAMS)
    .filter(([name]) => !programPath(name))
    .map(([name, remedy]) => `Skipped the tests that need ${name}. To get it: ${remedy}.`);
  if (notes.length > 0 && process.env.REQUIRE_ALL_TESTS) throw new Error(notes.join('\n'));
  for (const note of notes) console.error(note);
}

module.exports = Object.assign(reportSkips, { programPath });
