import { renameSync, rmSync, symlinkSync } from 'node:fs';
import { KINDS, pluginHost, under } from '../support/plugins';
import { compiled } from '../support/project';
import { sleep } from '../support/waiting';

test.each(Object.keys(KINDS))(
  '%s: adding, editing, breaking and deleting take effect',
  async (kind) => {
    const { main, word } = KINDS[kind];
    const host = await pluginHost({});
    await host.ask('host.load', { watch: true });

    host.write(under('plugins/p', main('say'), word('first')));
    await host.answers('say', 'first');
    host.write(under('plugins/p', word('second')));
    await host.answers('say', 'second');

    // As an editor saves: a new file is renamed over the old one.
    const [[name, text]] = Object.entries(word('third'));
    host.write({ [`plugins/p/${name}.tmp~`]: text });
    renameSync(host.at(`plugins/p/${name}.tmp~`), host.at(`plugins/p/${name}`));
    await host.answers('say', 'third');

    host.write(under('plugins/p', word("'broken")));
    await host.tells('(plugin "p")');
    expect(await host.ask('say')).toBe('third');
    host.write(under('plugins/p', word('mended')));
    await host.answers('say', 'mended');

    rmSync(host.at('plugins/p'), { recursive: true });
    await host.answers('say', 'UNKNOWN_MESSAGE');
    const changes = (await host.ask('host.events')).filter((each) => each.startsWith('p '));
    expect([changes[0], changes.at(-1), await host.exit()]).toEqual([
      'p added',
      'p removed',
      [0, ''],
    ]);
  },
);

test('a slow copy of many files ends in one correct state', async () => {
  const host = await pluginHost({});
  await host.ask('host.load', { watch: true, hasOnError: true });
  const parts = [...Array(12).keys()];
  const head = `const sum = ${parts.map((each) => `require('./parts/${each}/n')`).join(' + ')};`;
  for (const version of [1, 2]) {
    host.write({ 'plugins/p/main.js': compiled('Main', 'sum', { head, body: 'return sum;' }) });
    for (const part of parts) {
      await sleep(part % 5 === 0 ? 300 : 30);
      host.write({ [`plugins/p/parts/${part}/n.js`]: `module.exports = ${version};` });
    }
    await host.answers('sum', version * parts.length);
  }
  expect(await host.ask('host.list')).toEqual(['p']);
});

test('a folder swapped in by rename, and a link pointed elsewhere, are followed', async () => {
  const { main, word } = KINDS.CommonJS;
  const host = await pluginHost({
    ...under('plugins/p', main('p'), word('old')),
    ...under('staged', main('p'), word('new')),
    ...under('v1', main('linked'), word('one')),
    ...under('v2', main('linked'), word('two')),
  });
  symlinkSync(host.at('v1'), host.at('plugins/linked'));
  await host.ask('host.load', { watch: true, hasOnError: true });

  renameSync(host.at('plugins/p'), host.at('retired'));
  renameSync(host.at('staged'), host.at('plugins/p'));
  await host.answers('p', 'new');
  host.write(under('plugins/p', word('newer')));
  await host.answers('p', 'newer');

  symlinkSync(host.at('v2'), host.at('next'));
  renameSync(host.at('next'), host.at('plugins/linked'));
  await host.answers('linked', 'two');
  host.write(under('v2', word('three')));
  await host.answers('linked', 'three');
});

test('a change to one plugin leaves the others running', async () => {
  const { main, word } = KINDS.CommonJS;
  const host = await pluginHost({
    ...under('plugins/a', main('a'), word('first')),
    ...under('plugins/ab', main('ab'), word('first')),
  });
  await host.ask('host.load', { watch: true });
  host.write({
    'plugins/ab/notes.log': 'written by the plugin',
    ...under('plugins/a', word('second')),
  });
  await host.answers('a', 'second');
  await host.ask('host.close');
  expect((await host.ask('host.events')).filter((each) => each.startsWith('ab'))).toEqual([
    'ab added',
    'ab removed',
  ]);
});
