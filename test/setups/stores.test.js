import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { test } from 'node:test';
import { CHECKOUT, NODES } from './support/tools.js';

// Node 20 has no node:sqlite, so there `npm test` runs these cases on libsql.
for (const name of ['Node 22', 'Node 24']) {
  test(`the cases of a store pass on the SQLite of ${name}`, () => {
    const files = ['every-store', 'sql', 'schedules', 'stored'].map(
      (each) => `test/jobs/${each}.test.ts`,
    );
    const jest = ['node_modules/jest/bin/jest.js', ...files, '--testNamePattern', 'on SQLite'];
    const { status, stderr } = spawnSync(NODES[name], jest, { cwd: CHECKOUT, encoding: 'utf8' });
    assert.equal(status, 0, stderr);
    assert.match(stderr, /^Tests: .* \d\d+ passed/m);
  });
}
