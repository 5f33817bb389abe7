import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { cli, compiled, controller, jsonLines, project, ROOT, script } from '../support/project';

const LEGACY = { target: 'es2022', experimentalDecorators: true };
const WITH_METADATA = JSON.stringify({
  compilerOptions: { ...LEGACY, emitDecoratorMetadata: true },
});

function installing(packages, files) {
  const folder = project(files);
  for (const name of packages) {
    symlinkSync(join(ROOT, 'node_modules', name), join(folder, 'node_modules', name), 'junction');
  }
  return folder;
}

/** The answer to each id, or what the command said if it gave none. */
async function answers(cwd, ids, ...parameters) {
  const input = ids.map((id) => JSON.stringify({ id })).join('\n');
  const { stdout, stderr } = await cli(['run', ...parameters], { cwd, input });
  return stdout ? jsonLines(stdout).map(({ value, error }) => error ?? value) : stderr;
}

describe('emitDecoratorMetadata', () => {
  const CONTAINERS = {
    tsyringe: ["import { injectable as Service, container } from 'tsyringe';", 'container.resolve'],
    typedi: ["import { Service, Container } from 'typedi';", 'Container.get'],
  };

  test.each([
    ['tsyringe', 'commonjs'],
    ['typedi', 'module'],
  ])(
    '%s injects controllers, plugins and hooks of a config, with the type %s',
    async (name, type) => {
      const [imports, get] = CONTAINERS[name];
      const shop = (id, lib) => `import { MessageId, MessageType } from 'pigeonhole'; ${imports}
      import { Prices, Order, Size } from '${lib}/prices';
      import { Ambient } from '${lib}/ambient';
      @MessageType @Service() export class Shop {
        constructor(private prices: Prices) {}
        @MessageId('${id}') price(order: Order, size: Size, ambient: Ambient, when: Date) {
          const types = Reflect.getMetadata('design:paramtypes', this, 'price').map((each) => each.name);
          return [this.prices.tax.rate, import.meta.url.includes('shop.ts'), ...types].join();
        }
      }`;
      const cwd = installing([name, 'typescript', 'reflect-metadata'], {
        'package.json': JSON.stringify({ type }),
        'base.json': WITH_METADATA,
        'tsconfig.json':
          '{ /* all */ "extends": "./base", "compilerOptions": { "paths": { "@/*": ["./lib/*"], } } }',
        'lib/ambient.d.ts': 'export interface Ambient {}',
        'lib/prices.ts': `import 'reflect-metadata'; ${imports}
        export interface Order {} export enum Size { Small }
        @Service() export class Tax { rate = 7; }
        @Service() export class Prices { constructor(public tax: Tax) {} }`,
        'app/shop.ts': shop('app', '@'),
        'plugins/one/tsconfig.json': WITH_METADATA,
        'plugins/one/shop.ts': shop('plugin', '../../lib'),
        'config.ts': `import { Tax } from '@/prices'; ${imports}
        @Service() class Rates { constructor(public tax: Tax) {} }
        export default { resolve: (type) => ${get}(type), fallback: () => ${get}(Rates).tax.rate };`,
      });
      const seen = '7,true,Object,Number,Object,Date';
      const flags = ['--config', 'config.ts', '--plugins', 'plugins'];
      expect(await answers(cwd, ['app', 'plugin', 'other'], 'app', ...flags)).toEqual([
        seen,
        seen,
        7,
      ]);
    },
  );

  test('without typescript, classes load after a warning that names the remedy', async () => {
    const cwd = project({
      'tsconfig.json': WITH_METADATA,
      'app/a.ts': controller('A', 1).replace('class A {', 'class A { constructor(a: Date) {}'),
    });
    expect(await cli(['routes', 'app'], { cwd })).toMatchObject({
      status: 0,
      stderr: expect.stringMatching(/emitDecoratorMetadata.*npm install typescript@6/),
    });
  });
});

