import { existsSync, readFileSync, statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, isAbsolute, join, resolve, sep } from 'node:path';
import { ancestorsOf } from './paths';

/** As much of a tsconfig as it takes to choose one. tsx and TypeScript each read the rest. */
interface Tsconfig {
  compilerOptions?: Record<string, unknown>;
  files?: string[];
  include?: string[];
  exclude?: string[];
  references?: { path: string }[];
  extends?: string | string[];
}

const STRING = String.raw`("(?:\\.|[^"\\])*")`;
const COMMENT = new RegExp(String.raw`${STRING}|//.*|/\*[^]*?\*/`, 'g');
const LAST_COMMA = new RegExp(String.raw`${STRING}|,(?=\s*[}\]])`, 'g');
const WILDCARDS: Record<string, string> = { '**/': '(?:.*/)?', '*': '[^/]*', '?': '[^/]' };

function parse(path: string): Tsconfig {
  const text = readFileSync(path, 'utf8').replace(COMMENT, '$1').replace(LAST_COMMA, '$1');
  return JSON.parse(text.trim() || '{}') as Tsconfig;
}

function isFile(path: string): boolean {
  return statSync(path, { throwIfNoEntry: false })?.isFile() === true;
}

function baseOf(name: string, path: string): string | undefined {
  for (const candidate of [name, `${name}.json`, `${name}/tsconfig.json`]) {
    try {
      const isPath = name.startsWith('.') || isAbsolute(name);
      const base = isPath
        ? resolve(dirname(path), candidate)
        : createRequire(path).resolve(candidate);
      if (!/\.[cm]?js$/.test(base) && isFile(base)) return base;
    } catch {
      // The next spelling may be the one.
    }
  }
  return undefined;
}

/** With what it extends, and with absolute patterns. `heirs` are those that extend it. */
function read(path: string, heirs: string[] = []): Tsconfig {
  let own: Tsconfig;
  try {
    own = heirs.includes(path) ? {} : { ...parse(path) };
  } catch {
    return {}; // The compiler says better what is wrong with it.
  }
  const configDir = dirname(heirs[0] ?? path);
  for (const key of ['files', 'include', 'exclude'] as const) {
    if (!Array.isArray(own[key])) delete own[key];
    else
      own[key] = own[key].map((each) =>
        resolve(
          dirname(path),
          each.replace('${configDir}', () => configDir),
        ),
      );
  }
  const bases = [own.extends ?? []].flat().flatMap((name) => baseOf(name, path) ?? []);
  const merged = [...bases.map((base) => read(base, [...heirs, path])), own].reduce(
    (base, next) => ({
      ...base,
      ...next,
      compilerOptions: { ...base.compilerOptions, ...next.compilerOptions },
    }),
  );
  return { ...merged, references: own.references };
}

/** A pattern matches a file, or a folder that holds it. */
function matches(pattern: string, file: string): boolean {
  const source = pattern
    .replaceAll(sep, '/')
    .replace(/\*\*\/|[*?.+^${}()|[\]\\]/g, (mark) => WILDCARDS[mark] ?? `\\${mark}`);
  return new RegExp(`^${source}(?:/|$)`).test(file.replaceAll(sep, '/'));
}

function covers(path: string, file: string): boolean {
  const { files, include = files ? [] : [dirname(path)], exclude = [] } = read(path);
  const isIn = (patterns: string[]): boolean => patterns.some((each) => matches(each, file));
  return files?.includes(file) || (isIn(include) && !isIn(exclude));
}

/** A tsconfig and all that it refers to, at any depth. */
function withReferences(root: string): string[] {
  const all = new Set([root]);
  for (const path of all) {
    for (const reference of read(path).references ?? []) {
      const target = resolve(dirname(path), reference.path);
      const file = [target, join(target, 'tsconfig.json')].find(isFile);
      if (file) all.add(file);
    }
  }
  return [...all];
}

export function nearestTsconfig(folder: string): string | undefined {
  return [...ancestorsOf(folder)]
    .map((ancestor) => join(ancestor, 'tsconfig.json'))
    .find((candidate) => existsSync(candidate));
}

/** The nearest tsconfig, or the one among its references that covers the file. */
export function tsconfigFor(file: string): string | undefined {
  const nearest = nearestTsconfig(dirname(file));
  if (nearest === undefined) return undefined;
  const all = withReferences(nearest);
  if (all.length === 1) return nearest;
  // A file that none covers, such as a config at the root, still imports those that one does.
  const shapesCode = (path: string): boolean => {
    const { paths, experimentalDecorators } = read(path).compilerOptions ?? {};
    return Boolean(paths ?? experimentalDecorators);
  };
  return all.find((path) => covers(path, file)) ?? all.find(shapesCode) ?? nearest;
}

export function asksForMetadata(tsconfig: string | undefined): tsconfig is string {
  return tsconfig !== undefined && read(tsconfig).compilerOptions?.emitDecoratorMetadata === true;
}
