import { show } from './messages/id';
import { printError, warning } from './report';

/** Like `Partial`, but it takes `undefined` under `exactOptionalPropertyTypes` too. */
export type Optional<T> = { [Key in keyof T]?: T[Key] | undefined };

/** Edits between two words, where swapping two neighbours is one. */
function distance(from: string, to: string): number {
  let [older, previous]: number[][] = [[], Array.from({ length: to.length + 1 }, (_, at) => at)];
  for (let row = 1; row <= from.length; row++) {
    const current = [row];
    for (let at = 1; at <= to.length; at++) {
      const isSwap = from[row - 1] === to[at - 2] && from[row - 2] === to[at - 1];
      current[at] = Math.min(
        (previous?.[at] as number) + 1,
        (current[at - 1] as number) + 1,
        (previous?.[at - 1] as number) + Number(from[row - 1] !== to[at - 1]),
        isSwap ? (older?.[at - 2] ?? Infinity) + 1 : Infinity,
      );
    }
    [older, previous] = [previous, current];
  }
  return previous?.[to.length] as number;
}

/** The known name that `name` is a slip of the hand away from. */
export function nearMiss(name: string, known: readonly string[]): string | undefined {
  const plain = (text: string): string => text.toLowerCase().replace(/[_-]/g, '');
  return known.find(
    (each) => distance(plain(name.slice(0, 64)), plain(each)) <= (each.length > 6 ? 2 : 1),
  );
}

/**
 * Throws at a near miss of a known option, which may be a guard that was meant to be there. Any
 * other unknown key is only reported, since the object may serve another purpose too.
 */
export function checkOptions(
  owner: string,
  given: object | undefined,
  known: readonly string[],
  report: (error: unknown) => void = printError,
): void {
  for (const name of Object.keys(given ?? {})) {
    if (known.includes(name)) continue;
    const problem = `${owner} has no option ${show(name)}`;
    const meant = nearMiss(
      name,
      known.filter((each) => !(each in (given as object))),
    );
    if (meant) throw new TypeError(`${problem}: did you mean ${meant}?`);
    report(warning(`${problem}, so it is ignored. The options are ${known.join(', ')}.`));
  }
}

const MOST_TOLD = 100;
const told = new Set<string>();

/** For what could otherwise be said with every message. */
export function warnOnce(problem: string, report: (error: unknown) => void): void {
  if (told.has(problem) || told.size === MOST_TOLD) return;
  told.add(problem);
  report(warning(problem));
}

/** For the options of one message, where nothing may throw: each unknown key is reported once. */
export function checkCallOptions(
  verb: string,
  given: object | undefined,
  known: readonly string[],
  report: (error: unknown) => void,
): void {
  for (const name in given) {
    // A handler's context may be passed on as the options.
    if (known.includes(name) || given.constructor !== Object) continue;
    const problem = `${verb} has no option ${show(name)}, so it is ignored.`;
    warnOnce(`${problem} The options are ${known.join(', ')}.`, report);
  }
}
