import { brief, echoApp, lines, message } from '../support/echo-app';

const PAYLOADS = [{ text: 'é🐦 "}\n' }, [1, [2]], 'last'];
const RECORDS = PAYLOADS.map((payload) => ({ id: 1, payload }));
const CLEAN = lines(...PAYLOADS);
const utf16 = (text) => Buffer.from(text, 'utf16le');

test.each([
  ['a byte-order mark', `\ufeff${CLEAN}`],
  ['UTF-16', utf16(`\ufeff${CLEAN}`)],
  ['UTF-16, big-endian', utf16(`\ufeff${CLEAN}`).swap16()],
  ['UTF-16 with no mark', utf16(CLEAN)],
  ['CRLF and blank lines', `\n${CLEAN}`.replaceAll('\n', '\r\n \r\n')],
  ['no last newline', CLEAN.trim()],
  ['an array', JSON.stringify(RECORDS)],
  ['an indented array', JSON.stringify(RECORDS, null, 2)],
  ['indented records', RECORDS.map((each) => JSON.stringify(each, null, '\t')).join('\n')],
])('%s gives what a clean file does', async (_, content) => {
  const { status, lines: results } = await echoApp({ 'in.json': content }).run('', 'in.json');
  expect([status, results.map(brief)]).toEqual([0, PAYLOADS]);
});

test('a bad line is reported by its number, and the rest still run', async () => {
  const bad = [
    '{"id":1,"payload":{',
    '[info] started',
    '{"id":1,"payload":"cut',
    '42',
    '{"id":1,}',
    '{}',
  ];
  const { lines: results } = await echoApp().run(
    bad.map((each, index) => `${each}\n${message(index)}\n`).join(''),
  );
  expect(results.map(brief)).toEqual(
    bad.flatMap((_, index) => [`BAD_RECORD ${index * 2 + 1}`, index]),
  );
});

test('bytes that are no text are named, never misread', async () => {
  const { run } = echoApp();
  const latin1 = await run(
    Buffer.concat([Buffer.from(lines('café'), 'latin1'), Buffer.from(lines('\ufffd'))]),
  );
  expect(latin1.lines.map(brief)).toEqual(['BAD_RECORD 1', '\ufffd']);
  expect(latin1.lines[0].error.message).toContain('save the file as UTF-8');
  const reasons = { fffe00007b000000: 'UTF-32', '1f8b0800': 'compressed' };
  for (const [hex, reason] of Object.entries(reasons)) {
    expect(await run(Buffer.from(hex, 'hex'))).toMatchObject({
      status: 2,
      stderr: expect.stringContaining(reason),
    });
  }
});

test('a record over a limit is refused alone, and the limits can be raised', async () => {
  const { run } = echoApp();
  const deep = `{"id":1,"x":${'['.repeat(300)}${']'.repeat(300)},"payload":"deep"}\n`;
  const large = `{"id":1,"x":"${'x'.repeat(16 * 2 ** 20)}","payload":"large"}\n`;
  const input = deep + large + lines('small');
  expect((await run(input)).lines.map(brief)).toEqual(['TOO_LARGE 1', 'TOO_LARGE 2', 'small']);
  const raised = await run(input, '--max-bytes', '17MiB', '--max-depth', '301');
  expect(raised.lines.map(brief)).toEqual(['deep', 'large', 'small']);
});

test('an array that is cut short is reported', async () => {
  const { lines: results } = await echoApp().run(`[\n${message(1)},\n`);
  expect(results.map(brief)).toEqual([1, 'BAD_RECORD 1']);
});

test('a record that is commented out never runs, and lines keep their numbers', async () => {
  const { run } = echoApp();
  const input = `{"id":1, /* why */ "payload":"a"} // so\n/*\n${lines('no')}*/\nGET /a/*\n${lines('b')}/*\n${lines('no')}`;
  expect((await run(input)).lines.map(brief)).toEqual(['a', 'BAD_RECORD 5', 'b', 'BAD_RECORD 7']);
  const array = await run(`[\n-- ${message('no')},\n; ${message('no')},\n${message('c')}\n]`);
  expect(array.lines.map(brief)).toEqual(['BAD_RECORD 2', 'BAD_RECORD 3', 'c']);
});

test('a whole number that would change is refused, and a rounded fraction is told of', async () => {
  const numbers = ['9007199254740993', '[0.12345678901234567891,-1e400]', '0.12345678901234567891'];
  const input = numbers.map((each) => `{"id":1,"payload":${each}}\n`).join('');
  const result = await echoApp().run(`${input}{"id":1,"payload":2,"unused":9007199254740993}`);
  expect(result.lines.map(brief)).toEqual(['BAD_RECORD 1', 'BAD_RECORD 2', 0.12345678901234568, 2]);
  expect(result.lines[0].error.message).toContain('9007199254740993 as 9007199254740992');
  expect(result.stderr).toMatch(/^Line 3: .* 0\.12345678901234567891 as .*string\.\n$/);
});
