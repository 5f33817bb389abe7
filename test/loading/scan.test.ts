import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { compiled, controller, project, script, writeFiles } from '../support/project';

// In a process of plain Node, since under Jest it is Jest that loads the files.

const SCAN = `
  const { relative } = require('node:path');
  const { pathToFileURL } = require('node:url');
  const { FrontController } = require('pigeonhole');
  const { scanControllers } = require('pigeonhole/scan');
  const scan = (...given) => scanControllers(...given)
    .then((controllers) => FrontController.create({ controllers }))
    .then(
      (front) => front.routes().map(({ controller, file }) => controller + ' ' + relative('.', file)),
      ({ problems, message }) => ({
        message,
        problems: problems.map((each) => ({ ...each, file: relative('.', each.file), cause: each.cause?.name })),
      }),
    );
  eval(process.argv[2]).then((result) => console.log(JSON.stringify(result)));`;

function inProject(folder, code = "scan('app')") {
  writeFiles(folder, { 'scan.cjs': SCAN });
  return script('scan.cjs', [code], { cwd: folder });
}

const BROKEN = 'throw new Error("this file must not be loaded");';

test('loads each kind of module, at any depth, in a stable order', async () => {
  const folder = project({
    'app/z.ts': controller('Ts', 1),
    'app/b/deep/er.mts': `await Promise.resolve(); ${controller('Mts', 2)}`,
    'app/b.cts': controller('Cts', 3).replace('export class', 'export default class'),
    'app/a.js': compiled('Js', 4),
    'app/B.mjs': compiled('Mjs', 5, { esm: true }),
    'app/c.cjs': `${compiled('Cjs', 6)} module.exports = Cjs;`,
    'app/helper.ts': 'export const answer = 42; export class Plain {}',
  });
  expect(await inProject(folder)).toEqual([
    'Mjs app/B.mjs',
    'Js app/a.js',
    'Cts app/b.cts',
    'Mts app/b/deep/er.mts',
    'Cjs app/c.cjs',
    'Ts app/z.ts',
  ]);
});

test('skips declarations, maps, tests, node_modules, dot files and what it is told to', async () => {
  const skipped =
    'a.d.ts a.d.mts a.js.map a.test.ts a.spec.js __tests__/a.ts test/a.ts node_modules/a/a.js .#a.ts drafts/a.ts deep/a.old.ts';
  const files = Object.fromEntries(skipped.split(' ').map((name) => [`app/${name}`, BROKEN]));
  const folder = project({ ...files, 'app/contest.ts': controller('Kept', 1) });
  expect(await inProject(folder, "scan('app', { ignore: ['drafts', '**/*.old.ts'] })")).toEqual([
    'Kept app/contest.ts',
  ]);
});

test('a class counts once: through an index, overlapping folders, a compiled twin or links', async () => {
  const folder = project({
    'app/index.ts': "export * from './shop/till'; export { Till as Again } from './shop/till';",
    'app/shop/till.ts': controller('Till', 1),
    'app/shop/till.js': compiled('Till', 1),
    'elsewhere/far.ts': controller('Far', 2),
  });
  const links = {
    'app/loop': 'app',
    'app/shop/up': '.',
    'app/same': 'app/shop',
    'app/x': 'elsewhere',
    'elsewhere/back': 'app',
    'app/self': 'app/self',
  };
  for (const [link, target] of Object.entries(links))
    symlinkSync(join(folder, target), join(folder, link));
  const code = "scan(['app', pathToFileURL('app/shop'), pathToFileURL('app').href])";
  expect((await inProject(folder, code)).sort()).toEqual([
    'Far elsewhere/far.ts',
    'Till app/shop/till.ts',
  ]);
});

test.each([
  'a b',
  'café',
  '[ab]',
  '{a,b}',
  '(a|b)!',
  'a*',
  '100%20',
  'a#b',
  '.dot',
  'node_modules/x',
])('the folder name %s is just text', async (name) => {
  const folder = project({
    [`${name}/app/one.ts`]: controller('One', 1),
    [`${name}/app/two.mjs`]: compiled('Two', 2, { esm: true }),
    'a/app/decoy.js': BROKEN,
  });
  expect(await inProject(folder, `scan(${JSON.stringify(`${name}/app`)})`)).toHaveLength(2);
});

