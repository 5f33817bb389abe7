import type { InitializeHook, ResolveHook } from 'node:module';
import { dirname, isAbsolute } from 'node:path';
import { fileURLToPath } from 'node:url';
import { receiveMessageOnPort, type MessagePort } from 'node:worker_threads';
import { isInside, isInstalled, stampOf } from './paths';

/** One import: the file that it reached, as it was before it was read, or that it reached none. */
export type Import =
  | { importer: string; file: string; stamp: string }
  | { importer: string; specifier: string; file?: undefined };

const VERSION = 'pigeonhole-edit';
const OWN_FOLDER = dirname(__dirname);

export function isProjectFile(file: string): boolean {
  return isAbsolute(file) && !isInstalled(file) && !isInside(OWN_FOLDER, file);
}

/**
 * The end of an `ImportGraph` that sees ES imports, perhaps on another thread. It tells the graph of
 * each one. Node never forgets an ES module, so a file that the graph calls stale gets a new URL.
 */
export class ImportHook {
  readonly #port: MessagePort;
  readonly #versions = new Map<string, string>();

  constructor(port: MessagePort) {
    this.#port = port;
  }

  resolved<Resolved extends { url: string }>(resolved: Resolved, parentUrl = ''): Resolved {
    const file = resolved.url.startsWith('file:') ? fileURLToPath(resolved.url) : '';
    if (!isProjectFile(file)) return resolved;
    this.#tell(parentUrl, { file, stamp: stampOf(file) });
    for (let next; (next = receiveMessageOnPort(this.#port));) {
      const { files, version } = next.message as { files: string[]; version: string };
      for (const each of files) this.#versions.set(each, version);
    }
    const version = this.#versions.get(file);
    if (version === undefined) return resolved;
    const url = new URL(resolved.url);
    url.searchParams.set(VERSION, version);
    return { ...resolved, url: url.href };
  }

  failed(error: unknown, specifier: string, parentUrl = ''): never {
    this.#tell(parentUrl, { specifier });
    throw error;
  }

  #tell(parentUrl: string, found: object): void {
    const importer = parentUrl.startsWith('file:') ? fileURLToPath(parentUrl) : '';
    this.#port.postMessage({ importer, ...found });
  }
}

let hook: ImportHook;

export const initialize: InitializeHook<MessagePort> = (port) => void (hook = new ImportHook(port));

export const resolve: ResolveHook = async (specifier, context, next) => {
  const { parentURL } = context;
  try {
    return hook.resolved(await next(specifier, context), parentURL);
  } catch (error) {
    return hook.failed(error, specifier, parentURL);
  }
};
