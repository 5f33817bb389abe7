import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { lines } from '../support/echo-app';
import { CLI, cli, compiled, jsonLines, launch, project } from '../support/project';
import { until } from '../support/waiting';

// Past its first thousand results, a run joins them into larger writes.

const NUMBERS = Array.from({ length: 20_000 }, (_, index) => index);
const MANY = NUMBERS.map((each) => lines(each)).join('');
const BODY = `
  this.count = (this.count ?? 0) + 1;
  if (payload === 'exit') process.exit(7);
  if (payload === 'kill') process.kill(process.pid, 'SIGKILL');
  if (payload === 'throw') await new Promise(() => process.nextTick(() => { throw new Error('bug'); }));
  if (payload === 'wait') await new Promise(() => setInterval(() => undefined, 1000));
  return payload;`;
const members = `[Symbol.dispose]() { require('fs').writeFileSync('count', String(this.count)); }`;
const app = () => project({ 'app/a.js': compiled('A', 1, { body: BODY, members }) });
const values = (text) => jsonLines(text).map(({ value }) => value);

function start(cwd) {
  const started = launch(process.execPath, [CLI, 'run', 'app'], { cwd });
  started.child.stdout.on('data', (text) => (started.output.stdout += text));
  return { ...started, shows: (text) => until(() => started.output.stdout.endsWith(text)) };
}

test.each([
  ['exit', NUMBERS.length],
  ['throw', NUMBERS.length],
  ['kill', 50],
])('the output shows how far a run got before a handler does "%s"', async (end, count) => {
  const before = NUMBERS.slice(0, count);
  const input = lines(...before, end, 'never');
  expect(values((await cli(['run', 'app'], { cwd: app(), input })).stdout)).toEqual(before);
});

test('no result is held back while the run waits for input or for a handler', async () => {
  const { child, shows, output } = start(app());
  child.stdin.write(MANY);
  await shows('19999}\n');
  child.stdin.write(lines('a', 'b', 'c', 'wait'));
  await shows('"c"}\n');
  expect(values(output.stdout)).toEqual([...NUMBERS, 'a', 'b', 'c']);
});

test('a long run stops when its reader has left', async () => {
  const cwd = app();
  const { child, shows, ended } = start(cwd);
  child.stdin.write(MANY);
  await shows('19999}\n');
  child.stdout.destroy();
  child.stdin.end(MANY);
  expect(await ended).toBe(1);
  expect(Number(readFileSync(join(cwd, 'count'), 'utf8'))).toBeLessThan(NUMBERS.length * 1.5);
});
