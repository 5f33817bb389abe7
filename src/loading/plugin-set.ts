import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { backendOf } from '../core/dispatch/backend';
import type { FrontController } from '../core/dispatch/front-controller';
import { describeCause } from '../core/messages/cause';
import { StartupError, type StartupProblem } from '../core/registry/startup-error';
import { openFolder } from './find-files';
import { fingerprint, type FolderWatch } from './folder-watch';
import { forgetTogether } from './module-cache';
import { readPlugin, type PluginContents } from './read-plugin';

export interface PluginChange {
  name: string;
  change: 'added' | 'reloaded' | 'removed';
}

/** Keeps a front controller's mounts in step with the subfolders of one folder. */
export class PluginSet {
  readonly mounted = new Set<string>();
  readonly #front: FrontController;
  readonly #folder: string;
  readonly #watch: FolderWatch | undefined;
  readonly #onChange: (change: PluginChange) => void;
  readonly #fingerprints = new Map<string, string>();
  /** Versions that loaded but were refused. The id that one wants may yet come free. */
  readonly #waiting = new Map<string, PluginContents>();

  constructor(
    front: FrontController,
    folder: string,
    watch: FolderWatch | undefined,
    onChange: (change: PluginChange) => void,
  ) {
    this.#front = front;
    this.#folder = folder;
    this.#watch = watch;
    this.#onChange = onChange;
  }

  /** Every plugin that is there or was. */
  names(): string[] {
    return [...new Set([...this.#present(), ...this.mounted, ...this.#fingerprints.keys()])].sort();
  }

  /** Reloads the plugins, or those of them that changed. Resolves to why any was refused. */
  async update(names: string[], which: 'all' | 'changed'): Promise<Map<string, StartupError>> {
    const refusals = new Map<string, StartupError>();
    const present = new Set(this.#present());
    const reloaded =
      which === 'all' ? names.map((name) => openFolder(join(this.#folder, name))) : [];
    await forgetTogether(
      reloaded.filter((folder) => typeof folder === 'string'),
      async () => {
        for (const name of names) {
          if (!backendOf(this.#front).isOpen) return;
          try {
            await (present.has(name) ? this.#load(name, which) : this.remove(name));
          } catch (error) {
            refusals.set(name, error instanceof StartupError ? error : this.#refusal(name, error));
          }
        }
      },
    );
    await this.#mountWaiting(refusals);
    return refusals;
  }

  async remove(name: string): Promise<void> {
    this.#fingerprints.delete(name);
    this.#waiting.delete(name);
    await this.#watch?.forget(name);
    if (!this.mounted.delete(name)) return;
    await this.#front.unmount(name);
    this.#onChange({ name, change: 'removed' });
  }

  #present(): string[] {
    if (!statSync(this.#folder, { throwIfNoEntry: false })) return [];
    return readdirSync(this.#folder, { withFileTypes: true })
      .filter(({ name }) => !name.startsWith('.') && name !== 'node_modules')
      .filter(
        (entry) => entry.isDirectory() || (entry.isSymbolicLink() && !this.#isFile(entry.name)),
      )
      .map(({ name }) => name);
  }

  #isFile(name: string): boolean {
    try {
      return statSync(join(this.#folder, name)).isFile();
    } catch {
      return false; // A broken link counts as a plugin, so that it is reported.
    }
  }

  async #load(name: string, which: 'all' | 'changed'): Promise<void> {
    const folder = openFolder(join(this.#folder, name));
    if (typeof folder !== 'string') throw new StartupError([{ ...folder, plugin: name }]);
    if (this.#watch) {
      if (which === 'changed' && !(await this.#hasChanged(name, folder))) return;
      await this.#watch.watchPlugin(name, folder);
      this.#fingerprints.set(name, await fingerprint(folder));
    }
    this.#waiting.delete(name);
    const reading = readPlugin(name, folder);
    await reading.catch(() => undefined);
    // Files that changed while they were read may be of two versions: wait for the next quiet.
    if (which === 'changed' && (await this.#hasChanged(name, folder))) return this.#watch?.poke();
    const contents = await reading;
    this.#waiting.set(name, contents);
    await this.#mount(name, contents);
  }

  async #hasChanged(name: string, folder: string): Promise<boolean> {
    return (await fingerprint(folder)) !== this.#fingerprints.get(name);
  }

  async #mount(name: string, { controllers, hooks }: PluginContents): Promise<void> {
    const isReload = this.mounted.has(name);
    if (!isReload && backendOf(this.#front).isMounted(name)) {
      const message = 'Another group is mounted under this name.';
      throw new StartupError([{ ...this.#place(name), message, remedy: 'Rename the folder.' }]);
    }
    try {
      await this.#front.mount(name, controllers, { hooks });
    } catch (error) {
      // Trying again would only run a failing constructor or onInit again.
      if (error instanceof StartupError && 'cause' in error) this.#waiting.delete(name);
      throw error;
    }
    this.#waiting.delete(name);
    this.mounted.add(name);
    this.#onChange({ name, change: isReload ? 'reloaded' : 'added' });
  }

  async #mountWaiting(refusals: Map<string, StartupError>): Promise<void> {
    for (let before = Infinity; this.#waiting.size < before;) {
      before = this.#waiting.size;
      for (const [name, contents] of this.#waiting) {
        try {
          await this.#mount(name, contents);
          refusals.delete(name);
        } catch (error) {
          // A clash of ids was reported when it first arose; any other reason is news.
          if (!this.#waiting.has(name)) refusals.set(name, error as StartupError);
        }
      }
    }
  }

  #place(name: string): Pick<StartupProblem, 'plugin' | 'file'> {
    return { plugin: name, file: join(this.#folder, name) };
  }

  #refusal(name: string, cause: unknown): StartupError {
    const message = `The plugin could not be read: ${describeCause(cause)}`;
    return new StartupError([{ ...this.#place(name), message, remedy: 'Mend it.', cause }]);
  }
}
