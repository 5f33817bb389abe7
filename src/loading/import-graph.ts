import { randomUUID } from 'node:crypto';
import type Module from 'node:module';
import { createRequire } from 'node:module';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { MessageChannel, receiveMessageOnPort, type MessagePort } from 'node:worker_threads';
import { ImportHook, isProjectFile, type Import } from './import-hook';
import { forgetModules } from './load-modules';
import { forgetRequired, nodeModule } from './node-module';
import { stampOf } from './paths';

interface SourceFile {
  /** Of the version that was loaded. */
  stamp: string | undefined;
  imports: Set<string>;
  /** Each import that reached no file, with what looking for it gave. */
  missing: Map<string, string>;
}

/** The file that an import would reach, or why it would reach none. Runs no code. */
function lookUp(specifier: string, importer: string): string {
  try {
    const request = specifier.startsWith('file:') ? fileURLToPath(specifier) : specifier;
    return createRequire(importer).resolve(request);
  } catch (error) {
    return String((error as NodeJS.ErrnoException).code);
  }
}

/**
 * Learns which of the project's files import which, by `require` or `import`, and makes Node load
 * some anew. Node has no way to take a hook away, so a process has one graph, for good.
 */
export class ImportGraph {
  readonly #files = new Map<string, SourceFile>();
  readonly #port: MessagePort;

  constructor() {
    const { port1, port2 } = new MessageChannel();
    this.#port = port1.on('message', (found: Import) => this.#add(found));
    port1.unref();
    this.#hookImports(port2);
    this.#hookRequire();
  }

  /** Notes files that are about to be loaded. */
  addRoots(roots: readonly string[]): void {
    for (const file of roots) this.#add({ importer: '', file, stamp: stampOf(file) });
  }

  /** The roots and all that they import, at any depth. */
  reachedFrom(roots: readonly string[]): Set<string> {
    for (let next; (next = receiveMessageOnPort(this.#port));) this.#add(next.message as Import);
    const reached = new Set(roots);
    for (const file of reached) this.#files.get(file)?.imports.forEach((each) => reached.add(each));
    return reached;
  }

  /** Whether a file differs from the version that was loaded. */
  isEdited(file: string): boolean {
    const stamp = this.#files.get(file)?.stamp;
    return stamp !== undefined && stamp !== stampOf(file);
  }

  /** The edited ones among all the files that were ever loaded. */
  edited(): string[] {
    return [...this.#files.keys()].filter((file) => this.isEdited(file));
  }

  /** Whether something that a file tried to import has come into being. */
  hasFound(file: string): boolean {
    const missing = [...(this.#files.get(file)?.missing ?? [])];
    return missing.some(([specifier, before]) => lookUp(specifier, file) !== before);
  }

  /** Makes the next import of these files, and of all that import them, run them anew. */
  forget(changed: readonly string[]): void {
    const importers = new Map<string, Set<string>>();
    for (const [file, { imports }] of this.#files) {
      for (const each of imports)
        importers.set(each, (importers.get(each) ?? new Set<string>()).add(file));
    }
    const stale = new Set(changed);
    for (const file of stale) importers.get(file)?.forEach((each) => stale.add(each));
    for (const file of stale) this.#files.delete(file);
    forgetModules((file) => stale.has(file));
    forgetRequired((file) => stale.has(file));
    this.#port.postMessage({ files: [...stale], version: randomUUID() });
  }

  #at(file: string): SourceFile {
    const known = this.#files.get(file) ?? {
      stamp: undefined,
      imports: new Set(),
      missing: new Map(),
    };
    this.#files.set(file, known);
    return known;
  }

  #add(found: Import): void {
    const { importer, file } = found;
    const parent = isProjectFile(importer) ? this.#at(importer) : undefined;
    if (file === undefined) {
      // Where hooks see `require` too, the look itself comes back here as a failed import.
      if (!parent || parent.missing.has(found.specifier)) return;
      return void parent.missing.set(found.specifier, lookUp(found.specifier, importer));
    }
    parent?.imports.add(file);
    const known = this.#at(file);
    if (known.stamp !== undefined) return;
    known.stamp = found.stamp;
    // A module that was loaded before the graph began will not ask for its imports again.
    for (const { filename } of require.cache[file]?.children ?? []) {
      if (isProjectFile(filename))
        this.#add({ importer: file, file: filename, stamp: stampOf(filename) });
    }
  }

  #hookImports(port: MessagePort): void {
    if (!nodeModule.registerHooks) {
      const options = { data: port, transferList: [port] };
      return nodeModule.register('./import-hook.js', pathToFileURL(__filename), options);
    }
    const hook = new ImportHook(port);
    nodeModule.registerHooks({
      resolve: (specifier, context, next) => {
        try {
          return hook.resolved(next(specifier, context), context.parentURL);
        } catch (error) {
          return hook.failed(error, specifier, context.parentURL);
        }
      },
    });
  }

  #hookRequire(): void {
    const note = (specifier: string, parent: Module): void => {
      const importer = parent.filename;
      try {
        const file = nodeModule._resolveFilename(specifier, parent);
        if (isProjectFile(file)) this.#add({ importer, file, stamp: stampOf(file) });
      } catch {
        this.#add({ importer, specifier });
      }
    };
    // eslint-disable-next-line @typescript-eslint/unbound-method -- it is called with its `this`
    const { require: load } = nodeModule.prototype;
    nodeModule.prototype.require = function (this: Module, specifier: string): unknown {
      if (isProjectFile(this.filename ?? '')) note(specifier, this);
      return load.call(this, specifier);
    };
  }
}
