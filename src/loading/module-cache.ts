import { sep } from 'node:path';
import { pathToFileURL } from 'node:url';
import { ownsModuleSystem } from './host';
import { forgetModules } from './load-modules';
import { forgetRequired, nodeModule } from './node-module';
import { ancestorsOf } from './paths';
import { inheritVersion, ROOT, VERSION } from './version-hook';

const versions = new Map<string, number>();
/** The folders that `forgetTogether` has made ready for their next version. */
const forgotten = new Set<string>();
let isHooked = false;

function hookImports(): void {
  if (isHooked || ownsModuleSystem()) return;
  isHooked = true;
  if (!nodeModule.registerHooks)
    return nodeModule.register('./version-hook.js', pathToFileURL(__filename));
  nodeModule.registerHooks({
    resolve: (specifier, context, next) =>
      inheritVersion(next(specifier, context), context.parentURL),
  });
}

function forget(folders: ReadonlySet<string>): void {
  const isInFolders = (file: string): boolean =>
    [...ancestorsOf(file)].some((each) => folders.has(each));
  forgetModules(isInFolders);
  forgetRequired(isInFolders);
}

/** Forgetting takes a pass over every module, so the folders that `reload` loads share one. */
export async function forgetTogether(
  folders: string[],
  reload: () => Promise<void>,
): Promise<void> {
  const loaded = new Set(folders.filter((folder) => versions.has(folder)));
  if (loaded.size > 0) forget(loaded);
  for (const folder of loaded) forgotten.add(folder);
  try {
    await reload();
  } finally {
    for (const folder of loaded) forgotten.delete(folder);
  }
}

/**
 * Makes the next load of the modules in a folder read them anew, and returns the query that its
 * ES modules need for that. The first load has none, so the app's own imports get the same classes.
 */
export function nextVersion(folder: string): string {
  const version = versions.get(folder) ?? 0;
  versions.set(folder, version + 1);
  if (version === 0) return '';

  if (!forgotten.delete(folder)) forget(new Set([folder]));
  hookImports();
  const root = pathToFileURL(folder + sep).href;
  return `?${new URLSearchParams({ [VERSION]: String(version), [ROOT]: root }).toString()}`;
}
