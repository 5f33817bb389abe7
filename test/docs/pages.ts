import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../support/project';

export const PAGES = [
  'README.md',
  ...['docs', 'docs/guides'].flatMap((folder) =>
    readdirSync(join(ROOT, folder)).map((name) => `${folder}/${name}`),
  ),
].filter((name) => name.endsWith('.md'));

export const textOf = (page) => readFileSync(join(ROOT, page), 'utf8');

export function blocksOf(page, language) {
  const blocks = textOf(page).matchAll(new RegExp(`^\`\`\`${language}\n([^]*?)^\`\`\``, 'gm'));
  return Array.from(blocks, ([, code]) => code);
}

/** A block that starts with a file's name is that file. The others add up to `main.mts`. */
export function filesOf(page) {
  const files = {};
  for (const code of blocksOf(page, 'ts')) {
    const name = /^\/\/ (\S+ts)\n/.exec(code)?.[1] ?? 'main.mts';
    files[name] = (files[name] ?? '') + code;
  }
  return files;
}
