import { setTimeout as sleep } from 'node:timers/promises';
import { checkOptions } from '../core/options';
import type { Class } from '../core/registry/hooks';
import { readRegistry } from '../core/registry/registry';
import { describeCause } from '../core/messages/cause';
import { StartupError, type StartupProblem } from '../core/registry/startup-error';
import { findFiles, openFolder } from './find-files';
import { ownsModuleSystem } from './host';
import { ImportGraph } from './import-graph';
import { locate, type LocatedProblem } from './locate-problem';
import { ModuleLoader } from './module-loader';
import { stampOf, toPath } from './paths';
import { scanWith, type ScanOptions } from './scan-controllers';

export type { LocatedProblem };

export interface WatchOptions extends ScanOptions {
  /** Given all the controllers, first and after each good edit. What it throws goes to `onProblems`. */
  onLoad: (controllers: Class[]) => unknown;
  /** Given what is wrong in their place. It must not throw. */
  onProblems: (problems: LocatedProblem[]) => void;
}

export interface ControllerWatch {
  /** Resolves once no callback runs, or will. */
  close(): Promise<void>;
}

// Polling has no gap between a load and the start of a watch, and misses no kind of save or mount.
const POLL_MILLISECONDS = 150;
/** A save or a checkout is a burst of writes. It is over after this much quiet. */
const QUIET_MILLISECONDS = 50;

let sharedGraph: ImportGraph | undefined;

class Reloader {
  readonly #graph = (sharedGraph ??= new ImportGraph());
  readonly #folder: string;
  readonly #options: WatchOptions;
  #roots: string[] = [];
  #isBroken = false;

  constructor(folder: string, options: WatchOptions) {
    this.#folder = folder;
    this.#options = options;
  }

  /** Loads again if anything has changed, and has stopped changing. */
  async check(): Promise<void> {
    const [roots, changed] = [this.#listRoots(), this.#changed()];
    if (changed.length === 0 && roots.join() === this.#roots.join()) return;
    const state = (): string => [...this.#listRoots(), ...this.#changed().map(stampOf)].join();
    const before = state();
    await sleep(QUIET_MILLISECONDS);
    if (state() === before) await this.load();
  }

  async load(): Promise<void> {
    const { ignore, onLoad, onProblems } = this.#options;
    const roots = this.#listRoots();
    // A file that was out of reach at the last load may have been edited since an earlier one.
    const changed = [...new Set([...this.#changed(), ...this.#graph.edited()])];
    this.#graph.forget(changed);
    this.#graph.addRoots((this.#roots = roots));
    try {
      const controllers = await scanWith(new ModuleLoader('', true), this.#folder, { ignore });
      const { problems } = readRegistry(controllers);
      if (problems.length > 0) throw new StartupError(problems);
      await onLoad(controllers);
      this.#isBroken = false;
    } catch (error) {
      this.#isBroken = true;
      onProblems(
        this.#located(error, [...new Set([...changed, ...this.#graph.reachedFrom(roots)])]),
      );
    }
  }

  #listRoots(): string[] {
    const folder = openFolder(this.#folder);
    return typeof folder === 'string' ? findFiles(folder, [this.#options.ignore ?? []].flat()) : [];
  }

  #changed(): string[] {
    const graph = this.#graph;
    return [...graph.reachedFrom(this.#roots)].filter(
      (file) => graph.isEdited(file) || (this.#isBroken && graph.hasFound(file)),
    );
  }

  /** Each controller that imports a broken file fails alike, and that is one problem. */
  #located(cause: unknown, files: string[]): LocatedProblem[] {
    const problems: readonly StartupProblem[] =
      cause instanceof StartupError
        ? cause.problems
        : [{ message: describeCause(cause), remedy: 'Mend it.', cause }];
    const located = problems.map((problem) => locate(problem, files));
    return [
      ...new Map(
        located.map((each) => [[each.file, each.line, each.message].join(), each]),
      ).values(),
    ];
  }
}

/**
 * Scans a folder, and again after each edit to it or to a file of the project that it imports. An
 * edited file runs anew, with all that import it. The others keep their classes and their state.
 * Resolves after the first callback. Call it before other code imports the project's ES modules,
 * since their imports are seen only as they load.
 */
export async function watchControllers(
  folder: string | URL,
  options: WatchOptions,
): Promise<ControllerWatch> {
  checkOptions('watchControllers', options, ['ignore', 'onLoad', 'onProblems']);
  if (ownsModuleSystem()) {
    throw new Error(
      'Bun, Jest and Vitest keep modules themselves: run this with Node to reload them.',
    );
  }
  const reloader = new Reloader(toPath(folder), options);
  await reloader.load();
  let isClosed = false;
  const polling = (async (): Promise<void> => {
    while (await sleep(POLL_MILLISECONDS).then(() => !isClosed)) await reloader.check();
  })();
  const close = (): Promise<void> => {
    isClosed = true;
    return polling;
  };
  return { close };
}
