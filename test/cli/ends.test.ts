import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { CLI, compiled, jsonLines, launch, project, writeFiles } from '../support/project';
import { until } from '../support/waiting';

/** Waits for the test to write the file `go`. */
const WAIT = `while (!require('fs').existsSync('go')) await new Promise((done) => setTimeout(done, 5));`;

const noted = (name, id, onInit = '') =>
  compiled(name, id, {
    members: `async onInit() { console.error('starting ${name}'); ${onInit} }
      [Symbol.dispose]() { require('fs').writeFileSync('disposed ${name}', ''); }`,
    body: `if (payload === 'wait') { require('fs').writeFileSync('running', ''); ${WAIT} } return payload;`,
  });

function start(files, ...parameters) {
  const cwd = project(files);
  const started = launch(process.execPath, [CLI, ...parameters], { cwd });
  started.child.stdout.on('data', (text) => (started.output.stdout += text));
  return {
    ...started,
    has: (file) => existsSync(join(cwd, file)),
    says: (text) => until(() => started.output.stderr.includes(text)),
    go: () => writeFiles(cwd, { go: '' }),
  };
}

const SERVE = ['serve', 'app', '--listen', 'stdio'];

test.each([
  [SERVE, 'SIGTERM', 'app/b.js'],
  [['run', 'app'], 'SIGINT', 'app/b.js'],
  [[...SERVE, '--plugins', 'plugins'], 'SIGINT', 'plugins/b/b.js'],
] as const)('%j disposes at a %s while %s starts', async (parameters, signal, slow) => {
  const files = { 'app/a.js': noted('A', 1), 'plugins/c/c.js': noted('C', 3) };
  const app = start({ ...files, [slow]: noted('B', 2, WAIT) }, ...parameters);
  await app.says('starting B');
  app.child.kill(signal);
  await app.says('Finishing');
  app.go();
  await app.ended;
  expect([app.has('disposed A'), app.has('disposed B')]).toEqual([true, true]);
  expect(app.output.stderr).not.toMatch(/Listening|starting C/);
  expect(app.child.signalCode).toBe(signal);
});

test('at a signal, run ends the running message, starts no other, and disposes', async () => {
  const app = start({ 'app/a.js': noted('A', 1) }, 'run', 'app');
  app.child.stdin.write('{"id":1,"payload":"wait"}\n{"id":1,"payload":"never"}\n');
  await until(() => app.has('running'));
  app.child.kill('SIGTERM');
  await app.says('Finishing');
  app.go();
  await app.ended;
  expect(jsonLines(app.output.stdout).map(({ value }) => value)).toEqual(['wait']);
  expect([app.has('disposed A'), app.child.signalCode]).toEqual([true, 'SIGTERM']);
});

test('serve drains and disposes although its standard error has no reader', async () => {
  const app = start({ 'app/a.js': noted('A', 1) }, ...SERVE);
  await app.says('Listening');
  await once(app.child.stderr.destroy(), 'close');
  app.child.kill('SIGTERM');
  expect([await app.ended, app.has('disposed A')]).toEqual([0, true]);
});
