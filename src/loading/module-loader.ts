import { existsSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { pathToFileURL } from 'node:url';
import vm from 'node:vm';
import { isBun, isJest, ownsModuleSystem, vitestMocker } from './host';
import { ancestorsOf } from './paths';

const NEEDS_IMPORT = ['ERR_REQUIRE_ESM', 'ERR_REQUIRE_ASYNC_MODULE'];

/** Jest imports only under `--experimental-vm-modules`, and then decides each file's kind itself. */
const JEST_IMPORTS = 'SourceTextModule' in vm;

export function readManifest(folder: string): Record<string, unknown> | undefined {
  const file = join(folder, 'package.json');
  if (!existsSync(file)) return undefined;
  try {
    return { ...(JSON.parse(readFileSync(file, 'utf8').replace(/^\uFEFF/, '')) as object) };
  } catch (cause) {
    throw new Error(`${file} cannot be read as JSON: ${(cause as Error).message}`, { cause });
  }
}

function compilesAsCommonJs(file: string): boolean {
  try {
    vm.compileFunction(readFileSync(file, 'utf8'));
    return true;
  } catch {
    return false;
  }
}

/**
 * When an ES module imports a CommonJS one that throws, Node 20 also rejects a promise that nobody
 * can handle, which would end the process. Any other rejection takes its usual course.
 */
async function ignoreEcho(error: unknown): Promise<void> {
  const others: unknown[] = [];
  const listener = (reason: unknown): unknown => reason === error || others.push(reason);
  process.on('unhandledRejection', listener);
  await nextTurn();
  process.off('unhandledRejection', listener);
  if (process.listenerCount('unhandledRejection') > 0) return;
  for (const reason of others) void Promise.reject(reason as Error);
}

/** Loads each file the way the app's own import would, so that both get the same classes. */
export class ModuleLoader {
  /** Not this module's own `require`, whose list of children would keep old plugins alive. */
  readonly #require = createRequire(__filename);
  readonly #packageTypes = new Map<string, unknown>();
  readonly #query: string;
  readonly #isReloading: boolean;

  /** `query` makes Node load ES modules anew. `isReloading` is for a caller that sees to that itself. */
  constructor(query = '', isReloading = query !== '') {
    this.#isReloading = isReloading;
    this.#query = query;
  }

  /** The module comes boxed, because one that exports `then` would pass for a promise. */
  load(file: string): { exports: unknown } | Promise<{ exports: unknown }> {
    const vitest = vitestMocker();
    if (vitest) return vitest.importActual(file, file).then((exports) => ({ exports }));
    if (isBun || (isJest ? JEST_IMPORTS : this.isEsModule(file))) return this.#import(file);
    try {
      return { exports: this.#require(file) };
    } catch (error) {
      const code = (error as NodeJS.ErrnoException | undefined)?.code ?? '';
      if (!isJest && NEEDS_IMPORT.includes(code)) return this.#import(file);
      throw error;
    }
  }

  async #import(file: string): Promise<{ exports: unknown }> {
    try {
      return { exports: await import(isBun ? file : pathToFileURL(file).href + this.#query) };
    } catch (error) {
      if (!ownsModuleSystem()) await ignoreEcho(error);
      throw error;
    }
  }

  isEsModule(file: string): boolean {
    if (/\.[cm].s$/.test(file)) return file.at(-3) === 'm';
    const type = this.#packageType(dirname(file));
    if (type !== undefined) return type === 'module';
    // Here `require` would spot ES syntax by itself, but could never load that file a second time.
    return this.#isReloading && file.endsWith('.js') && !compilesAsCommonJs(file);
  }

  #packageType(folder: string): unknown {
    if (!this.#packageTypes.has(folder)) {
      let manifest: Record<string, unknown> | undefined;
      for (const ancestor of ancestorsOf(folder)) if ((manifest = readManifest(ancestor))) break;
      this.#packageTypes.set(folder, manifest?.type);
    }
    return this.#packageTypes.get(folder);
  }
}
