import { warning, type Report } from '../report';
import type { Mistake } from './declaration';
import { describePlace, StartupError, type Place, type StartupProblem } from './startup-error';

/** What the checks of one start-up or mount have found, so that all can be told at once. */
export interface Findings {
  problems: StartupProblem[];
  /** What is reported, while start-up goes on. */
  warnings: StartupProblem[];
}

export function record(findings: Findings, place: Place, mistakes: Mistake[]): void {
  for (const { isWarning, ...mistake } of mistakes) {
    (isWarning ? findings.warnings : findings.problems).push({ ...place, ...mistake });
  }
}

export function findingsAt(place: Place, mistakes: Mistake[]): Findings {
  const findings = { problems: [], warnings: [] };
  record(findings, place, mistakes);
  return findings;
}

/** Reports the warnings, and throws the problems. */
export function heed({ problems, warnings }: Findings, report: Report): void {
  for (const each of warnings.splice(0)) {
    const place = describePlace(each);
    report(warning(`${place && `${place}: `}${each.message} ${each.remedy}`.trimEnd()));
  }
  if (problems.length > 0) throw new StartupError(problems);
}
