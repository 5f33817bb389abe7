import Module, { createRequire, type LoadFnOutput } from 'node:module';

type ResolveContext = { parentURL?: string };

/** Parts of `node:module` that Node 20's types lack. */
export const nodeModule = Module as typeof Module & {
  prototype: {
    _compile: (this: Module, code: string, file: string, ...rest: unknown[]) => unknown;
  };
  _pathCache?: Record<string, string>;
  _resolveFilename(request: string, parent: Module): string;
  /** From Node 22.15. These hooks run on the main thread, and around those of `register`. */
  registerHooks?: (hooks: {
    resolve?(
      specifier: string,
      context: ResolveContext,
      next: (specifier: string, context: ResolveContext) => { url: string },
    ): { url: string };
    load?(
      url: string,
      context: object,
      next: (url: string, context: object) => LoadFnOutput,
    ): LoadFnOutput;
  }) => void;
};

/** Makes `require` find and read these files anew. */
export function forgetRequired(isForgotten: (file: string) => boolean): void {
  const { cache } = createRequire(__filename);
  for (const file of Object.keys(cache)) {
    // A native addon cannot be loaded twice.
    if (isForgotten(file) && !file.endsWith('.node')) delete cache[file];
  }
  // Otherwise './rules' would still mean rules.js after that has become rules/index.js.
  const paths = nodeModule._pathCache ?? {};
  for (const [request, file] of Object.entries(paths)) if (isForgotten(file)) delete paths[request];
}
