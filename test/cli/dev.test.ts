import { once } from 'node:events';
import { symlinkSync } from 'node:fs';
import { get } from 'node:http';
import { join } from 'node:path';
import { chromium } from 'playwright-core';
import { WebSocket } from 'ws';
import { defer } from '../support/front';
import { programPath } from '../support/programs';
import { CLI, cli, jsonLines, launch, project, ROOT, writeFiles } from '../support/project';
import { until } from '../support/waiting';
import { connected } from '../support/wire';

jest.setTimeout(60_000);

const APP = `
  import * as p from 'pigeonhole';
  import { z } from 'zod';
  import { word } from '../word';
  const Say = p.defineMessage('say', { input: z.object({ text: z.string().min(1) }) });
  class Censor { before({ payload }) { if (payload.text === 'rude') throw new p.MessageError('RUDE', 'No'); } }
  @p.MessageType export class Chat {
    @p.MessageListener(p.Connected) enter(_, { connection }) { connection.join('hall'); }
    @p.MessageId(Say) @p.Use(Censor) @p.Timeout(30000)
    say({ text }, { rooms }) { rooms.notify('hall', 'heard', text); return word; }
    @p.MessageId('ticks') async *ticks(_, { signal }) {
      yield 'tick';
      await new Promise((resolve) => signal.addEventListener('abort', resolve));
    }
  }
  @p.MessageType({ scope: 'session' }) export class Visits {
    count = 0;
    @p.MessageId('visit') visit() { return word + ++this.count; }
  }`;
const word = (text) => ({ 'word.ts': `export const word = '${text}';` });

async function developing(files = {}, ...flags) {
  const cwd = project({ 'app/chat.ts': APP, ...word('one'), ...files });
  symlinkSync(join(ROOT, 'node_modules/zod'), join(cwd, 'node_modules/zod'));
  const launched = launch(process.execPath, [CLI, 'dev', 'app', '--listen', 'ws://:0', ...flags], {
    cwd,
  });
  await until(() => /Open .*\n/.test(launched.output.stderr));
  const [, url, pageUrl] = /Listening on (.*)\n[^]*Open (.*)/.exec(launched.output.stderr);
  return { cwd, url, pageUrl, ...launched };
}

/** Reads the feed as the page does. */
async function feedOf(pageUrl) {
  const socket = new WebSocket(`${pageUrl}feed`);
  const updates = [];
  socket.on('message', (data) => {
    updates.push(JSON.parse(String(data)));
    socket.send('{"type":"next"}');
  });
  defer(() => socket.terminate());
  await until(() => updates.length > 0);
  return { socket, updates };
}

test('an edit goes live on the same connection, and a broken one keeps the old routes', async () => {
  const { cwd, url, output, child, ended } = await developing();
  const client = await connected(url, { reconnect: false });
  const heard = [];
  client.on('heard', (text) => heard.push(text));
  const say = async (text) => (await client.dispatch('say', { text })).unwrap();
  const visit = async () => (await client.dispatch('visit')).unwrap();
  expect([await visit(), await visit()]).toEqual(['one1', 'one2']);
  writeFiles(cwd, word('two'));
  await until(async () => (await say('again')) === 'two');
  expect(await visit()).toBe('two1');
  writeFiles(cwd, { 'word.ts': '\nexport const word = ;' });
  await until(() => output.stderr.includes('word.ts:2'));
  expect(await say('still here')).toBe('two');
  await until(() => heard.includes('still here'));
  child.kill('SIGINT');
  expect(await ended).toBe(0);
});

test('it starts on a broken folder, with the fallback of its config, but not on a missing one', async () => {
  const files = {
    'word.ts': 'export const word = ;',
    'config.ts': "export default { fallback: () => 'spare' };",
  };
  const { cwd, url } = await developing(files, '--config', 'config.ts');
  const client = await connected(url);
  expect((await client.dispatch('visit')).unwrap()).toBe('spare');
  writeFiles(cwd, word('mended'));
  await until(async () => (await client.dispatch('visit')).unwrap() === 'mended1');
  expect(await cli(['dev', 'absent'], { cwd })).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('no folder absent'),
  });
});

test('the page needs its token, its host and its origin', async () => {
  const { pageUrl } = await developing();
  const statusOf = async (url, headers = {}) =>
    (await once(get(url, { headers, agent: false }), 'response'))[0].resume().statusCode;
  expect(await statusOf(pageUrl)).toBe(200);
  for (const [url, headers] of [
    [new URL(`/${'0'.repeat(32)}/`, pageUrl).href, {}],
    [pageUrl, { host: 'other.example' }],
    [pageUrl, { origin: 'http://other.example' }],
  ] as const) {
    expect(await statusOf(url, headers)).toBe(403);
    const [error] = await once(new WebSocket(`${url}feed`, { headers }), 'error');
    expect(error.message).toContain('403');
  }
});

