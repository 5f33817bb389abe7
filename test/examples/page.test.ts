import { readFileSync } from 'node:fs';
import { buildSync } from 'esbuild';
import { chromium } from 'playwright-core';
import { defer } from '../support/front';
import { describeNats, startBroker } from '../support/nats';
import { programPath } from '../support/programs';
import { ROOT } from '../support/project';
import { until } from '../support/waiting';
import { served } from '../support/wire';
import { startExample, storeFile } from './running';

const executablePath = programPath('chromium');

async function openSite(variables = {}) {
  const { url, output } = await startExample('web', { NATS_URL: undefined, ...variables });
  // No name resolves, so the browser reaches nothing but the test's own servers.
  const args = ['--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'];
  const browser = await chromium.launch({ executablePath, args });
  defer(() => browser.close());
  const errors = [];
  const visit = async (address = url) => {
    const page = await browser.newPage();
    page.on('pageerror', (error) => errors.push(error));
    await page.goto(address);
    await page.waitForSelector('#status.connected');
    return page;
  };
  return { url, output, errors, visit };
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
    await bob.context().setOffline(true);
    await bob.waitForSelector('#status.reconnecting');
    await submit(ada, 'compose', { text: 'While you were out' });
    await bob.context().setOffline(false);
    await bob.waitForSelector('#timeline >> text=While you were out');
    await submit(ada, 'compose', { text: 'x'.repeat(141) });
    await ada.waitForSelector('text=A post has up to 140 characters');
    const [download] = await Promise.all([ada.waitForEvent('download'), ada.click('#export')]);
    expect(JSON.parse(readFileSync(await download.path(), 'utf8').split('\n')[0])).toMatchObject({
      author: 'ada',
    });
    expect(errors).toEqual([]);
  });

  describeNats('on two servers', () => {
    test("two pages see each other's posts, and who is online", async () => {
      const variables = {
        NATS_URL: (await startBroker({ jetStream: false })).url,
        STORE: storeFile(),
      };
      const [site, other] = await Promise.all([
        openSite(variables),
        startExample('web', variables),
      ]);
      const signIn = async (url, user) => {
        const page = await site.visit(url);
        await submit(page, 'sign-in', { user, password: 'carrier-pigeon' });
        await page.waitForSelector(`#online >> text=@${user}`);
        return page;
      };
      const shows = (page, selector, texts) =>
        until(async () => String(await page.locator(selector).allTextContents()) === String(texts));

      const [ada, bob] = [await signIn(site.url, 'ada'), await signIn(other.url, 'bob')];
      for (const page of [ada, bob]) await shows(page, '#online li', ['@ada', '@bob']);
      await submit(ada, 'compose', { text: 'Anyone there?' });
      await shows(bob, '#everyone p', ['Anyone there?']);
      await submit(bob, 'compose', { text: 'Over here' });
      for (const page of [ada, bob])
        await shows(page, '#everyone p', ['Over here', 'Anyone there?']);
      await bob.close();
      await shows(ada, '#online li', ['@ada']);
      expect([site.errors, site.output.stderr, other.output.stderr]).toEqual([[], '', '']);
    });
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
