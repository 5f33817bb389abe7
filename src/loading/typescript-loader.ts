import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { importedLoader, ownsModuleSystem, requiresTypeScript } from './host';
import { ancestorsOf } from './paths';

type Unregister = () => Promise<void>;

interface Loader {
  /** Which of Node's two module systems our tsx is registered for. */
  serves: { require: boolean; import: boolean };
  /** The host's, or that of the first file loaded. It stays in force for later imports. */
  tsconfig: string | undefined;
  /** Missing where the loader is the host's own tsx, which cannot be taken away. */
  unregister?: Unregister;
}

const ownRequire = createRequire(__filename);

let loader: Loader | undefined;
let lastVisit: Promise<unknown> = Promise.resolve();

function nearestTsconfig(folder: string): string | undefined {
  return [...ancestorsOf(folder)]
    .map((ancestor) => join(ancestor, 'tsconfig.json'))
    .find((candidate) => existsSync(candidate));
}

function hasTsx(): boolean {
  try {
    return Boolean(ownRequire.resolve('tsx/cjs/api'));
  } catch {
    return false;
  }
}

function registerForRequire(tsconfig: string | undefined): () => void {
  const { register } = ownRequire('tsx/cjs/api') as typeof import('tsx/cjs/api');
  const { extensions } = ownRequire;
  const before = Object.getOwnPropertyDescriptors(extensions);
  // This half of tsx takes the tsconfig from the environment alone.
  const { env } = process;
  const isBorrowed = tsconfig !== undefined && env.TSX_TSCONFIG_PATH === undefined;
  if (isBorrowed) env.TSX_TSCONFIG_PATH = tsconfig;
  try {
    const unregister = register();
    return () => {
      unregister();
      // It deletes the handlers that it replaced, the host's among them.
      Object.defineProperties(extensions, before);
    };
  } finally {
    if (isBorrowed) delete env.TSX_TSCONFIG_PATH;
  }
}

async function registerTsx(
  serves: Loader['serves'],
  nearest: string | undefined,
): Promise<Unregister> {
  const tsconfig = process.env.TSX_TSCONFIG_PATH ?? nearest;
  const forImport = serves.import ? await import('tsx/esm/api') : undefined;
  const leaveRequire = serves.require ? registerForRequire(tsconfig) : undefined;
  // As an option, because Node 20 runs hooks on a thread with an old copy of the environment.
  const leaveImport = forImport?.register({ tsconfig });
  return async () => {
    leaveRequire?.();
    await leaveImport?.();
  };
}

/** Resolves to nothing where the host's loader is left to choose the tsconfig of every file. */
async function firstLoader(
  source: string,
  tsconfig: string | undefined,
): Promise<Loader | undefined> {
  const hosts = importedLoader();
  const serves = { require: !requiresTypeScript(), import: hosts === undefined };
  if (!serves.require && !serves.import) {
    if (hosts !== 'tsx' || process.env.TSX_TSCONFIG_PATH !== undefined || !hasTsx()) return;
    return { serves: { require: true, import: true }, tsconfig: nearestTsconfig(process.cwd()) };
  }
  if (!hasTsx()) throw new Error('Nothing here loads TypeScript: install tsx, or compile first.');
  // Once registered, it would cut every path off there, those of plain JavaScript too.
  if (source.includes('?')) {
    throw new Error('tsx cannot load from a path with "?" in it: rename it, or compile first.');
  }
  return { serves, tsconfig, unregister: await registerTsx(serves, tsconfig) };
}

/** Runs `load` with a loader for `files` in place: the host's where it has one, or else tsx. */
export async function withTypeScript<T>(
  files: readonly string[],
  load: () => Promise<T>,
): Promise<T> {
  const source = files.find((file) => file.endsWith('ts'));
  if (source === undefined || ownsModuleSystem()) return load();
  const tsconfig = nearestTsconfig(dirname(source));
  // tsx holds one tsconfig at a time, so projects that have their own take turns.
  const visit = lastVisit.then(async (): Promise<{ loaded: T } | undefined> => {
    loader ??= await firstLoader(source, tsconfig);
    if (!loader || tsconfig === undefined || tsconfig === loader.tsconfig) return undefined;
    await loader.unregister?.();
    let leave: Unregister | undefined;
    try {
      leave = await registerTsx(loader.serves, tsconfig);
      return { loaded: await load() };
    } finally {
      await leave?.();
      loader.unregister &&= await registerTsx(loader.serves, loader.tsconfig);
    }
  });
  lastVisit = visit.catch(() => undefined);
  return (await visit)?.loaded ?? load();
}
