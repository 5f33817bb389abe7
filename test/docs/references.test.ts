import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { CODES } from '../../src/core/messages/message-error';
import { DEFAULT_LIMITS } from '../../src/wire/server/options';
import { cli, ROOT } from '../support/project';
import { PAGES, textOf } from './pages';

const rowsOf = (page) =>
  textOf(page)
    .split('\n')
    .filter((line) => line.startsWith('| '))
    .map((line) =>
      line
        .split('|')
        .slice(1, -1)
        .map((cell) => cell.trim()),
    );

const anchorsOf = (page) =>
  Array.from(textOf(page).matchAll(/^#+ (.*)/gm), ([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

test('each link leads to a file and a heading, and the README to each page', () => {
  const broken = [];
  for (const page of PAGES) {
    for (const [link, path, anchor] of textOf(page).matchAll(
      /\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g,
    )) {
      const target = path ? join(dirname(page), path) : page;
      const isFound =
        existsSync(join(ROOT, target)) && (!anchor || anchorsOf(target).includes(anchor));
      if (!isFound) broken.push(page + link);
    }
  }
  expect(broken).toEqual([]);
  expect(PAGES.slice(1).filter((page) => !textOf('README.md').includes(`(${page})`))).toEqual([]);
});

test('the table of error codes is the catalogue', () => {
  const rows = rowsOf('docs/responses.md').filter(([code]) => code.startsWith('`'));
  expect(Object.fromEntries(rows.map(([code, , remedy]) => [code.slice(1, -1), remedy]))).toEqual(
    CODES,
  );
});

test("the table of limits has the server's defaults", () => {
  const valueOf = (text) => parseInt(text.replace(',', '')) * (text.includes('MiB') ? 2 ** 20 : 1);
  const stated = rowsOf('docs/servers.md').map(([name, text]) => [
    name.slice(1, -1),
    valueOf(text),
  ]);
  expect(stated).toEqual(expect.arrayContaining(Object.entries(DEFAULT_LIMITS)));
});

test.each(['run', 'routes', 'serve', 'send', 'dead', 'state'])(
  'each flag of %s is documented',
  async (command) => {
    const flags = (await cli([command, '--help'])).stdout.match(/--[a-z-]+/g);
    expect(flags.filter((flag) => !textOf('docs/command-line.md').includes(flag))).toEqual([
      '--help',
    ]);
  },
);
