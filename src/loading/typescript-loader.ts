import { createRequire } from 'node:module';
import { hookMetadata } from './decorator-metadata';
import { importedLoader, ownsModuleSystem, requiresTypeScript } from './host';
import { ModuleLoader } from './module-loader';
import { nodeModule } from './node-module';
import { asksForMetadata, nearestTsconfig, tsconfigFor } from './tsconfig';

/** Node's two module systems. */
type System = 'require' | 'import';
type Unregister = Partial<Record<System, () => unknown>>;

interface Loader {
  /** Which of them our tsx is registered for. */
  serves: Record<System, boolean>;
  /** The host's, or that of the first file loaded. It stays in force for later imports. */
  tsconfig: string | undefined;
  /** Missing where the loader is the host's own tsx, which cannot be taken away. */
  unregister?: Unregister;
}

const ownRequire = createRequire(__filename);

let loader: Loader | undefined;
/** Whether our hooks come after the tsx that was registered last. */
let isMetadataHooked = false;
let lastVisit: Promise<unknown> = Promise.resolve();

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

function ensureMetadata(tsconfig: string | undefined): void {
  if (isMetadataHooked || !asksForMetadata(tsconfig)) return;
  isMetadataHooked = true;
  hookMetadata();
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
  if (leaveImport) isMetadataHooked = false;
  ensureMetadata(tsconfig);
  return {
    ...(leaveRequire && { require: leaveRequire }),
    ...(leaveImport && { import: leaveImport }),
  };
}

async function unregisterTsx(serves: Loader['serves'], unregister?: Unregister): Promise<void> {
  if (serves.require) unregister?.require?.();
  if (serves.import) await unregister?.import?.();
}

/** On Node 20 a hook for `import` stays for good and slows each later one, so CommonJS adds none. */
function mayImport(files: readonly string[]): boolean {
  const modules = new ModuleLoader('', true);
  try {
    return nodeModule.registerHooks !== undefined || files.some((file) => modules.isEsModule(file));
  } catch {
    return true; // Loading the file tells what is wrong with its package.json.
  }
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
  const tsconfig = tsconfigFor(source);
  // tsx holds one tsconfig at a time, so projects that have their own take turns.
  const visit = lastVisit.then(async (): Promise<{ loaded: T } | undefined> => {
    loader ??= await firstLoader(source, tsconfig);
    if (!loader || tsconfig === undefined || tsconfig === loader.tsconfig) {
      return void ensureMetadata(tsconfig);
    }
    const serves = { ...loader.serves, import: loader.serves.import && mayImport(files) };
    await unregisterTsx(serves, loader.unregister);
    let leave: Unregister | undefined;
    try {
      leave = await registerTsx(serves, tsconfig);
      return { loaded: await load() };
    } finally {
      await unregisterTsx(serves, leave);
      loader.unregister &&= {
        ...loader.unregister,
        ...(await registerTsx(serves, loader.tsconfig)),
      };
    }
  });
  lastVisit = visit.catch(() => undefined);
  return (await visit)?.loaded ?? load();
}
