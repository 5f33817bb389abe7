import ts from 'typescript';

/** What a strict compiler says of some files, as a user's would. */
export function compileErrors(files, options = {}) {
  const program = ts.createProgram(files, {
    strict: true,
    noEmit: true,
    skipLibCheck: true,
    types: ['node'],
    target: ts.ScriptTarget.ES2022,
    module: ts.ModuleKind.Node16,
    ...options,
  });
  const host = {
    getCanonicalFileName: (name) => name,
    getCurrentDirectory: () => process.cwd(),
    getNewLine: () => '\n',
  };
  // Checking the declarations of Node and of the language would take most of the time.
  const ours = program
    .getSourceFiles()
    .filter(({ fileName }) => !/node_modules\/(?!pigeonhole\/)/.test(fileName));
  const diagnostics = ours.flatMap((file) => ts.getPreEmitDiagnostics(program, file));
  return ts.formatDiagnostics(ts.sortAndDeduplicateDiagnostics(diagnostics), host);
}
