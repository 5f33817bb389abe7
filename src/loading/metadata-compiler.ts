import { createRequire } from 'node:module';
import { dirname, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import type * as TS from 'typescript';
import { printError, warning } from '../core/report';
import { isInstalled, stampOf } from './paths';
import { asksForMetadata, tsconfigFor } from './tsconfig';

// esbuild, and so tsx, knows no types and cannot emit them. TypeScript compiles a file with its
// imports in sight, because only they tell a class, which is imported, from an interface.

type TypeScript = typeof TS;
export type Format = 'commonjs' | 'module';

/** esbuild's helper for `experimentalDecorators`. Code without it has no use for metadata. */
const HAS_DECORATORS = '__decorateClass(';

const compilers = new Map<string, Compiler | undefined>();
const parsed = new Map<string, { stamp: string; source: TS.SourceFile | undefined }>();

function ownTypeScript(tsconfig: string): TypeScript | undefined {
  const require = createRequire(tsconfig);
  try {
    const ts = require('typescript') as Partial<TypeScript>;
    return ts.createProgram && (ts as TypeScript);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'MODULE_NOT_FOUND') return undefined;
    throw error;
  }
}

/** tsx gives CommonJS an `import.meta`, so the same file must have one here. */
function importMeta(ts: TypeScript, file: string): TS.TransformerFactory<TS.SourceFile> {
  const { factory } = ts;
  const meta = { url: pathToFileURL(file).href, filename: file, dirname: dirname(file) };
  const literal = (): TS.Expression =>
    factory.createObjectLiteralExpression(
      Object.entries(meta).map(([key, value]) =>
        factory.createPropertyAssignment(key, factory.createStringLiteral(value)),
      ),
    );
  return (context) => (source) => {
    const visit = (node: TS.Node): TS.Node =>
      ts.isMetaProperty(node) && node.keywordToken === ts.SyntaxKind.ImportKeyword
        ? literal()
        : ts.visitEachChild(node, visit, context);
    return ts.visitEachChild(source, visit, context);
  };
}

/** Compiles the files of one tsconfig for the running Node, and checks no types. */
class Compiler {
  readonly #ts: TypeScript;
  readonly #options: TS.CompilerOptions;

  constructor(ts: TypeScript, tsconfig: string) {
    const { config } = ts.readConfigFile(tsconfig, (path) => ts.sys.readFile(path)) as {
      config: unknown;
    };
    const host = { ...ts.sys, readDirectory: () => [] };
    const { options } = ts.parseJsonConfigFileContent(
      config,
      host,
      dirname(tsconfig),
      {},
      tsconfig,
    );
    const { target, module = 0 } = options;
    const isModern = target
      ? target >= ts.ScriptTarget.ES2022
      : parseInt(ts.version) >= 6 ||
        (module >= ts.ModuleKind.Node16 && module <= ts.ModuleKind.NodeNext);
    const { baseUrl, paths, pathsBasePath, rootDirs, customConditions } = options;
    this.#ts = ts;
    this.#options = {
      ...{ baseUrl, paths, pathsBasePath, rootDirs, customConditions },
      strict: options.strict,
      strictNullChecks: options.strictNullChecks,
      useDefineForClassFields: options.useDefineForClassFields ?? isModern,
      target: ts.ScriptTarget.ES2022,
      experimentalDecorators: true,
      emitDecoratorMetadata: true,
      // Files that tsx compiles import these at run time.
      preserveConstEnums: true,
      esModuleInterop: true,
      inlineSourceMap: true,
      noCheck: true,
      // A global type that is not known is looked up when the code runs, to the same effect.
      noLib: true,
      types: [],
    };
  }

  compile(file: string, format: Format): string | undefined {
    const ts = this.#ts;
    const isCommonJs = format === 'commonjs';
    const options: TS.CompilerOptions = {
      ...this.#options,
      // Node16 leaves `import()` as it is.
      module: isCommonJs ? ts.ModuleKind.Node16 : ts.ModuleKind.ESNext,
      moduleResolution: isCommonJs
        ? ts.ModuleResolutionKind.Node16
        : ts.ModuleResolutionKind.Bundler,
    };
    const host = ts.createCompilerHost(options);
    const read = host.getSourceFile.bind(host);
    host.getSourceFile = (name, how) => {
      if (isCommonJs && resolve(name) === file) {
        return read(name, {
          ...(how as TS.CreateSourceFileOptions),
          impliedNodeFormat: ts.ModuleKind.CommonJS,
        });
      }
      const [key, stamp] = [
        [ts.version, format, name].join(),
        isInstalled(name) ? '' : stampOf(name),
      ];
      if (parsed.get(key)?.stamp !== stamp) parsed.set(key, { stamp, source: read(name, how) });
      return parsed.get(key)?.source;
    };
    const program = ts.createProgram([file], options, host);
    const after = isCommonJs ? [importMeta(ts, file)] : [];
    let code: string | undefined;
    program.emit(program.getSourceFile(file), (_, text) => (code = text), undefined, false, {
      after,
    });
    return code;
  }
}

/** Compiles a file again where its tsconfig asks for the metadata that tsx left out of `code`. */
export function withMetadata(code: string, file: string, format: Format): string {
  if (!/\.[cm]?ts$/.test(file) || !code.includes(HAS_DECORATORS)) return code;
  const tsconfig = tsconfigFor(file);
  if (!asksForMetadata(tsconfig)) return code;
  const isFirst = !compilers.has(tsconfig);
  if (isFirst) {
    const ts = ownTypeScript(tsconfig);
    compilers.set(tsconfig, ts && new Compiler(ts, tsconfig));
  }
  const compiler = compilers.get(tsconfig);
  if (compiler) return compiler.compile(file, format) ?? code;
  const problem = `${tsconfig} sets emitDecoratorMetadata, which needs the package typescript, version 5 or 6.`;
  const remedy = 'Until you run npm install typescript@6, classes get no metadata.';
  // Not an error: a container that goes by names, or a resolve of the user's own, needs none.
  if (isFirst) printError(warning(`${problem} ${remedy}`));
  return code;
}
