import { once } from 'node:events';
import { buildSync } from 'esbuild';
import { chromium } from 'playwright-core';
import { defer } from '../support/front';
import { programPath } from '../support/programs';
import { launch, ROOT } from '../support/project';
import { served } from '../support/wire';

const executablePath = programPath('chromium');

async function openSite() {
  const env = { ...process.env, PORT: '0' };
  const { child } = launch(
    process.execPath,
    ['--import', 'tsx', 'examples/microblog-web/server.ts'],
    {
      cwd: ROOT,
      env,
    },
  );
  const url = /http\S+/.exec(String(await once(child.stdout, 'data')))[0];
  // No name resolves, so the browser reaches nothing but the test's own servers.
  const args = ['--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'];
  const browser = await chromium.launch({ executablePath, args });
  defer(() => browser.close());
  const errors = [];
  const visit = async () => {
    const page = await browser.newPage();
    page.on('pageerror', (error) => errors.push(error));
    await page.goto(url);
    await page.waitForSelector('#status.connected');
    return page;
  };
  return { url, errors, visit };
}

async function submit(page, form, fields) {
  for (const [name, value] of Object.entries(fields))
    await page.fill(`#${form} [name=${name}]`, value);
  await page.click(`#${form} button`);
}

(executablePath ? describe : describe.skip)('in Chromium', () => {
  test("a post appears live on a follower's page, with its markup shown as text", async () => {
    const { visit, errors } = await openSite();
    const [ada, bob] = [await visit(), await visit()];
    await submit(ada, 'sign-in', { user: 'ada', password: 'analytical' });
    await ada.waitForSelector('#compose');
    await submit(bob, 'sign-in', { user: 'bob', password: 'carrier-pigeon' });
    await submit(bob, 'follow', { user: 'ada' });
    await bob.waitForSelector('text=You follow @ada.');

    const text = '<img src=x onerror="alert(1)"> <b>Hello</b> &amp; #pigeons';
    await submit(ada, 'compose', { text });
    for (const page of [ada, bob]) {
      expect(await page.textContent('#timeline li p')).toBe(text);
      expect(await page.locator('#timeline img, #timeline b').count()).toBe(0);
    }
    await submit(ada, 'compose', { text: 'x'.repeat(141) });
    await ada.waitForSelector('text=A post has up to 140 characters');
    expect(errors).toEqual([]);
  });

  test('the client reaches another origin over WebSocket and HTTP, only if that lists the page', async () => {
    const { url, visit } = await openSite();
    const page = await visit();
    const stdin = { contents: "export * from 'pigeonhole/client';", resolveDir: ROOT };
    const { outputFiles } = buildSync({ stdin, bundle: true, globalName: 'client', write: false });
    await page.addScriptTag({ content: outputFiles[0].text });
    const answers = [];
    for (const origins of [[url], []]) {
      for (const protocol of ['ws', 'http']) {
        const address = JSON.stringify((await served(protocol, { origins })).url);
        const call = `client.connect(${address}).then((each) => each.dispatch('echo', 'é'))`;
        answers.push(
          await page.evaluate(`${call}.then((each) => each.unwrap()).catch(({ code }) => code)`),
        );
      }
    }
    expect(answers).toEqual(['é', 'é', 'UNAVAILABLE', 'UNAVAILABLE']);
  });
});
