import { cpSync, mkdirSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { codeOf } from '../support/front';
import { pluginHost, under } from '../support/plugins';
import { compiled, controller, copyPackageTo, project, ROOT, script } from '../support/project';
import { until } from '../support/waiting';

test('each subfolder is a plugin, whose handlers, listeners and hooks leave with it', async () => {
  const host = await pluginHost({
    'plugins/source/a.ts': `import { MessageListener, MessageType, success } from 'pigeonhole';
      @MessageType export class Ears { @MessageListener('news') hear() { return 'heard'; } }
      export const globalHooks = [{ after: ({ id }) => (id === 'built' ? success('hooked') : undefined) }];`,
    'plugins/built/a.js': compiled('Built', 'built'),
    'plugins/README.md': 'not a plugin',
    'far/a.ts': controller('Far', 'far'),
  });
  symlinkSync(host.at('far'), host.at('plugins/linked'));
  expect(await host.ask('host.load', {})).toBe('done');
  expect(await host.ask('host.list')).toEqual(['built', 'linked', 'source']);
  expect(await host.ask('host.routes')).toContainEqual(
    expect.objectContaining({ id: 'far', plugin: 'linked', file: host.at('far/a.ts') }),
  );
  expect([await host.ask('built'), await host.client.publish('news')]).toMatchObject([
    'hooked',
    [{ value: 'heard' }],
  ]);

  rmSync(host.at('plugins/source'), { recursive: true });
  await host.ask('host.reload', 'source');
  expect([await host.ask('built'), await host.client.publish('news')]).toEqual(['Built', []]);
  expect(await host.ask('host.reload', '../far')).toContain('There is no plugin "../far"');
  await host.ask('host.close');
  expect([await host.ask('host.routes'), await host.exit()]).toEqual([[], [0, '']]);
});

test('a package with its own copy of pigeonhole works, and is loaded by its entry', async () => {
  const body = `if (payload === 'refuse') throw new p.MessageError('NO'); return p.success('own');`;
  const host = await pluginHost({
    'plugins/pack/package.json': '{"main": "dist/index.js"}',
    'plugins/pack/dist/index.js': compiled('Own', 'own', { body }),
    'plugins/pack/scripts/release.js': 'throw new Error("not part of the plugin");',
  });
  const modules = host.at('plugins/pack/node_modules');
  mkdirSync(modules);
  copyPackageTo(join(modules, 'pigeonhole'));
  for (const name of ['reflect-metadata', 'cockatiel']) {
    cpSync(join(ROOT, 'node_modules', name), join(modules, name), { recursive: true });
  }
  expect(await host.ask('host.load', {})).toBe('done');
  expect(await host.ask('host.reload')).toBe('done');
  expect([await host.ask('own'), await host.ask('own', 'refuse')]).toEqual(['own', 'NO']);
});

describe('a plugin that is broken or claims a taken id', () => {
  const files = {
    'plugins/a/a.js': compiled('Owner', 1),
    'plugins/b/fine.js': compiled('Fine', 2),
    'plugins/b/greedy.js': compiled('Greedy', 1),
    'plugins/c/broken.js': 'throw new Error("no database");',
  };

  test('stops the start, naming the plugin, the file and the other owner', async () => {
    const host = await pluginHost(files);
    const message = await host.ask('host.load', {});
    expect(message).toMatch(
      /Greedy\.handle in .*greedy\.js \(plugin "b"\)\n.*Owner\.handle in .*a\.js \(plugin "a"\)/,
    );
    expect(message).toMatch(/broken\.js \(plugin "c"\)\n.*no database/);
    expect(await host.ask('host.routes')).toEqual([]);
  });

  test('is refused whole with onError, and mounted once the id is free', async () => {
    const host = await pluginHost(files);
    expect(await host.ask('host.load', { hasOnError: true })).toBe('done');
    expect([await host.ask('host.list'), await host.ask(2)]).toEqual([['a'], 'UNKNOWN_MESSAGE']);
    expect(await host.ask('host.events')).toHaveLength(3);
    rmSync(host.at('plugins/a'), { recursive: true });
    await host.ask('host.reload', 'a');
    expect([await host.ask('host.list'), await host.ask(1)]).toEqual([['b'], 'Greedy']);
  });
});

test.each([false, true])(
  '200 reloads under load fail no message, and dispose each instance once (ES module: %p)',
  async (esm) => {
    const version = (number) => ({
      [`plugins/busy/busy.${esm ? 'mjs' : 'js'}`]: compiled('Busy', 'work', {
        esm,
        head: esm
          ? "import shared from '../../ledger.cjs';"
          : "const shared = require('../../ledger.cjs');",
        members: `onInit() { shared.made.push(${number}); }
        [Symbol.dispose]() { shared.disposed.push(${number}); }`,
        body: `await new Promise((resolve) => setTimeout(resolve, 3));
        if (shared.disposed.includes(${number})) throw new Error('disposed too early');
        return ${number};`,
      }),
    });
    const host = await pluginHost(version(0));
    await host.ask('host.load', {});
    let isReloading = true;
    const codes = new Set();
    const load = Array.from({ length: 16 }, async () => {
      while (isReloading) codes.add(codeOf(await host.client.dispatch('work')));
    });
    const answers = [0];
    for (let number = 1; number <= 200; number++) {
      host.write(version(number));
      await host.ask('host.reload');
      answers.push(await host.ask('work'));
    }
    isReloading = false;
    await Promise.all(load);
    await host.ask('host.close');
    await until(async () => (await host.ask('host.shared')).disposed.length >= 201);

    const { made, disposed } = await host.ask('host.shared');
    const all = [...Array(201).keys()];
    expect([[...codes], answers, made, disposed.sort((a, b) => a - b)]).toEqual([
      ['OK'],
      all,
      all,
      all,
    ]);
  },
);

test("a message that runs while the front controller closes still meets the plugins' guards", async () => {
  const cwd = project({
    'plugins/guard/a.js': `const { failure } = require('pigeonhole');
      exports.globalHooks = [{ before: ({ id }) => (id === 'secret' ? failure('FORBIDDEN') : undefined) }];`,
    'app/outer.js': compiled('Outer', 'outer', {
      body: "await payload; return context.dispatcher.dispatch('secret');",
    }),
    'app/secret.js': compiled('Secret', 'secret'),
    'main.mjs': `import { setTimeout } from 'node:timers/promises';
      import { FrontController } from 'pigeonhole';
      import { loadPlugins, scanControllers } from 'pigeonhole/scan';
      const front = await FrontController.create({ controllers: await scanControllers('app') });
      const plugins = await loadPlugins(front, 'plugins', { watch: true });
      const [response] = await Promise.all([front.dispatch('outer', setTimeout(200)), front.close()]);
      console.log(JSON.stringify([response.error?.code, plugins.list()]));`,
  });
  expect(await script('main.mjs', [], { cwd })).toEqual(['FORBIDDEN', []]);
});

test('a folder of loose files is refused', async () => {
  const host = await pluginHost({ 'plugins/loose.js': compiled('Loose', 1) });
  expect(await host.ask('host.load', {})).toContain('Put each plugin in a subfolder');
});

test.each(['a link to another folder', 'its own copy of the package'])(
  'a plugin keeps its @Serial keys at a reload with %s, and namesakes keep theirs apart',
  async (way) => {
    const bank = (id) => `import { MessageId, MessageType, Serial } from 'pigeonhole';
      const shared = globalThis as any;
      @MessageType export class Bank {
        @MessageId('${id}') @Serial() async hold() { await new Promise((end) => (shared.end = end)); shared.hasEnded = true; }
        @MessageId('${id}.after') @Serial() after() { return shared.hasEnded === true; }
        @MessageId('${id}.end') end() { shared.end(); }
      }`;
    const version = { 'a.ts': bank('a'), 'b.ts': bank('b') };
    const host = await pluginHost(under('v1', version));
    host.write(under('v2', version));
    if (way.includes('own copy')) {
      copyPackageTo(host.at('v2/node_modules/pigeonhole'));
      symlinkSync(join(ROOT, 'node_modules/cockatiel'), host.at('v2/node_modules/cockatiel'));
    }
    symlinkSync(host.at('v1'), host.at('plugins/bank'));
    await host.ask('host.load', {});
    void host.ask('b');
    rmSync(host.at('plugins/bank'));
    symlinkSync(host.at('v2'), host.at('plugins/bank'));
    expect(await host.ask('host.reload', 'bank')).toBe('done');
    const answers = await Promise.all(['a.after', 'b.after', 'b.end'].map((id) => host.ask(id)));
    expect(answers).toEqual([false, true, null]);
  },
);

test("a plugin's onInit may load plugins of its own", async () => {
  const folder = project({
    'plugins/outer/a.js': compiled('Outer', 'outer', {
      members: "onInit() { return require('pigeonhole/scan').loadPlugins(front, 'more'); }",
    }),
    'more/inner/a.js': compiled('Inner', 'inner'),
    'main.cjs': `(async () => {
      globalThis.front = await require('pigeonhole').FrontController.create({ controllers: [] });
      await require('pigeonhole/scan').loadPlugins(front, 'plugins');
      console.log(JSON.stringify(front.routes().map(({ plugin }) => plugin)));
    })();`,
  });
  expect(await script('main.cjs', [], { cwd: folder })).toEqual(['inner', 'outer']);
});
