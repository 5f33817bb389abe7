import { createHash } from 'node:crypto';
import { watch, type FSWatcher } from 'chokidar';
import { glob } from 'glob';

/** An editor's save and a copy are bursts of events. A burst is over after this much quiet. */
const QUIET_MILLISECONDS = 200;

const CODE = /\.(?:[cm]?[jt]sx?|json|node)$/;

/** Differs whenever the folder's code does, and when another folder has taken its place. */
export async function fingerprint(folder: string): Promise<string> {
  const entries = await glob('**', { cwd: folder, stat: true, withFileTypes: true });
  const facts = entries
    .filter((entry) => entry.relative() === '' || CODE.test(entry.name))
    .map((entry) => {
      const content = entry.isDirectory() ? [] : [entry.size, entry.mtimeMs, entry.ctimeMs];
      return [entry.fullpath(), entry.ino, entry.birthtimeMs, ...content].join();
    });
  return createHash('sha256').update(facts.sort().join('\n')).digest('hex');
}

/** Says only that something may have changed. What did is for fingerprints to tell. */
export class FolderWatch {
  readonly #onQuiet: () => void;
  readonly #onError: (error: unknown) => void;
  readonly #watchers = new Map<string, FSWatcher>();
  #timer: NodeJS.Timeout | undefined;

  constructor(onQuiet: () => void, onError: (error: unknown) => void) {
    this.#onQuiet = onQuiet;
    this.#onError = onError;
  }

  /** Watches the list of plugins: a link that is pointed elsewhere shows only as a raw event. */
  async watchList(folder: string): Promise<void> {
    const watcher = await this.#start('', folder, 0);
    watcher.on('raw', () => this.poke());
  }

  /** Starts afresh each time, because a watcher stays with a folder that was renamed away. */
  async watchPlugin(name: string, folder: string): Promise<void> {
    await this.forget(name);
    await this.#start(name, folder, undefined);
  }

  async forget(name: string): Promise<void> {
    await this.#watchers.get(name)?.close();
    this.#watchers.delete(name);
  }

  poke(): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(this.#onQuiet, QUIET_MILLISECONDS);
  }

  async close(): Promise<void> {
    await Promise.all([...this.#watchers.keys()].map((name) => this.forget(name)));
    clearTimeout(this.#timer);
  }

  async #start(name: string, folder: string, depth: number | undefined): Promise<FSWatcher> {
    const watcher = watch(folder, {
      depth,
      ignoreInitial: true,
      followSymlinks: false,
      // A plugin that writes a log into its own folder must not put off every reload.
      ignored: (path, stats) =>
        /[\\/]\.git$/.test(path) || (stats?.isFile() === true && !CODE.test(path)),
    });
    this.#watchers.set(name, watcher);
    watcher.on('all', () => this.poke()).on('error', this.#onError);
    await new Promise<void>((resolve) =>
      watcher.once('ready', resolve).once('error', () => resolve()),
    );
    return watcher;
  }
}
