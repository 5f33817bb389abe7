import { relative, sep } from 'node:path';
import type { Class, HooksSource } from '../core/registry/hooks';
import { readRegistry } from '../core/registry/registry';
import { describeCause } from '../core/messages/cause';
import { StartupError, type StartupProblem } from '../core/registry/startup-error';
import { findFiles } from './find-files';
import { loadModules } from './load-modules';
import { nextVersion } from './module-cache';
import { ModuleLoader } from './module-loader';
import { packageEntry } from './package-entry';
import { isInside } from './paths';

export interface PluginContents {
  controllers: Class[];
  hooks: HooksSource[];
}

/** Loads the current version of the plugin in a real folder. Rejects with a `StartupError`. */
export async function readPlugin(plugin: string, folder: string): Promise<PluginContents> {
  const refusal = (problems: StartupProblem[]): StartupError =>
    new StartupError(problems.map((problem) => ({ ...problem, plugin })));
  let entry: string | undefined;
  try {
    entry = packageEntry(folder);
  } catch (cause) {
    throw refusal([{ file: folder, message: describeCause(cause), remedy: 'Mend it.', cause }]);
  }
  const files = entry === undefined ? findFiles(folder, []) : [entry];
  const listed = new Set(files);
  const owns = (file: string): boolean =>
    entry === undefined
      ? listed.has(file)
      : isInside(folder, file) && !relative(folder, file).split(sep).includes('node_modules');
  const findings = await loadModules([files], owns, new ModuleLoader(nextVersion(folder)));

  const controllers = [...findings.controllers.keys()];
  const lists = [...findings.exports.values()].map((exports) => exports.get('globalHooks') ?? []);
  const hooks = [...new Set(lists.flat())] as HooksSource[];
  if (findings.problems.length > 0) {
    throw refusal([...findings.problems, ...readRegistry(controllers).problems]);
  }
  if (controllers.length + hooks.length > 0) return { controllers, hooks };
  const remedy = 'Export a class with @MessageType, or globalHooks.';
  throw refusal([{ file: entry ?? folder, message: 'The plugin holds no controller.', remedy }]);
}
