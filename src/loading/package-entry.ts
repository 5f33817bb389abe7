import { realpathSync, statSync } from 'node:fs';
import { join, sep } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { readManifest } from './module-loader';
import { isInside } from './paths';

/** A plugin may be imported or required, so whichever of the two its package lists first holds. */
const CONDITIONS = ['node', 'node-addons', 'module-sync', 'import', 'require', 'default'];

function isValidTarget(target: string): boolean {
  const steps = target.split(/[\\/]/).slice(1);
  return target.startsWith('./') && !steps.some((step) => /^(?:\.\.?|node_modules)$/i.test(step));
}

/** As in Node: `undefined` where nothing matches, so the search goes on, and `null` where it is shut. */
function targetOf(exports: unknown): string | null | undefined {
  if (typeof exports === 'string' || exports === null) return exports;
  if (typeof exports !== 'object') return undefined;
  if (Array.isArray(exports)) {
    const targets = exports.map(targetOf);
    const isUnmatched = targets.length > 0 && targets.every((each) => each === undefined);
    return targets.find((each) => each && isValidTarget(each)) ?? (isUnmatched ? undefined : null);
  }
  return Object.entries(exports)
    .filter(([key]) => key === '.' || CONDITIONS.includes(key))
    .map(([, value]) => targetOf(value))
    .find((target) => target !== undefined);
}

function exportedFile(folder: string, target: string): string {
  const file = fileURLToPath(new URL(target, pathToFileURL(folder + sep)));
  if (isInside(folder, file)) return file;
  throw new Error(
    `The entry "${target}" in the "exports" of package.json lies outside the plugin.`,
  );
}

/** A package holds sources, builds and tools side by side, so it is loaded by its entry alone. */
export function packageEntry(folder: string): string | undefined {
  const { exports, main } = readManifest(folder) ?? {};
  const target = targetOf(exports);
  const entry = target
    ? exportedFile(folder, target)
    : typeof main === 'string' && join(folder, main);
  if (!entry) return undefined;
  const file = [entry, `${entry}.js`, join(entry, 'index.js')].find((path) =>
    statSync(path, { throwIfNoEntry: false })?.isFile(),
  );
  return file && realpathSync(file);
}
