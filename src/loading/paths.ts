import { statSync } from 'node:fs';
import nativePath, { type PlatformPath } from 'node:path';
import { fileURLToPath } from 'node:url';
import { show } from '../core/messages/id';

// A function that takes the platform's rules does so that Windows's can be tested anywhere.

/** An absolute path from a path, a file URL or the text of one. */
export function toPath(location: string | URL, path: PlatformPath = nativePath): string {
  const text = typeof location === 'string' ? location : (location as Partial<URL> | null)?.href;
  if (typeof text !== 'string' || text === '') {
    throw new TypeError(`A folder was given as ${show(location)}: give a path or a file URL.`);
  }
  const isUrl = typeof location !== 'string' || text.startsWith('file:');
  return path.resolve(isUrl ? fileURLToPath(text, { windows: path.sep === '\\' }) : text);
}

export function isInside(folder: string, file: string, path: PlatformPath = nativePath): boolean {
  const relative = path.relative(folder, file);
  return relative.split(path.sep)[0] !== '..' && !path.isAbsolute(relative);
}

/** A folder and each one above it, the nearest first. */
export function* ancestorsOf(folder: string, path: PlatformPath = nativePath): Generator<string> {
  let current = folder;
  for (; path.dirname(current) !== current; current = path.dirname(current)) yield current;
  yield current;
}

export function isInstalled(file: string): boolean {
  return /[\\/]node_modules[\\/]/.test(file);
}

/** Differs whenever the file does. Empty if it cannot be reached. */
export function stampOf(file: string): string {
  try {
    const { ino, size, mtimeMs, ctimeMs } = statSync(file);
    return [ino, size, mtimeMs, ctimeMs].join();
  } catch {
    return '';
  }
}