test('of the tsconfigs that one refers to, that which covers the file holds', async () => {
  const cwd = project({
    'tsconfig.json':
      '{ "files": [], "references": [{ "path": "./web.json" }, { "path": "./configs" }] }',
    'web.json': '{ "include": ["src"], "exclude": ["**/server"] }',
    'configs/tsconfig.json': JSON.stringify({
      compilerOptions: { ...LEGACY, paths: { '@/*': ['../src/*'] } },
      include: ['../src/**/*.ts'],
    }),
    'config.ts': "import { word } from '@/word'; export default { fallback: () => word };",
    'src/word.ts': "export const word = 'hello';",
    'src/server/a.ts': `import { word } from '@/word'; const Legacy = (...given: any[]) => {};
      ${controller('A', 1, 'return word;').replace('(payload', '(@Legacy payload')}`,
  });
  expect(await answers(cwd, [1, 2], 'src/server', '--config', 'config.ts')).toEqual([
    'hello',
    'hello',
  ]);
});

test.each([true, false])(
  'a class that a decorator replaces works, with experimentalDecorators %s',
  async (experimentalDecorators) => {
    const orders = ['Anonymous', 'Named', 'Proxied', 'Wrapped'].flatMap((name) => [
      `@${name} @MessageType`,
      `@MessageType @${name}`,
      `@Use({ before() {} }) @${name} @Anonymous @MessageType({ scope: 'request' })`,
    ]);
    const cwd = project({
      'tsconfig.json': JSON.stringify({ compilerOptions: { ...LEGACY, experimentalDecorators } }),
      'app/a.ts': `import { MessageId, MessageType, Use } from 'pigeonhole';
      const stamped = (Base: any) => Object.assign(new Base(), { stamp: true });
      const Anonymous = (Base: any): any => class extends Base { stamp = true; };
      const Named = (Base: any): any => class Stamped extends Base { stamp = true; };
      const Proxied = (Base: any): any => new Proxy(Base, { construct: stamped });
      const Wrapped = (Base: any): any => Object.assign(function () { return stamped(Base); }, { prototype: Base.prototype });
      ${orders.map((each, id) => `${each} export class C${id} { @MessageId(${id}) read() { return this.stamp; } }`).join('\n')}
      export class Plain extends C1 {}
      export const Mixed = Anonymous(C1);`,
    });
    expect(await answers(cwd, [...orders.keys()], 'app')).toEqual(orders.map(() => true));
  },
);

test('a replaced class may be listed by hand, and a plain subclass may not', async () => {
  const cwd = project({
    'list.cjs': `${compiled('Desk', 1)}
      const stamped = (Base) => class extends Base {};
      const start = (type) => p.FrontController.create({ controllers: [type] })
        .then((front) => front.routes()[0].method, (error) => error.problems[0].remedy);
      const types = [stamped(Desk), class Sub extends Desk {}, class extends Desk {}];
      Promise.all(types.map(start)).then((all) => console.log(JSON.stringify(all)));`,
  });
  const refusal = 'Put @MessageType on the class.';
  expect(await script('list.cjs', [], { cwd })).toEqual(['handle', refusal, refusal]);
});

test("a plugin's exports are read as Node reads them, and its entry alone is loaded", async () => {
  const forms = [
    './the%20entry.js',
    ['no-path', '../up.js', null, './the entry.js'],
    { '.': [{ browser: './tool.js' }, './the entry.js'], './tool': './tool.js' },
    { node: { development: './tool.js' }, default: './the entry.js' },
    { types: './tool.js', node: [{ deno: './tool.js' }], require: { default: './the entry.js' } },
  ];
  const files = forms.flatMap((exports, id) => [
    [`plugins/${id}/package.json`, JSON.stringify({ exports, main: 'tool.js' })],
    [`plugins/${id}/the entry.js`, compiled('Entry', id)],
    [`plugins/${id}/tool.js`, 'throw new Error("this file must not be loaded");'],
  ]);
  const cwd = project({ 'app/a.js': compiled('A', 'a'), ...Object.fromEntries(files) });
  expect(await answers(cwd, [...forms.keys()], 'app', '--plugins', 'plugins')).toEqual(
    forms.map(() => 'Entry'),
  );
});
