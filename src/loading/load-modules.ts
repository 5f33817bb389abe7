import { basename } from 'node:path';
import {
  lineageOf,
  observeDeclarations,
  ownDeclaration,
  recordFile,
  recordReplacement,
  replacedBy,
  type Declaration,
} from '../core/registry/declaration';
import type { Class } from '../core/registry/hooks';
import { missingMessageType } from '../core/registry/registry';
import type { StartupProblem } from '../core/registry/startup-error';
import { failedToLoad } from './load-problem';
import type { ModuleLoader } from './module-loader';
import { decoratingFile, traceDecorating } from './origin';
import { withTypeScript } from './typescript-loader';

export interface Findings {
  /** What each file that loaded exports, by name. */
  exports: Map<string, Map<string, unknown>>;
  /** Each controller, with the files that export it. */
  controllers: Map<Class, string[]>;
  problems: StartupProblem[];
}

/** A module runs once, so what it hid must be remembered for a second scan to refuse it too. */
const hiddenByFile = new Map<string, Declaration[]>();

export function forgetModules(isForgotten: (file: string) => boolean): void {
  for (const file of hiddenByFile.keys()) if (isForgotten(file)) hiddenByFile.delete(file);
}

/**
 * Loads groups of files, each group under its own tsconfig, and sorts out what they export.
 * `owns` tells the files whose decorated classes must all be accounted for.
 */
export async function loadModules(
  groups: readonly (readonly string[])[],
  owns: (file: string) => boolean,
  loader: ModuleLoader,
): Promise<Findings> {
  const findings: Findings = { exports: new Map(), controllers: new Map(), problems: [] };
  const origins = new Map<Declaration, string>();
  for (const [file, hidden] of hiddenByFile) {
    if (owns(file)) for (const declaration of hidden) origins.set(declaration, file);
  }
  const traces = new Map<Declaration, Error>();
  const stopObserving = observeDeclarations((each) => traces.set(each, traceDecorating()));
  for (const files of groups) {
    await withTypeScript(files, () => loadEach(files, loader, findings)).catch((cause: unknown) =>
      findings.problems.push(
        failedToLoad(
          files.find((file) => file.endsWith('ts')),
          cause,
        ),
      ),
    );
  }
  stopObserving();
  const exported = exportedClasses(findings);
  for (const [type, files] of exported) {
    // Reading a trace is slow, and tells nothing new of a class that just one module exports.
    const isPlaced = files.length === 1 && !isIndex(files[0] as string);
    if (isPlaced) traces.delete(ownDeclaration(type) as Declaration);
  }
  for (const [declaration, trace] of traces) {
    const file = decoratingFile(trace);
    if (file !== undefined && owns(file)) origins.set(declaration, file);
  }
  sortOutClasses(findings, exported, origins);
  return findings;
}

async function loadEach(
  files: readonly string[],
  loader: ModuleLoader,
  findings: Findings,
): Promise<Findings> {
  for (const file of files) {
    try {
      const loading = loader.load(file);
      const { exports } = loading instanceof Promise ? await loading : loading;
      findings.exports.set(file, namedExports(exports));
    } catch (cause) {
      findings.problems.push(failedToLoad(file, cause));
    }
  }
  return findings;
}

/** Sorted, because ES modules list their exports by name and CommonJS in the order written. */
function namedExports(exports: unknown): Map<string, unknown> {
  const own = Object.entries(exports ?? {});
  if (typeof exports === 'function') own.push(['default', exports]);
  // An imported CommonJS module may show its exports under `default` alone.
  const inner = (exports as { default?: unknown } | null)?.default;
  const isWrapped = typeof inner === 'object' && inner !== null;
  const entries = isWrapped ? [...own, ...Object.entries(inner)] : own;
  return new Map(
    entries.sort(([first], [second]) => (first < second ? -1 : Number(first > second))),
  );
}

/** Each decorated class, with the files that export it. */
function exportedClasses(findings: Findings): Map<Class, string[]> {
  const all = new Set([...findings.exports.values()].flatMap((exports) => [...exports.values()]));
  const exported = new Map<Class, string[]>();
  for (const [file, exports] of findings.exports) {
    for (const [name, value] of exports) {
      if (typeof value !== 'function') continue;
      const original = replacedBy(value, name);
      // Beside the class that it was made from, an undecorated mixin is no second controller.
      if (original && all.has(original)) continue;
      if (original) recordReplacement(value, original);
      if (!ownDeclaration(value)) continue;
      exported.set(value as Class, [...(exported.get(value as Class) ?? []), file]);
    }
  }
  return exported;
}

function sortOutClasses(
  findings: Findings,
  exported: Map<Class, string[]>,
  origins: Map<Declaration, string>,
): void {
  const strays = new Map<Declaration, { file: string; name: string | undefined }>();
  for (const [declaration, file] of origins)
    strays.set(declaration, { file, name: declaration.name });
  const controllersByFile = new Map<string, Class[]>();
  for (const [type, files] of exported) {
    const declaration = ownDeclaration(type) as Declaration;
    const file = origins.get(declaration) ?? homeAmong(files);
    if (!declaration.scope) {
      strays.set(declaration, { file, name: type.name });
      continue;
    }
    recordFile(type, file);
    const home = files.includes(file) ? file : homeAmong(files);
    controllersByFile.set(home, [...(controllersByFile.get(home) ?? []), type]);
  }
  for (const file of findings.exports.keys()) {
    for (const type of controllersByFile.get(file) ?? []) {
      findings.controllers.set(type, exported.get(type) ?? []);
      for (const declaration of lineageOf(type)) strays.delete(declaration);
    }
  }

  const failed = new Set(findings.problems.map(({ file }) => file));
  for (const [declaration, { file, name }] of strays) {
    // A class with hooks alone is a base to build on. One in a broken file has its problem already.
    if ((!declaration.scope && declaration.members.size === 0) || failed.has(file)) continue;
    const place = { file, controller: name };
    findings.problems.push(
      declaration.scope
        ? { ...place, message: 'The controller is not exported.', remedy: 'Export the class.' }
        : missingMessageType(declaration, place),
    );
    hiddenByFile.set(file, [...new Set(hiddenByFile.get(file)).add(declaration)]);
  }
}

/** A class that was loaded before the scan has no known origin, and an index file is seldom it. */
function homeAmong(files: string[]): string {
  return (files.find((file) => !isIndex(file)) ?? files[0]) as string;
}

function isIndex(file: string): boolean {
  return basename(file).startsWith('index.');
}
