import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { compileErrors } from '../support/compile';
import { describeNats, startBroker } from '../support/nats';
import { CLI, launch, node, project, ROOT } from '../support/project';
import { under } from '../support/plugins';
import { blocksOf, filesOf, PAGES, textOf } from './pages';

const DEFAULT_BROKER = 'nats://127.0.0.1:4222';
const WITH_PROGRAM = PAGES.filter((page) => filesOf(page)['main.mts']);
const needsBroker = (page) => filesOf(page)['main.mts'].includes(DEFAULT_BROKER);
const testsOf = (page) => Object.keys(filesOf(page)).filter((name) => name.endsWith('.test.ts'));

function readersProject(files) {
  const folder = project({ 'package.json': '{"type": "module"}', ...files });
  for (const name of ['zod', 'cockatiel', 'tsx', '@opentelemetry']) {
    symlinkSync(join(ROOT, 'node_modules', name), join(folder, 'node_modules', name));
  }
  return folder;
}

async function expectToPrintItsComments(files) {
  const comments = files['main.mts'].matchAll(/console\.log\(.*\); \/\/ (.*)/g);
  const stdout = Array.from(comments, ([, text]) => `${text}\n`).join('');
  expect(stdout).not.toBe('');
  const result = await node(['--import', 'tsx', 'main.mts'], { cwd: readersProject(files) });
  expect(result).toEqual({ status: 0, stdout, stderr: '' });
}

test.each([false, true])(
  'the examples compile (experimentalDecorators: %p)',
  (experimentalDecorators) => {
    const files = Object.assign({}, ...PAGES.map((page) => under(page, filesOf(page))));
    const folder = readersProject(files);
    const paths = Object.keys(files).map((name) => join(folder, name));
    expect(paths.length).toBeGreaterThan(10);
    expect(compileErrors(paths, { experimentalDecorators })).toBe('');
  },
);

test.each(WITH_PROGRAM.filter((page) => !needsBroker(page)))('the program of %s', (page) =>
  expectToPrintItsComments(filesOf(page)),
);

test.each(PAGES.filter((page) => testsOf(page).length > 0))('the tests of %s', async (page) => {
  const flags = ['--import', 'tsx', '--test', '--test-reporter=tap'];
  const { status, stdout } = await node([...flags, ...testsOf(page)], {
    cwd: readersProject(filesOf(page)),
  });
  expect(stdout).toContain(`# pass ${textOf(page).match(/^test\(/gm).length}\n`);
  expect(status).toBe(0);
});

describeNats('with a broker', () => {
  test.each(WITH_PROGRAM.filter(needsBroker))('the program of %s', async (page) => {
    const [files, { url }] = [filesOf(page), await startBroker()];
    await expectToPrintItsComments({
      ...files,
      'main.mts': files['main.mts'].replaceAll(DEFAULT_BROKER, url),
    });
  });
});

test.each(PAGES.filter((page) => textOf(page).includes('```console')))(
  'the commands of %s',
  async (page) => {
    const [cwd, env] = [project(filesOf(page)), { ...process.env, NODE: process.execPath, CLI }];
    for (const example of blocksOf(page, 'console').join('').split(/^\$ /m).slice(1)) {
      const [command, ...printed] = example.split('\n');
      const { child } = launch('sh', ['-c', command.replace('npx pigeonhole', '"$NODE" "$CLI"')], {
        cwd,
        env,
      });
      expect((await child.stdout.toArray()).join('')).toBe(printed.join('\n'));
    }
  },
);
