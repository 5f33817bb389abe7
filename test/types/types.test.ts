import { readFileSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { compileErrors } from '../support/compile';
import { copyPackageTo, project, ROOT } from '../support/project';

// Each line under @ts-expect-error in the cases must fail to compile, and every other must compile.
test.each([false, true])('types hold with experimentalDecorators: %p', (experimentalDecorators) => {
  const files = [
    'context.ts',
    'keyed.ts',
    'keys.ts',
    'messages.ts',
    'pipelines.ts',
    'streams.ts',
  ].map((name) => join(__dirname, 'cases', name));
  expect(compileErrors(files, { experimentalDecorators })).toBe('');
});

test("a user's exports compile under the options that tsc --init writes", () => {
  const folder = project({ 'app.ts': readFileSync(join(__dirname, 'cases/exported.ts')) });
  // A copy, since a link would let the compiler name any of the package's files by its path.
  const installed = join(folder, 'node_modules/pigeonhole');
  rmSync(installed);
  copyPackageTo(installed);
  for (const scope of ['@nats-io', '@standard-schema']) {
    symlinkSync(join(ROOT, 'node_modules', scope), join(folder, 'node_modules', scope));
  }
  const options = { declaration: true, exactOptionalPropertyTypes: true };
  expect(compileErrors([join(folder, 'app.ts')], options)).toBe('');
});
