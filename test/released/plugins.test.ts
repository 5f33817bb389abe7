import { join } from 'node:path';
import { ROOT, script, temporaryFolder } from '../support/project';
import { installRelease } from '../support/releases';

const played = (commit) =>
  script(join(ROOT, 'test/fixtures/older-plugin.cjs'), [installRelease(commit, temporaryFolder())]);

const BOTH = { retried: 2, timedOut: 'TIMEOUT', full: 'OVERLOADED' };

test('the policies of a plugin with its own copy of commit e1c7cbe still work', async () => {
  expect(await played('e1c7cbe')).toEqual(BOTH);
});

test('so do those of commit 701e1f8', async () => {
  expect(await played('701e1f8')).toEqual({
    ...BOTH,
    turns: ['first', 'nested', 'first ends', 'second'],
    limited: ['ok', 'OVERLOADED', 'ok'],
    items: [1, 2, 'TIMEOUT'],
  });
});
