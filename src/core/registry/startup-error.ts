import { brand, type Branded } from '../messages/brand';
import { show } from '../messages/id';

/** One reason why start-up, a scan or a mount was refused. */
export interface StartupProblem {
  readonly message: string;
  readonly remedy: string;
  readonly plugin?: string;
  readonly file?: string;
  readonly controller?: string;
  readonly method?: string;
  readonly cause?: unknown;
}

export type Place = Pick<StartupProblem, 'plugin' | 'file' | 'controller' | 'method'>;

const STARTUP_ERROR = Symbol.for('pigeonhole.startup-error');

/** Lists every problem at once, each with its place and its remedy. */
export class StartupError extends Error {
  readonly problems: readonly StartupProblem[];

  constructor(problems: readonly StartupProblem[]) {
    const count = problems.length === 1 ? '1 problem' : `${problems.length} problems`;
    const entries = problems.map((problem, index) => `${index + 1}. ${describeProblem(problem)}`);
    const caused = problems.find((problem) => 'cause' in problem);
    super(`Cannot start: ${count}\n\n${entries.join('\n\n')}`, caused && { cause: caused.cause });
    // Hidden, because the message holds it all and a log would print everything twice.
    Object.defineProperty(this, 'problems', { writable: true });
    this.problems = problems;
  }

  static {
    brand(this, STARTUP_ERROR);
    this.prototype.name = 'StartupError';
    Object.defineProperty(this, Symbol.hasInstance, {
      value: (value: Branded): boolean => value?.[STARTUP_ERROR] === true,
    });
  }
}

export function describePlace({ plugin, file, controller, method }: Place): string {
  const member = [controller, method].filter(Boolean).join('.');
  const place = member && file ? `${member} in ${file}` : member || (file ?? '');
  return plugin === undefined ? place : `${place} (plugin ${show(plugin)})`.trim();
}

function describeProblem(problem: StartupProblem): string {
  const lines = [describePlace(problem), problem.message, problem.remedy];
  return lines.filter(Boolean).join('\n').replaceAll('\n', '\n   ');
}
