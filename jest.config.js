const { availableParallelism } = require('node:os');
const { join } = require('node:path');

/** These start or kill many processes, wait for real time, repeat a reload or a connection, or drive a browser. */
const LONG = [
  'brokers/cluster',
  'brokers/crashes',
  'brokers/durable',
  'brokers/mqtt-delivery',
  'brokers/mqtt-start',
  'brokers/rooms',
  'cli/dev',
  'cli/input-files',
  'cli/long-runs',
  'cli/new',
  'cli/protocols',
  'cli/records',
  'cli/serve-and-send',
  'cli/streams-and-rooms',
  'docs/examples',
  'examples/game',
  'examples/language-server',
  'examples/mcp',
  'examples/modbus',
  'examples/ocpp',
  'examples/page',
  'examples/sensors',
  'examples/webhook',
  'jobs/commands',
  'jobs/crashes',
  'jobs/every-store',
  'jobs/outages',
  'jobs/patience',
  'jobs/postgres',
  'jobs/schedules',
  'keyed/faults',
  'keyed/jobs',
  'keyed/outages',
  'keyed/wire',
  'keyed/stored',
  'keyed/turns',
  'loading/plugins',
  'loading/projects',
  'loading/scan',
  'loading/watch',
  'loading/watch-controllers',
  'process/robustness',
  'released/peers',
  'released/programs',
  'wire/browser',
  'wire/ending-rule',
  'wire/going-away',
  'wire/presence',
  'wire/resume',
  'wire/resume-rule',
  'wire/rooms',
  'wire/slow-peers',
  'wire/stream-cases',
].map((name) => `<rootDir>/test/${name}.test.ts`);

/** A server that is kept from the CPU as its port closes can still lose a socket, so this runs by itself. */
const DEPLOY = ['<rootDir>/test/wire/rolling-deploy.test.ts'];

/** How a class's fields are compiled matters to these, so they run in each way. */
const FIELDS = ['<rootDir>/test/keyed/classes.test.ts'];

/** Tests import the built package by its name, as a user's do. */
function project(
  displayName,
  experimentalDecorators,
  testMatch,
  { ignored = [], defines = true } = {},
) {
  const tsconfig = {
    module: 'commonjs',
    moduleResolution: 'bundler',
    rootDir: '.',
    allowJs: true,
    useDefineForClassFields: defines,
    experimentalDecorators,
  };
  return {
    displayName,
    testMatch,
    testPathIgnorePatterns: ['<rootDir>/test/setups/', ...ignored],
    modulePathIgnorePatterns: ['<rootDir>/bench/', '<rootDir>/test/setups/'],
    transform: {
      '\\.[cm]?ts$': ['ts-jest', { tsconfig, diagnostics: false }],
      // ArkType ships as ES modules alone, which Jest cannot require on Node 20.
      'node_modules[\\\\/].+\\.js$': join(__dirname, 'test/support/esm-to-commonjs.js'),
    },
    transformIgnorePatterns: ['[\\\\/]node_modules[\\\\/](?!@ark[\\\\/]|ark)'],
    globals: { DECORATOR_MODE: experimentalDecorators ? 'legacy' : 'standard' },
  };
}

module.exports = {
  testTimeout: 60_000,
  // Much of the time goes in waiting for other processes.
  maxWorkers: availableParallelism() + 1,
  globalTeardown: '<rootDir>/test/support/programs.js',
  projects: [
    project('standard', false, ['<rootDir>/test/**/*.test.ts'], { ignored: [...LONG, ...DEPLOY] }),
    project('legacy', true, ['<rootDir>/test/core/*.test.ts']),
    project('long', false, LONG),
    project('long', true, FIELDS),
    project('long', true, FIELDS, { defines: false }),
    project('long', false, FIELDS, { defines: false }),
    project('deploy', false, DEPLOY),
  ],
};
