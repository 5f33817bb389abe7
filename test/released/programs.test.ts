import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { compileErrors } from '../support/compile';
import { project, temporaryFolder, writeFiles } from '../support/project';
import { installRelease } from '../support/releases';

test.each([
  ['by-hand.ts', '701e1f8'],
  ['own-fields.ts', '701e1f8'],
  ['own-fields.ts', 'e1c7cbe'],
])('%s compiles against commit %s, and against this one', (name, commit) => {
  const files = { [name]: readFileSync(join(__dirname, 'programs', name)) };
  const released = temporaryFolder();
  writeFiles(released, files);
  installRelease(commit, released);
  expect(compileErrors([join(released, name)])).toBe('');
  // A merged field can clash with a declaration of ours, so those are checked too.
  expect(compileErrors([join(project(files), name)], { skipLibCheck: false })).toBe('');
});
