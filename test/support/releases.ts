import { execFileSync } from 'node:child_process';
import { mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './project';

/** Installs in a folder what `npm pack` wrote at a released commit. Returns where it is. */
export function installRelease(commit, folder) {
  const installed = join(folder, 'node_modules/pigeonhole');
  const packed = join(ROOT, `test/released/packages/${commit}.tgz`);
  mkdirSync(installed, { recursive: true });
  execFileSync('tar', ['-xzf', packed, '-C', installed, '--strip-components=1']);
  symlinkSync(join(ROOT, 'node_modules'), join(installed, 'node_modules'), 'junction');
  return installed;
}
