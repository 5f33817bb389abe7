import { realpathSync, statSync } from 'node:fs';
import { globSync, Ignore, type Path } from 'glob';
import { describeCause } from '../core/messages/cause';
import { type StartupProblem } from '../core/registry/startup-error';
import { runsCompiledInPlace } from './host';
import { isInside } from './paths';

export const MODULE = /\.[cm]?[jt]s$/;
const SKIPPED_FILE = /\.(?:d(?:\.[^.]+)?\.[cm]?ts|(?:test|spec)\.[cm]?[jt]s)$/;
const SKIPPED_FOLDERS = new Set(['node_modules', 'test', 'tests', '__tests__', '__mocks__']);

/** The folder's real path, or what keeps it from being read. */
export function openFolder(folder: string): string | StartupProblem {
  const remedy = `Give the path of a folder. A relative one starts at ${process.cwd()}.`;
  try {
    if (statSync(folder).isDirectory()) return realpathSync(folder);
    return { file: folder, message: 'This is a file, not a folder.', remedy };
  } catch (cause) {
    const isMissing = (cause as NodeJS.ErrnoException).code === 'ENOENT';
    const message = isMissing ? 'The folder does not exist.' : describeCause(cause);
    return { file: folder, message, remedy, cause };
  }
}

/** The real paths of the modules below a real folder, in the same order on every system. */
export function findFiles(folder: string, ignore: readonly string[]): string[] {
  const byUser = ignore.length > 0 ? new Ignore([...ignore], {}) : undefined;
  const leadsBack = cycleGuard();
  // The folder is the working directory and never part of the pattern, so its name is just text.
  const entries = globSync('**', {
    cwd: folder,
    follow: true,
    withFileTypes: true,
    ignore: {
      ignored: (entry) =>
        !MODULE.test(entry.name) || SKIPPED_FILE.test(entry.name) || !!byUser?.ignored(entry),
      childrenIgnored: (entry) =>
        entry.relative() !== '' &&
        (SKIPPED_FOLDERS.has(entry.name) || !!byUser?.ignored(entry) || leadsBack(entry)),
    },
  });
  const files = entries
    .sort((first, second) => (first.relativePosix() < second.relativePosix() ? -1 : 1))
    .map((entry) => (isLinked(entry) ? (entry.realpathSync() ?? entry) : entry))
    .filter((entry) => !entry.isDirectory())
    .map((entry) => entry.fullpath());
  return withoutTwins([...new Set(files)]);
}

function isLinked(entry: Path | undefined): boolean {
  return entry !== undefined && (entry.isSymbolicLink() || isLinked(entry.parent));
}

/** Follows one link to each folder, and none to a folder that holds the link itself. */
function cycleGuard(): (entry: Path) => boolean {
  const firstLinkTo = new Map<string, Path>();
  return (entry) => {
    if (!entry.isSymbolicLink()) return false;
    const target = entry.realpathSync()?.fullpath();
    const home = entry.parent?.realpathSync()?.fullpath();
    if (target === undefined || home === undefined || isInside(target, home)) return true;
    if (!firstLinkTo.has(target)) firstLinkTo.set(target, entry);
    return firstLinkTo.get(target) !== entry;
  };
}

/** Of `a.ts` and `a.js`, keeps the one that the app's own imports would reach. */
function withoutTwins(files: string[]): string[] {
  const all = new Set(files);
  const [dropped, kept] = runsCompiledInPlace() ? ['ts', 'js'] : ['js', 'ts'];
  return files.filter((file) => !file.endsWith(dropped) || !all.has(file.slice(0, -2) + kept));
}
