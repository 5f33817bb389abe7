import { dirname, isAbsolute } from 'node:path';
import { fileURLToPath } from 'node:url';

/** Libraries that apply decorators on a compiler's behalf. */
const DECORATOR_RUNTIME = /[\\/](?:tslib|reflect-metadata|@swc|@babel|@oxc-project)[\\/+]/;

/** Deep enough for the scan, our decorators, a compiler's helpers and the file that uses them. */
const FRAMES = 11;

/** Taken while a class is being decorated. It is cheap until its stack is read. */
export function traceDecorating(): Error {
  const { stackTraceLimit } = Error;
  Error.stackTraceLimit = FRAMES;
  const trace = new Error();
  Error.stackTraceLimit = stackTraceLimit;
  return trace;
}

function callSites(trace: Error): NodeJS.CallSite[] {
  // eslint-disable-next-line @typescript-eslint/unbound-method -- it is only put back
  const { prepareStackTrace } = Error;
  try {
    // The raw frames name the file that ran, where the text may name its source map's original.
    Error.prepareStackTrace = (_, sites): unknown => sites;
    const stack: unknown = trace.stack;
    return Array.isArray(stack) ? (stack as NodeJS.CallSite[]) : [];
  } finally {
    Error.prepareStackTrace = prepareStackTrace;
  }
}

/** A runtime's own helpers lie in no file, and go by names such as `bun:wrap` and `native`. */
function fileOf(site: NodeJS.CallSite): string | undefined {
  const name = site.getFileName() ?? '';
  if (name.startsWith('file:')) return fileURLToPath(name);
  return isAbsolute(name) ? name : undefined;
}

/** The file whose class was being decorated: the first frame past the scan and the decorators. */
export function decoratingFile(trace: Error): string | undefined {
  let decorators: string | undefined;
  for (const site of callSites(trace)) {
    const file = fileOf(site);
    if (file === undefined || dirname(file) === __dirname) continue;
    decorators ??= dirname(file);
    if (dirname(file) !== decorators && !DECORATOR_RUNTIME.test(file)) return file;
  }
  return undefined;
}
