import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { cli, node, project, ROOT } from '../support/project';

test('new writes a project that holds the package, and whose test passes', async () => {
  const cwd = project({});
  for (const name of ['zod', 'tsx'])
    symlinkSync(join(ROOT, 'node_modules', name), join(cwd, 'node_modules', name));
  expect((await cli(['new', 'My App'], { cwd })).status).toBe(0);
  const folder = join(cwd, 'My App');
  const { name, dependencies } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
  expect(name).toBe('my-app');
  const packed = execFileSync('tar', ['tf', dependencies.pigeonhole.slice('file:'.length)], {
    cwd: folder,
  });
  expect(String(packed)).toContain('package/dist/cli/dev/page/index.html');
  const flags = ['--import', 'tsx', '--test', '--test-reporter=tap'];
  expect((await node([...flags, 'greeter.test.ts'], { cwd: folder })).stdout).toContain('# pass 2');
}, 60_000);

test.each([
  ['full', 'is not empty'],
  ['full/notes.txt', 'cannot be used as a folder'],
])('new leaves %s alone', async (name, reason) => {
  const cwd = project({ 'full/notes.txt': 'mine' });
  expect(await cli(['new', name], { cwd })).toMatchObject({
    status: 2,
    stderr: expect.stringContaining(reason),
  });
  expect(readdirSync(join(cwd, 'full'))).toEqual(['notes.txt']);
});
