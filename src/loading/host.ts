import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';

// What runs this process, as far as it decides how a file is loaded.

declare const jest: unknown;

interface VitestMocker {
  importActual(file: string, importer: string): Promise<unknown>;
}

export const isBun = process.versions.bun !== undefined;

/** Jest hands each module its own `jest`. Its environment variables would fool a child process. */
export const isJest = typeof jest !== 'undefined';

/** Vitest leaves installed packages to Node, so our `import()` would bypass its module runner. */
export function vitestMocker(): VitestMocker | undefined {
  return (globalThis as { __vitest_mocker__?: VitestMocker }).__vitest_mocker__;
}

/** These compile every file themselves, and leave no room for another loader. */
export function ownsModuleSystem(): boolean {
  return isBun || isJest || vitestMocker() !== undefined;
}

export function requiresTypeScript(): boolean {
  return '.ts' in createRequire(__filename).extensions;
}

/** Node does not tell which hooks are registered, so this goes by the flags that register them. */
export function importedLoader(): string | undefined {
  const flags = [...process.execArgv, process.env.NODE_OPTIONS].join(' ');
  const preloads = flags.matchAll(/--(?:import|(?:experimental-)?loader)[= ](\S+)/g);
  const loaders = /(?:^|[/@"])(tsx|ts-node|swc-node|oxc-node|jiti)(?:[/"]|$)/;
  return [...preloads].map(([, name = '']) => loaders.exec(name)?.[1]).find(Boolean);
}

/** Whether the app was compiled in place, and so imports `a.js` where `a.ts` lies beside it. */
export function runsCompiledInPlace(): boolean {
  const script = process.argv[1];
  if (script === undefined || /\.[cm]?ts$/.test(script)) return false;
  const source = /\.[cm]?js$/.test(script) ? script.replace(/js$/, 'ts') : `${script}.ts`;
  return existsSync(source) && existsSync(source.replace(/ts$/, 'js'));
}
