import Module, { createRequire } from 'node:module';
import { sep } from 'node:path';
import { pathToFileURL } from 'node:url';
import { ownsModuleSystem } from './host';
import { forgetModules } from './load-modules';
import { inheritVersion, ROOT, VERSION } from './version-hook';

type ResolveContext = { parentURL?: string };

/** Parts of `node:module` that Node 20's types lack. */
const nodeModule = Module as typeof Module & {
  _pathCache?: Record<string, string>;
  registerHooks?: (hooks: {
    resolve(
      specifier: string,
      context: ResolveContext,
      next: (specifier: string, context: ResolveContext) => { url: string },
    ): { url: string };
  }) => void;
};

const versions = new Map<string, number>();
let isHooked = false;

function hookImports(): void {
  if (isHooked || ownsModuleSystem()) return;
  isHooked = true;
  if (!nodeModule.registerHooks)
    return Module.register('./version-hook.js', pathToFileURL(__filename));
  nodeModule.registerHooks({
    resolve: (specifier, context, next) =>
      inheritVersion(next(specifier, context), context.parentURL),
  });
}

/**
 * Makes the next load of the modules in a folder read them anew, and returns the query that its
 * ES modules need for that. The first load has none, so the app's own imports get the same classes.
 */
export function nextVersion(folder: string): string {
  const version = versions.get(folder) ?? 0;
  versions.set(folder, version + 1);
  if (version === 0) return '';

  const prefix = folder + sep;
  const isInFolder = (file: string): boolean => file.startsWith(prefix);
  forgetModules(isInFolder);
  const { cache } = createRequire(__filename);
  for (const file of Object.keys(cache)) {
    // A native addon cannot be loaded twice.
    if (isInFolder(file) && !file.endsWith('.node')) delete cache[file];
  }
  // Otherwise './rules' would still mean rules.js after that has become rules/index.js.
  const paths = nodeModule._pathCache ?? {};
  for (const [request, file] of Object.entries(paths)) if (isInFolder(file)) delete paths[request];

  hookImports();
  const root = pathToFileURL(prefix).href;
  return `?${new URLSearchParams({ [VERSION]: String(version), [ROOT]: root }).toString()}`;
}
