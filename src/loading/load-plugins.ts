import { readdirSync } from 'node:fs';
import { backendOf } from '../core/dispatch/backend';
import type { FrontController } from '../core/dispatch/front-controller';
import { show } from '../core/messages/id';
import { checkOptions } from '../core/options';
import { StartupError } from '../core/registry/startup-error';
import { runReported } from '../core/report';
import { MODULE, openFolder } from './find-files';
import { FolderWatch } from './folder-watch';
import { toPath } from './paths';
import { PluginSet, type PluginChange } from './plugin-set';

export type { PluginChange };

export interface PluginOptions {
  /** Adds, reloads and removes plugins as their files change. */
  watch?: boolean | undefined;
  /** Told of each plugin that is mounted or unmounted, at start-up too. */
  onChange?: ((change: PluginChange) => unknown) | undefined;
  /**
   * Told of each plugin that is refused. Without it, `loadPlugins` and `reload` reject, and a
   * refusal under `watch` goes to the front controller's `onError`.
   */
  onError?: ((error: StartupError, name: string) => unknown) | undefined;
}

export interface Plugins {
  /** The names of the plugins that are mounted. */
  list(): string[];
  /** Brings one plugin, or all, in step with the folder. A refused one keeps its last good version. */
  reload(name?: string): Promise<void>;
  /** Stops watching and unmounts every plugin. */
  close(): Promise<void>;
}

/**
 * Mounts each subfolder as one plugin. A plugin runs with all the rights of its host.
 *
 * @example
 * const plugins = await loadPlugins(front, 'plugins', { watch: true });
 */
export async function loadPlugins(
  front: FrontController,
  folder: string | URL,
  options: PluginOptions = {},
): Promise<Plugins> {
  const backend = backendOf(front);
  checkOptions('loadPlugins', options, ['watch', 'onChange', 'onError'], backend.report);
  const { watch: isWatching, onChange, onError } = options;
  const root = openFolder(toPath(folder));
  if (typeof root !== 'string') throw new StartupError([root]);

  refuseLooseFiles(root);

  let lastTurn: Promise<unknown> = Promise.resolve();
  let isStopped = false;
  const inTurn = async (work: () => Promise<void>): Promise<void> => {
    const earlier = lastTurn;
    let end!: () => void;
    // A promise of its own, so that a mount can see on the stack whether an onInit awaits it.
    lastTurn = new Promise<void>((resolve) => (end = resolve));
    await earlier.then(work).finally(end);
  };
  const tell = (callback: () => unknown): void => runReported(callback, backend.report);

  const update = (which: 'all' | 'changed', only?: string): Promise<void> =>
    inTurn(async () => {
      if (isStopped) {
        if (which === 'changed') return;
        throw new Error('The plugins are closed: call loadPlugins again.');
      }
      const names = plugins.names().filter((name) => only === undefined || name === only);
      if (only !== undefined && names.length === 0) {
        throw new RangeError(
          `There is no plugin ${show(only)} in ${root}: give a subfolder's name.`,
        );
      }
      const refusals = await plugins.update(names, which);
      if (onError) refusals.forEach((error, name) => tell(() => onError(error, name)));
      else if (refusals.size > 0) {
        throw new StartupError([...refusals.values()].flatMap(({ problems }) => problems));
      }
    });
  // A closing front controller needs the plugins until it has drained, and removes them itself.
  const stop = (): Promise<void> => {
    isStopped = true;
    stopListening();
    return inTurn(async () => watch?.close());
  };
  const close = async (): Promise<void> => {
    await stop();
    await inTurn(async () => {
      for (const name of [...plugins.mounted].reverse()) await plugins.remove(name);
    });
  };

  const onQuiet = (): void => void update('changed').catch(backend.report);
  const watch = isWatching ? new FolderWatch(onQuiet, backend.report) : undefined;
  const plugins = new PluginSet(front, root, watch, (change) => tell(() => onChange?.(change)));
  const stopListening = backend.onClose(stop);
  try {
    await watch?.watchList(root);
    await update('all');
  } catch (error) {
    await close();
    throw error;
  }
  const list = (): string[] =>
    [...plugins.mounted].filter((name) => backend.isMounted(name)).sort();
  return { list, reload: (name) => update('all', name), close };
}

/** Beside plugins, a file may be code that they share. With none, it was meant to be one. */
function refuseLooseFiles(root: string): void {
  const entries = readdirSync(root, { withFileTypes: true });
  const hasCode = entries.some(({ name }) => !name.startsWith('.') && MODULE.test(name));
  if (!hasCode || !entries.every((entry) => entry.isFile())) return;
  const remedy = 'Put each plugin in a subfolder of its own.';
  throw new StartupError([
    { file: root, message: 'The folder holds files but no plugin.', remedy },
  ]);
}
