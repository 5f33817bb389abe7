import { once } from 'node:events';
import { brief, echoApp, lines, message } from '../support/echo-app';
import { programPath } from '../support/programs';
import { CLI, compiled, launch } from '../support/project';

test('prints one line for each message, and keeps what a controller prints out of them', async () => {
  const { status, stdout, stderr } = await echoApp().run(
    `${lines([0], 'print', 'refuse')}{"id":"x"}`,
  );
  expect(stdout.split('\n')).toEqual([
    '{"id":1,"ok":true,"value":[0]}',
    '{"id":1,"ok":true,"value":null}',
    '{"id":1,"ok":false,"error":{"code":"NO","message":"Not \\u001b[2Jthis","data":{"left":2}}}',
    '{"id":"x","ok":false,"error":{"code":"UNKNOWN_MESSAGE","message":"No handler for the id \\"x\\""}}',
    '',
  ]);
  expect([status, stderr]).toEqual([1, 'noise\n']);
});

test.each([
  ['no message', '', [], 0],
  ['successes', lines(1, 2), [], 0],
  ['an allowed refusal', lines('refuse'), ['--allow-refusals'], 0],
  ['a crash', lines('crash'), ['--allow-refusals'], 1],
  ['a result that is no JSON', lines('bigint'), ['--allow-refusals'], 1],
  ['a bad line', 'oops', ['--allow-refusals'], 1],
  ['a handler that can never end', lines('hang'), [], 1],
])('the exit status after %s', async (_, input, flags, status) => {
  expect((await echoApp().run(input, ...flags)).status).toBe(status);
});

test.each([
  [['run', 'nowhere'], 'The folder does not exist'],
  [['run', 'app', 'nothing.jsonl'], 'Cannot read nothing.jsonl: it does not exist'],
  [['run', 'app', 'app'], 'it is a folder'],
  [['run', 'app', '--max-bytes', 'lots'], 'such as 4096, 64KiB'],
  [['run', 'app', '--config', 'typo.cjs'], 'has the option "hook"'],
  [['run', 'app', '--plugins', 'nowhere'], 'The folder does not exist'],
  [['fly'], "unknown command 'fly'"],
])('%j cannot start, and says why', async (parameters, reason) => {
  const app = echoApp({ 'typo.cjs': 'module.exports = { hook: [] };' });
  expect(await app.cli(...parameters)).toEqual({
    status: 2,
    stdout: '',
    stderr: expect.stringContaining(reason),
  });
});

test("replays another system's log", async () => {
  const { run } = echoApp();
  const log = '{"head":{"op":1},"d":[{"x":5}],"meta":7}\n{"head.op":"1"}\n{"op":1}';
  const picked = await run(log, '--id-field', 'head.op', '--payload-field', 'd.0.x');
  expect(picked.lines.map(brief)).toEqual([5, null, 'BAD_RECORD 3']);
  expect(picked.lines[2].error.message).toContain('--id-field');
  expect(
    (await run('{"op":1}', '--id-field', 'op', '--payload-field', '.')).lines.map(brief),
  ).toEqual([{ op: 1 }]);
});

test('takes meta from a record, further options from --config, and plugins', async () => {
  const { run } = echoApp({
    'config.ts': 'export default { fallback: (payload: unknown) => ({ fell: payload }) };',
    'plugins/extra/a.js': compiled('Extra', 3),
  });
  const input = '{"id":1,"payload":"meta","meta":{"a":"b"}}\n{"id":2,"payload":0}\n{"id":3}';
  const result = await run(input, '--config', 'config.ts', '--plugins', 'plugins');
  expect(result.lines.map(brief)).toEqual([{ a: 'b' }, { fell: 0 }, 'Extra']);
});

test('answers each line as it comes, refuses an endless one, and stops when its reader leaves', async () => {
  const parameters = [CLI, 'run', 'app', '--max-bytes', '1KiB'];
  const { child, output, ended } = launch(process.execPath, parameters, { cwd: echoApp().cwd });
  const answerTo = async (text) => {
    child.stdin.write(text);
    return brief(JSON.parse(String(await once(child.stdout, 'data'))));
  };
  expect(await answerTo(lines('first'))).toBe('first');
  expect(await answerTo(message('x'.repeat(2000)).slice(0, -2))).toBe('TOO_LARGE 2');
  child.stdout.destroy();
  child.stdin.write(`"}\n${lines(1, 2, 3)}`);
  expect([await ended, output.stderr]).toEqual([1, '']);
});

test('control characters are escaped in JSON and in errors too', async () => {
  const app = echoApp();
  expect((await app.run(lines('\u009b\u202e'))).stdout).toContain('"\\u009b\\u202e"');
  expect((await app.cli('run', 'app', '--a\u0007')).stderr).toContain("'--a\\u0007'");
});

(programPath('script') ? describe : describe.skip)('on a terminal', () => {
  async function onTerminal(input, variables = {}, pipe = '') {
    const { cwd } = echoApp({ 'in.jsonl': input });
    const env = {
      ...process.env,
      TERM: 'xterm',
      NO_COLOR: '',
      NODE: process.execPath,
      CLI,
      ...variables,
    };
    const command = ['-qec', `"$NODE" "$CLI" run app in.jsonl ${pipe}`, '/dev/null'];
    const { child, ended } = launch(programPath('script'), command, { cwd, env });
    let screen = '';
    child.stdout.setEncoding('utf8').on('data', (text) => (screen += text));
    await ended;
    return screen;
  }

  test("lines are aligned and counted, and users' text cannot steer the terminal", async () => {
    const screen = await onTerminal(`${lines('a\u009b', 'refuse')}{"id":"a\\rb"}`, {
      NO_COLOR: '1',
      TERM: 'dumb',
    });
    expect(screen.split('\r\n')).toEqual([
      '✓ 1                "a\\u009b"',
      '✗ 1                NO Not \\u001b[2Jthis',
      '✗ a\\u000db         UNKNOWN_MESSAGE No handler for the id "a\\rb"',
      '3 messages: 1 succeeded, 2 failed',
      '',
    ]);
  });

  test('there is colour unless NO_COLOR is set, and progress on a long run', async () => {
    const screen = await onTerminal(lines('slow', 1));
    expect(screen).toContain('\x1b[32m✓');
    expect(screen).toContain('… 1 message, 100% read');
    expect(await onTerminal(lines(1), { NO_COLOR: '1' })).not.toContain('\x1b[3');
  });

  test.each(['', '> /dev/null'])(
    'progress is cleared before anything else is printed %s',
    async (pipe) => {
      const screen = await onTerminal(lines('slow', 'print', 1), { NO_COLOR: '1' }, pipe);
      const afterProgress = screen.split('% read').slice(1);
      expect(afterProgress.length).toBeGreaterThan(0);
      for (const text of afterProgress) expect(text.slice(0, 5)).toBe('\r\r\x1b[K');
    },
  );
});
