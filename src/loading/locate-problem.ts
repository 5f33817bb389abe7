import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { describeCause } from '../core/messages/cause';
import { type StartupProblem } from '../core/registry/startup-error';

export interface LocatedProblem extends StartupProblem {
  /** In `file`, from 1. Missing where no one line is to blame. */
  readonly line?: number;
}

interface Location {
  file: string;
  line: number | undefined;
}

function textOf(file: string): string {
  try {
    return readFileSync(file, 'utf8');
  } catch {
    return '';
  }
}

function lineAt(text: string, offset: number): number | undefined {
  return offset < 0 ? undefined : text.slice(0, offset).split('\n').length;
}

/** The one of `files` that a report names first, and the line that follows its name. */
function firstNamed(report: string, files: readonly string[]): Location | undefined {
  const named = files.flatMap((file) =>
    [file, pathToFileURL(file).href].flatMap((name) => {
      const [before = '', after] = report.split(name, 2);
      const match = /^(?:\?[^\s:]*)?:(\d+)?/.exec(after ?? '');
      return match ? [{ at: before.length, file, line: Number(match[1]) || undefined }] : [];
    }),
  );
  return named.sort((first, second) => first.at - second.at)[0];
}

/** Node leaves out of its error which ES module it could not parse, but tells when asked to check. */
function unparsable(files: readonly string[]): Location | undefined {
  for (const file of files.filter((each) => /\.m?js$/.test(each))) {
    const { status, stderr } = spawnSync(process.execPath, ['--check', file], { encoding: 'utf8' });
    if (status !== 0) return firstNamed(stderr, [file]);
  }
  return undefined;
}

function lineHolding(file: string, words: string): number | undefined {
  const text = textOf(file);
  return lineAt(text, text.indexOf(words));
}

function missingImport(cause: unknown, files: readonly string[]): Location | undefined {
  const message = describeCause(cause);
  const [, missing, importer] =
    /^Cannot find \w+ '(.*)'(?: imported from |\nRequire stack:\n- )(.*)/.exec(message) ?? [];
  const file = files.find((each) => importer?.includes(each));
  if (missing === undefined || file === undefined) return undefined;
  // For an ES import, Node names the whole path where the source has a relative one.
  const name = missing.split(/[\\/]/).at(-1) as string;
  return { file, line: lineHolding(file, missing) ?? lineHolding(file, `/${name}`) };
}

function locationOf(cause: unknown, files: readonly string[]): Location | undefined {
  const { stack = '', message = '', name } = Object(cause) as Partial<Error>;
  const named = missingImport(cause, files) ?? firstNamed(`${message}\n${stack}`, files);
  const position = /in JSON at position (\d+)/.exec(message)?.[1];
  if (named && !named.line && position)
    return { ...named, line: lineAt(textOf(named.file), Number(position)) };
  return named ?? (name === 'SyntaxError' ? unparsable(files) : undefined);
}

/**
 * Points a problem at the line to mend, which may lie in a file that the controller imports.
 * `files` are the project's, those that were last edited first.
 */
export function locate(problem: StartupProblem, files: readonly string[]): LocatedProblem {
  const { file, controller, method, cause } = problem;
  const found = 'cause' in problem ? locationOf(cause, files) : undefined;
  if (found) return { ...problem, file: found.file, line: found.line };
  if (file === undefined || controller === undefined) return problem;
  const text = textOf(file);
  const classAt = text.indexOf(`class ${controller}`);
  const methodAt = method === undefined ? -1 : text.indexOf(` ${method}(`, classAt);
  return { ...problem, line: lineAt(text, Math.max(classAt, methodAt)) };
}
