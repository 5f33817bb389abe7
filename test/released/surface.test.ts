import { join } from 'node:path';
import { compileErrors } from '../support/compile';
import { cli, project, ROOT } from '../support/project';

// What a release exported or took as a flag stays for good. A release adds to this list.
const { exports: entryPoints, flags } = require('./surface.json');

test.each(Object.keys(entryPoints))('%s has its released values', (name) => {
  const entry = require(name);
  expect(entryPoints[name].values.filter((value) => entry[value] === undefined)).toEqual([]);
});

test('the browser build of the client has them too', () => {
  const entry = require(join(ROOT, require('../../package.json').exports['./client'].browser));
  expect(Object.keys(entry)).toEqual(
    expect.arrayContaining(entryPoints['pigeonhole/client'].values),
  );
});

test('each released name can be imported as a type', () => {
  const files = Object.entries<any>(entryPoints).map(([name, { values, types }], index) => [
    `entry${index}.ts`,
    `export type { ${[...values, ...types]} } from '${name}';`,
  ]);
  const folder = project(Object.fromEntries(files));
  expect(compileErrors(files.map(([file]) => join(folder, file)))).toBe('');
});

test.each(Object.keys(flags))('the command %s has its released flags', async (command) => {
  const listed = (await cli([command, '--help'])).stdout.match(/(?<=^ +(?:-\w, )?)--[a-z-]+/gm);
  expect(listed).toEqual(expect.arrayContaining(flags[command]));
});
