import { rmSync } from 'node:fs';
import { join } from 'node:path';
import {
  compiled,
  controller,
  jsonLines,
  launch,
  project,
  ROOT,
  writeFiles,
} from '../support/project';
import { until } from '../support/waiting';

/** Mounts each version, and prints every route's answer or the problems. */
const HOST = `
  const { relative } = require('node:path');
  const { FrontController } = require('pigeonhole');
  const { watchControllers } = require(${JSON.stringify(join(ROOT, 'dist/loading/watch-controllers'))});
  const print = (value) => console.log(JSON.stringify(value));
  FrontController.create({ controllers: [] }).then(async (front) => {
    const watch = await watchControllers('app', {
      async onLoad(controllers) {
        await front.mount('app', controllers);
        print((await front.dispatchAll(front.routes().map(({ id }) => ({ id })))).map((each) => each.value).join());
      },
      onProblems: (all) => print(all.map(({ file, line, message }) => relative('.', file) + ':' + line + ' ' + message).join(' | ')),
    });
    process.stdin.resume().on('end', () => watch.close());
  });`;

function watching(files) {
  const cwd = project({ 'host.cjs': HOST, ...files });
  const { child, output, ended } = launch(process.execPath, ['host.cjs'], {
    cwd,
  });
  child.stdout.on('data', (text) => (output.stdout += text));
  const shows = async (pattern) => {
    const last = () => (output.stdout.endsWith('\n') ? jsonLines(output.stdout).at(-1) : '');
    await until(() => pattern.test(last())).catch(() => undefined);
    expect(last() + output.stderr).toMatch(pattern);
  };
  return {
    shows,
    edit: (more, pattern) => (writeFiles(cwd, more), shows(pattern)),
    remove: (file, pattern) => (rmSync(join(cwd, file)), shows(pattern)),
    exit: () => (child.stdin.end(), ended),
  };
}

const importing = (names, from) => `import { ${names} } from '${from}';`;
const exporting = (name, value) => `export const ${name} = ${value};`;
const typeScript = (name, head, body) => `${head} ${controller(name, name, body)}`;
const KINDS = [
  ['TypeScript', 'ts', 'commonjs', importing, exporting, typeScript],
  ['TypeScript as ES modules', 'ts', 'module', importing, exporting, typeScript],
  [
    'ES modules',
    'mjs',
    'commonjs',
    importing,
    exporting,
    (name, head, body) => compiled(name, name, { head, body, esm: true }),
  ],
  [
    'CommonJS',
    'js',
    'commonjs',
    (names, from) => `const { ${names} } = require('${from}');`,
    (name, value) => `exports.${name} = ${value};`,
    (name, head, body) => compiled(name, name, { head, body }),
  ],
] as const;

test.each(KINDS)(
  '%s: edits go live, and a broken one is placed',
  async (_, end, type, take, give, make) => {
    const word = `lib/word.${end}`;
    const uses = (name) => make(name, take('phrase', `../lib/phrase.${end}`), 'return phrase;');
    const watch = watching({
      'package.json': JSON.stringify({ type }),
      [`app/a.${end}`]: uses('A'),
      [`app/b.${end}`]: uses('B'),
      [`lib/phrase.${end}`]: `${take('word', `./word.${end}`)} ${take('loads', `./state.${end}`)}
      ${give('phrase', 'word + loads.push(0)')}`,
      [`lib/state.${end}`]: give('loads', '[]'),
      [word]: give('word', "'one'"),
    });
    await watch.shows(/^one1,one1$/);
    // The count goes on, since a file that leads to no edit keeps its state.
    await watch.edit({ [word]: give('word', "'two'") }, /^two2,two2$/);
    await watch.edit(
      { [word]: `\n\n${give('word', '= 3')}` },
      /^lib\/word\.\w+:3 [^|]*Unexpected[^|]*$/,
    );
    await watch.edit(
      { [word]: `${give('word', 4)}\nthrow new Error('oops');` },
      /^lib\/word\.\w+:2 .*oops$/,
    );
    const late = `\n${take('late', `../far/late.${end}`)} ${give('word', 'late')}`;
    await watch.edit({ [word]: late }, /^lib\/word\.\w+:2 .*Cannot find/);
    await watch.edit({ [`far/late.${end}`]: give('late', "'late'") }, /^late3,late3$/);
    await watch.edit({ [`app/new/c.${end}`]: make('C', '', "return 'c';") }, /^late3,late3,c$/);
    await watch.remove(`app/b.${end}`, /^late3,c$/);
    expect(await watch.exit()).toBe(0);
  },
);

test('starts broken, follows mixed kinds of module, and places a mistake in a class', async () => {
  const head = "import { word } from '../lib/word.cts';";
  const watch = watching({
    'app/a.mts': typeScript('A', head, 'return word;'),
    'lib/word.cts': "export const word: string = require('./word.json').word;",
    'lib/word.json': '{\n\n"word": 1 2\n}',
  });
  await watch.shows(/^lib\/word\.json:3 /);
  await watch.edit({ 'lib/word.json': '{ "word": "one" }' }, /^one$/);
  await watch.edit({ 'lib/word.json': '{ "word": "two" }' }, /^two$/);
  await watch.edit({ 'app/b.ts': controller('B', 'A') }, /^app\/b\.ts:2 .*already has a handler/);
  await watch.edit(
    { 'app/b.ts': controller('B', 2).replace('export', '') },
    /^app\/b\.ts:2 .*not exported/,
  );
  await watch.edit({ 'app/b.ts': controller('B', 2) }, /^two,B$/);
});
