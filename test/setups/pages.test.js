import assert from 'node:assert/strict';
import { readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { after, before, describe, test } from 'node:test';
import { promisify } from 'node:util';
import { gzipSync } from 'node:zlib';
import * as esbuild from 'esbuild';
import * as vite from 'vite';
import webpack from 'webpack';
import { install, TARBALL } from './support/installations.js';
import { CHECKOUT } from './support/tools.js';
import { newFolder, writeFiles } from './support/workspace.js';

const MOST_BYTES = 25_000;

const CALLER = `
  import { defineMessage } from 'pigeonhole';
  import { connect } from 'pigeonhole/client';

  const Echo = defineMessage('echo');
  connect(location.hash.slice(1))
    .then((client) => client.dispatch(Echo, 'done'))
    .then((response) => (document.title = response.unwrap()));`;

const answerer = (protocol) => `
  import { FrontController, MessageId, MessageType } from 'pigeonhole';
  import { connect } from 'pigeonhole/client';
  import { messagePack } from 'pigeonhole/msgpack';

  @MessageType
  class Page {
    @MessageId('finish')
    finish(text: string): string {
      return text + 'ne';
    }
  }
  FrontController.create({ controllers: [Page] })
    .then((front) => connect(location.hash.slice(1), { front, protocol: ${protocol} }))
    .then((client) => client.dispatch('ask', 'do'))
    .then((response) => (document.title = response.unwrap()));`;

const manual = readFileSync(join(CHECKOUT, 'docs/browsers.md'), 'utf8');
const [, REMEDY] = /```js\n\/\/ vite\.config\.mjs\n([^]*?)```/.exec(manual);

const fromCheckout = createRequire(join(CHECKOUT, 'package.json'));
const chromium = fromCheckout('./test/support/programs.js').programPath('chromium');

describe('a page', () => {
  const urls = {};
  const servers = [];
  let installed, browser;

  before(async () => {
    installed = await install(TARBALL, 'msgpackr@2', 'esbuild');
    const load = createRequire(join(installed, 'package.json'));
    const { FrontController, MessageId, MessageType } = load('pigeonhole');
    class Far {
      echo(text) {
        return text;
      }
      ask(text, { connection }) {
        return connection.dispatch('finish', text);
      }
    }
    for (const name of ['echo', 'ask']) MessageId(name)(Far.prototype, name);
    MessageType(Far);
    const front = await FrontController.create({ controllers: [Far] });
    const protocols = { json: undefined, messagePack: load('pigeonhole/msgpack').messagePack() };
    for (const [name, protocol] of Object.entries(protocols)) {
      const options = { protocol, origins: ['*'], resume: 1000 };
      servers.push(await load('pigeonhole/server').serve(front, 'ws://127.0.0.1:0', options));
      urls[name] = servers.at(-1).url;
    }
    // No name resolves, so the browser reaches nothing but the test's own servers.
    const args = ['--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'];
    const launcher = fromCheckout('playwright-core').chromium;
    browser = chromium && (await launcher.launch({ executablePath: chromium, args }));
  });
  after(() => Promise.all([browser, ...servers].map((each) => each && each.close())));

  function site(main, files = {}) {
    const root = newFolder();
    const html = '<!doctype html><script type="module" src="/main.ts"></script>';
    writeFiles(root, { 'package.json': {}, 'index.html': html, 'main.ts': main, ...files });
    symlinkSync(join(installed, 'node_modules'), join(root, 'node_modules'), 'junction');
    return { root, logLevel: 'error', cacheDir: join(root, '.cache') };
  }

  /** Resolves once the page has had its answer, and rejects at its first error. */
  async function visit(server, address) {
    const page = await browser.newPage();
    try {
      const failed = new Promise((_, reject) => page.on('pageerror', reject));
      const loaded = page.goto(`${server.resolvedUrls.local[0]}#${address}`);
      await Promise.race([
        failed,
        loaded.then(() => page.waitForFunction('document.title === "done"')),
      ]);
    } finally {
      await page.close();
      await server.close();
    }
  }

  const LOOPBACK = { host: '127.0.0.1', port: 0 };
  const built = async (config) => (
    await vite.build(config),
    vite.preview({ ...config, preview: LOOPBACK })
  );
  const developed = async (config) =>
    (await vite.createServer({ ...config, server: LOOPBACK })).listen();

  test('that only calls is small with esbuild', async (context) => {
    const entryPoints = [join(site(CALLER).root, 'main.ts')];
    const { outputFiles } = await esbuild.build({
      entryPoints,
      bundle: true,
      minify: true,
      write: false,
    });
    const bytes = gzipSync(outputFiles[0].contents).length;
    context.diagnostic(`${bytes} bytes`);
    assert.ok(bytes <= MOST_BYTES, `${bytes} bytes`);
  });

  test(
    'that takes default imports works, as it does with CommonJS',
    { skip: !chromium },
    async () => {
      const main = `import pigeonhole from 'pigeonhole';
      import client from 'pigeonhole/client';
      import msgpack from 'pigeonhole/msgpack';

      client.connect(location.hash.slice(1), { protocol: msgpack.messagePack() })
        .then((connected) => connected.dispatch(pigeonhole.defineMessage('echo'), 'done'))
        .then((response) => (document.title = response.unwrap()));`;
      await visit(await built(site(main)), urls.messagePack);
    },
  );

  test('that only calls is small with Vite', async (context) => {
    const config = site(CALLER);
    await vite.build(config);
    const assets = join(config.root, 'dist/assets');
    const sizes = readdirSync(assets).map(
      (name) => gzipSync(readFileSync(join(assets, name))).length,
    );
    const bytes = sizes.reduce((sum, size) => sum + size);
    context.diagnostic(`${bytes} bytes`);
    assert.ok(bytes <= MOST_BYTES, `${bytes} bytes`);
  });

  test('with controllers and MessagePack works under webpack', { skip: !chromium }, async () => {
    const { code } = await esbuild.transform(answerer('messagePack()'), {
      loader: 'ts',
      target: 'es2022',
    });
    const config = site('', {
      'main.js': code,
      'dist/index.html': '<script src="/main.js"></script>',
    });
    // Create React App takes every other kind of file for an asset.
    const rules = [
      { include: /node_modules.pigeonhole/, exclude: /\.m?js$/, type: 'asset/resource' },
    ];
    const stats = await promisify(webpack)({
      mode: 'production',
      context: config.root,
      entry: './main.js',
      module: { rules },
      output: { path: join(config.root, 'dist') },
      optimization: { minimize: false },
    });
    assert.deepEqual(stats.compilation.errors, []);
    await visit(await vite.preview({ ...config, preview: LOOPBACK }), urls.messagePack);
  });

  for (const [way, open] of Object.entries({ 'vite build': built, 'vite dev': developed })) {
    const options = { skip: !chromium };
    const withRemedy = { 'vite.config.mjs': REMEDY };
    const legacy = { 'tsconfig.json': { compilerOptions: { experimentalDecorators: true } } };

    test(`that only calls works under ${way}`, options, async () => {
      await visit(await open(site(CALLER)), urls.json);
    });

    test(`with controllers works under ${way}, with the manual's plugin`, options, async () => {
      await visit(await open(site(answerer('undefined'), withRemedy)), urls.json);
    });

    test(`with legacy decorators and MessagePack works under ${way}`, options, async () => {
      await visit(await open(site(answerer('messagePack()'), legacy)), urls.messagePack);
    });
  }
});