test('every mistake is listed at once, each with its place and a remedy, on a second scan too', async () => {
  const head = "import { MessageId, MessageType } from 'pigeonhole';";
  const folder = project({
    'app/a.ts': controller('First', 100),
    'app/b.ts': controller('Second', '100'),
    'app/base.ts': `${head} export class Base { @MessageId('base') inherited() {} }
      @MessageType export class Child extends Base {}`,
    'app/hidden.ts': controller('Hidden', 2).replace('export class', 'class'),
    'app/id.ts': controller('BadId', 1.5),
    'app/members.ts': `${head} @MessageType export class Members {
      @MessageId(3) static fixed() {}  @MessageId(4) #secret() {}  @MessageId(5) field = () => 1; }`,
    'app/syntax.ts': 'export class {',
    'app/throws.js': 'throw new RangeError("no database");',
    'app/unmarked.ts': controller('Unmarked', 6).replace('@MessageType', ''),
    'empty/helper.ts': 'export const answer = 42;',
  });
  const code =
    "scan(['app', 'empty', 'missing']).then(async (first) => [first, await scan(['app', 'empty', 'missing'])])";
  const [{ problems, message }, second] = await inProject(folder, code);
  const has = (text) => expect.stringContaining(text);
  const expected = [
    { file: 'missing', message: has('does not exist') },
    { file: 'empty', message: has('holds no controller') },
    {
      file: 'app/syntax.ts',
      message: has('could not be loaded'),
      cause: expect.stringMatching(/Error$/),
    },
    { file: 'app/throws.js', message: has('no database'), cause: 'RangeError' },
    { file: 'app/hidden.ts', controller: 'Hidden', message: has('not exported') },
    {
      file: 'app/unmarked.ts',
      controller: 'Unmarked',
      method: 'handle',
      message: has('lacks @MessageType'),
    },
    { file: 'app/id.ts', controller: 'BadId', method: 'handle', message: has('1.5') },
    { file: 'app/members.ts', method: 'fixed', message: has('static') },
    { file: 'app/members.ts', method: '#secret', message: has('private') },
    { file: 'app/members.ts', method: 'field', message: has('no method') },
    {
      file: 'app/b.ts',
      controller: 'Second',
      message: expect.stringMatching(/First\.handle in .*a\.ts/),
    },
  ];
  for (const each of expected) expect(problems).toContainEqual(expect.objectContaining(each));
  expect(problems).toHaveLength(expected.length);
  for (const { remedy } of problems) expect(message).toContain(remedy);
  expect(second.problems).toHaveLength(expected.length);
});

test('the nearest tsconfig gives the decorator mode and the paths, wherever the process started', async () => {
  const options = { experimentalDecorators: true, paths: { '@lib/*': ['./lib/*'] } };
  const folder = project({
    'tsconfig.json': '{}',
    'old/tsconfig.json': JSON.stringify({ compilerOptions: options }),
    'old/lib/mode.ts':
      'export const Legacy = (_, key) => { if (typeof key !== "string") throw key; };',
    'old/app/a.ts': `import { Legacy } from '@lib/mode'; ${controller('Old', 1).replace('@MessageId', '@Legacy @MessageId')}`,
    'app/a.ts': controller('New', 2)
      .replace('handle(', '#ok = 1; @MessageId(3) handle(')
      .replace('@MessageId(2)', ''),
  });
  expect(await inProject(folder, "scan(['app', 'old/app'])")).toEqual([
    'New app/a.ts',
    'Old old/app/a.ts',
  ]);
});

test('the usual reasons why a file does not load have remedies of their own', async () => {
  const folder = project({
    'app/a.js': "require('not-installed');",
    'app/b.ts': 'await Promise.resolve(); export {};',
    'app/c.js': '@Left class In {}',
  });
  const remedies = (await inProject(folder)).problems.map(({ remedy }) => remedy);
  expect(remedies).toEqual(
    ['Install', '"type": "module"', 'es2022'].map((text) => expect.stringContaining(text)),
  );
});
