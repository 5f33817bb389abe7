import { checkOptions } from '../core/options';
import type { Class } from '../core/registry/hooks';
import { readRegistry } from '../core/registry/registry';
import { StartupError, type StartupProblem } from '../core/registry/startup-error';
import { findFiles, openFolder } from './find-files';
import { loadModules } from './load-modules';
import { ModuleLoader } from './module-loader';
import { toPath } from './paths';

export interface ScanOptions {
  /** Glob patterns of files and folders to leave out, relative to each folder, with `/`. */
  ignore?: string | readonly string[] | undefined;
}

/**
 * Loads every module below the folders and resolves to the controllers that they export.
 * Rejects with one `StartupError` that lists every problem.
 *
 * @example
 * const controllers = await scanControllers('controllers', { ignore: ['drafts'] });
 */
export async function scanControllers(
  folders: string | URL | readonly (string | URL)[],
  options: ScanOptions = {},
): Promise<Class[]> {
  checkOptions('scanControllers', options, ['ignore']);
  return scanWith(new ModuleLoader(), folders, options);
}

export async function scanWith(
  loader: ModuleLoader,
  folders: string | URL | readonly (string | URL)[],
  options: ScanOptions,
): Promise<Class[]> {
  const ignore = [options.ignore ?? []].flat();
  const problems: StartupProblem[] = [];
  const filesByFolder = new Map<string, Set<string>>();
  const seen = new Set<string>();
  const groups: string[][] = [];
  for (const location of [folders].flat()) {
    const folder = openFolder(toPath(location));
    if (typeof folder !== 'string') {
      problems.push(folder);
      continue;
    }
    const files = findFiles(folder, ignore);
    filesByFolder.set(folder, new Set(files));
    groups.push(files.filter((file) => !seen.has(file) && seen.add(file)));
  }

  const findings = await loadModules(groups, (file) => seen.has(file), loader);
  problems.push(...findings.problems);
  const explained = [...findings.controllers.values()]
    .flat()
    .concat(problems.map(({ file }) => file ?? ''));
  for (const [folder, files] of filesByFolder) {
    if (explained.some((file) => files.has(file))) continue;
    const remedy = 'Export a class with @MessageType from a .ts or .js file in it.';
    problems.push({ file: folder, message: 'The folder holds no controller.', remedy });
  }

  const controllers = [...findings.controllers.keys()];
  if (problems.length === 0) return controllers;
  // Start-up ends here, so what `create` would have found is listed as well.
  throw new StartupError([...problems, ...readRegistry(controllers).problems]);
}