test("the page's client signs in as any other, and what is kept is bounded", async () => {
  const config =
    "export default { serve: { authenticate: ({ headers }) => headers.key === 'open' } };";
  const { url, pageUrl } = await developing({ 'config.ts': config }, '--config', 'config.ts');
  const { socket, updates } = await feedOf(pageUrl);
  const answerTo = async (headers, pattern) => {
    socket.send(JSON.stringify({ type: 'send', id: 'visit', kind: 'call', query: '', headers }));
    await until(() => pattern.test(updates.at(-1).answer.lines.join()));
  };
  await answerTo({}, /accept|refused/);
  await answerTo({ key: 'open' }, /one1/);
  await answerTo({ key: 'open' }, /one2/);
  const client = await connected(url, { headers: { key: 'open' } });
  await Promise.all(Array.from({ length: 2100 }, () => client.dispatch('visit')));
  await client.dispatch('visit', 'x'.repeat(100_000));
  const [{ entries }] = (await feedOf(pageUrl)).updates;
  expect(entries).toHaveLength(2000);
  expect(entries.at(-1).payload).toEqual({ text: `"${'x'.repeat(16_383)}…`, isExact: false });
});

test('the traffic of every address is listed, with its transport', async () => {
  const { output, pageUrl } = await developing({}, 'tcp://:0', 'http://:0');
  for (const [, url] of output.stderr.matchAll(/Listening on (.*)/g))
    await (await connected(url)).dispatch('visit');
  const [{ entries }] = (await feedOf(pageUrl)).updates;
  expect(entries.filter(({ id }) => id === 'visit').map(({ via }) => via)).toEqual([
    'ws',
    'tcp',
    'http',
  ]);
});

const executablePath = programPath('chromium');

(executablePath ? test : test.skip)('the page sends, explains, filters and saves', async () => {
  const { cwd, pageUrl } = await developing();
  // No name resolves, so the browser reaches nothing but the test's own servers.
  const args = ['--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'];
  const browser = await chromium.launch({ executablePath, args });
  defer(() => browser.close());
  const page = await browser.newPage();
  const errors = [];
  page.on('pageerror', (error) => errors.push(error));
  await page.goto(pageUrl);
  const shows = (selector, text) => page.locator(selector, { hasText: text }).first().waitFor();
  const say = async (text, answer) => {
    await page.getByLabel('Payload').fill(JSON.stringify({ text }));
    await page.keyboard.press('Control+Enter');
    await shows('#answer', answer);
  };

  await page.getByRole('button', { name: 'Chat.say' }).click();
  expect(JSON.parse(await page.getByLabel('Payload').inputValue())).toEqual({ text: 'text' });
  await shows('#route', /Censor.*Timeout/);
  await say('<img src=x>', 'one');
  await shows('.row', /← heard.*<img src=x>/);
  await shows('#rooms', 'hall');
  expect(await page.locator('img').count()).toBe(0);
  for (const [text, code, step] of [
    ['', 'INVALID', 'validation'],
    ['rude', 'RUDE', 'Censor.before'],
  ]) {
    await say(text, code);
    await page.getByRole('listbox').press('End');
    await shows('#detail', `${step} refused it`);
  }
  await page.getByRole('button', { name: 'Send again' }).click();
  await until(async () => (await page.locator('.row', { hasText: 'RUDE' }).count()) === 2);

  await page.getByRole('button', { name: 'Chat.ticks' }).click();
  await page.keyboard.press('Control+Enter');
  await shows('#answer', 'tick');
  await shows('.row', 'running · 1');
  await page.getByRole('button', { name: 'Stop' }).click();
  await shows('.row', 'CANCELLED');

  await page.getByLabel('Filter').fill('say');
  const [download] = await Promise.all([
    page.waitForEvent('download'),
    page.getByRole('button', { name: 'Save' }).click(),
  ]);
  const replayed = jsonLines((await cli(['run', 'app', await download.path()], { cwd })).stdout);
  expect(replayed.map(({ value, error }) => value ?? error.code)).toEqual([
    'one',
    'INVALID_PAYLOAD',
    'RUDE',
    'RUDE',
  ]);

  writeFiles(cwd, { 'word.ts': '\nexport const word = ;' });
  await shows('#problems', 'word.ts:2');
  expect(errors).toEqual([]);
});
