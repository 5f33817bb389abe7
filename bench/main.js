const { describeEnvironment } = require('./report/environment');
const { save } = require('./report/save');
const { machineLine, sectionTable, targetsTable } = require('./report/tables');
const { nats, tcp, websocket } = require('./sections/transports');
const { readSettings } = require('./settings');

const SECTIONS = {
  production: require('./sections/production'),
  dispatch: require('./sections/dispatch'),
  refusals: require('./sections/refusals'),
  routes: require('./sections/routes'),
  pipeline: require('./sections/pipeline'),
  http: require('./sections/http'),
  tcp,
  websocket,
  nats,
  rooms: require('./sections/rooms'),
  resume: require('./sections/resume'),
  binary: require('./sections/binary'),
  streams: require('./sections/streams'),
  idle: require('./sections/idle'),
  queue: require('./sections/queue'),
  jobs: require('./sections/jobs'),
  keyed: require('./sections/keyed'),
  run: require('./sections/run'),
  scale: require('./sections/scale'),
  startup: require('./sections/startup'),
  memory: require('./sections/memory'),
  plugins: require('./sections/plugins'),
};

const USAGE = `Usage: npm start -- [section...] [--no-peers] [--quick] [--profile <folder>]
       npm start -- --save
Sections: ${Object.keys(SECTIONS).join(', ')}`;

function settingsOrUsage() {
  try {
    return readSettings(process.argv.slice(2), Object.keys(SECTIONS));
  } catch (error) {
    console.error(`${error.message}\n${USAGE}`);
    process.exit(2);
  }
}

async function main() {
  const settings = settingsOrUsage();
  const results = { ...describeEnvironment(), sections: {} };
  console.log(`${machineLine(results.machine)}\n`);
  for (const name of settings.sections) {
    const { title, run } = SECTIONS[name];
    const { versions, ...measured } = await run(settings);
    Object.assign(results.versions, versions);
    results.sections[name] = { title, ...measured };
    console.log(`${sectionTable(results.sections[name])}\n`);
  }
  console.log(targetsTable(results.sections));
  if (settings.save) await save(results);
}

// A signal alone would skip the exit listeners, which end the children and remove the files.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));

void main();
