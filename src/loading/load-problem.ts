import { describeCause } from '../core/messages/cause';
import { type StartupProblem } from '../core/registry/startup-error';

/** The usual reasons why a file does not load, as Node and esbuild word them. */
const REMEDIES: [RegExp, string][] = [
  [/^Cannot find (?:module|package)/, 'Install that package, or correct the import.'],
  [/Top-level await/, 'Name it .mts, or set "type": "module" in package.json.'],
  [
    /^Invalid or unexpected token/,
    'If the compiler left its decorators in, compile with "target": "es2022".',
  ],
];

export function failedToLoad(file: string | undefined, cause: unknown): StartupProblem {
  const reason = describeCause(cause);
  const [, remedy = 'Mend it, or move it out of the folder.'] =
    REMEDIES.find(([pattern]) => pattern.test(reason)) ?? [];
  return { file, message: `The file could not be loaded: ${reason}`, remedy, cause };
}
