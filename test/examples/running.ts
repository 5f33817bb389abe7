import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { defer } from '../support/front';
import { programPath } from '../support/programs';
import { CLI, launch, ROOT, temporaryFolder } from '../support/project';
import { until } from '../support/waiting';

export const read = (file) => readFileSync(join(ROOT, file), 'utf8');

export const testWith = (program) => (programPath(program) ? test : test.skip);

/** What a script of package.json gives to Node. */
export const parametersOf = (script) =>
  JSON.parse(read('package.json')).scripts[script].split(' ').slice(1);

export const storeFile = () => join(temporaryFolder(), 'store.db');

/** Starts a script's server on a free port, and waits until it prints its address. */
export async function startExample(script, variables = {}) {
  const env = { ...process.env, PORT: '0', STORE: storeFile(), ...variables };
  const running = launch(process.execPath, parametersOf(script), { cwd: ROOT, env });
  const { child, output, ended } = running;
  // Ahead of the SIGKILL, which would leave a broker of its own running.
  defer(() => child.kill() && ended);
  child.stdout.setEncoding('utf8').on('data', (text) => (output.stdout += text));
  await until(() => output.stdout.includes('\n') || child.exitCode !== null);
  expect(output.stderr).toBe('');
  const url = /\w+:\/\/\S+/.exec(output.stdout)[0];
  return { ...running, url, port: new URL(url).port };
}

/** Runs the README's commands that have comments, and expects them to print those. */
export async function expectAsInReadme(example, { ports = {}, variables = {} } = {}) {
  const blocks = read(`examples/${example}/README.md`).split('```');
  const block = blocks.find((each) => /^sh\n[^]*^# /m.test(each)).slice('sh\n'.length);
  const commands = block
    .replace(/\d{4}/g, (port) => ports[port] ?? port)
    .replaceAll('npx pigeonhole', '"$NODE" "$CLI"');
  const env = { ...process.env, NODE: process.execPath, CLI, ...variables };
  const { child } = launch('sh', ['-c', `exec 2>&1\n${commands}`], { cwd: ROOT, env });
  const printed = (await child.stdout.toArray()).join('');
  const lines = printed.split('\n').map((line) => line.replace(/\s+/g, ' ').trim());
  // Sorted, since a program may flush its output after its errors.
  expect(lines.filter(Boolean).sort()).toEqual(block.match(/(?<=^# ).*/gm).sort());
}
