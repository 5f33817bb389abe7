import { execSync } from 'node:child_process';
import { cp, mkdir, mkdtemp, readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { basename, dirname, join, resolve } from 'node:path';
import { describeCause } from '../core/messages/cause';
import { projectFiles, type Manifest } from './new-files';
import { say } from './terminal';

const PACKAGE = join(__dirname, '../..');

async function requireEmpty(folder: string): Promise<void> {
  const names = await readdir(folder).catch((cause: NodeJS.ErrnoException) => {
    if (cause.code === 'ENOENT') return [];
    throw new Error(`${folder} cannot be used as a folder (${cause.code}): name another.`);
  });
  if (names.some((name) => name !== '.git'))
    throw new Error(`The folder ${folder} is not empty: name one that is, or a new one.`);
}

/** Packs a copy without its scripts, since npm would run the build, which needs the sources. */
async function packSelf(manifest: Manifest): Promise<Buffer> {
  const cwd = await mkdtemp(join(tmpdir(), 'pigeonhole-'));
  try {
    for (const part of ['dist', 'LICENSE'])
      await cp(join(PACKAGE, part), join(cwd, part), { recursive: true });
    await writeFile(join(cwd, 'package.json'), JSON.stringify({ ...manifest, scripts: {} }));
    execSync('npm pack --pack-destination .', { cwd, stdio: 'pipe' });
    return await readFile(join(cwd, `${manifest.name}-${manifest.version}.tgz`));
  } catch (cause) {
    const remedy = 'Check that npm is on the PATH.';
    throw new Error(`The package could not be packed: ${describeCause(cause)}\n${remedy}`, {
      cause,
    });
  } finally {
    await rm(cwd, { recursive: true, force: true });
  }
}

/** Writes a project that holds this very copy of the package, so that it installs on any machine. */
export async function newProject(folder: string): Promise<number> {
  await requireEmpty(folder);
  const manifest = JSON.parse(await readFile(join(PACKAGE, 'package.json'), 'utf8')) as Manifest;
  const packed = `vendor/${manifest.name}-${manifest.version}.tgz`;
  const words = basename(resolve(folder))
    .toLowerCase()
    .match(/[a-z\d]+/g) ?? ['app'];
  const files = {
    ...projectFiles(words.join('-'), packed, manifest),
    [packed]: await packSelf(manifest),
  };
  for (const [name, content] of Object.entries(files)) {
    await mkdir(dirname(join(folder, name)), { recursive: true });
    await writeFile(join(folder, name), content, { flag: 'wx' });
  }
  say(`Wrote a project in ${folder}. In that folder, run:\n\n  npm install\n  npm run dev\n`);
  return 0;
}
