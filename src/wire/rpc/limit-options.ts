import { LONGEST_DELAY } from '../../core/deadline';
import { show } from '../../core/id';

export const DEFAULT_MESSAGE_BYTES = 1024 * 1024;
export const DEFAULT_DEPTH = 64;

/** Like `Partial`, but it takes `undefined` under `exactOptionalPropertyTypes` too. */
export type Optional<T> = { [Key in keyof T]?: T[Key] | undefined };

/** Much deeper, and a walk over the payload would overflow the stack. */
const MOST_DEPTH = 1000;

/** Fills in the defaults, and refuses what would quietly switch a limit off, such as `NaN`. */
export function withLimits<Limits extends Record<keyof Limits, number>>(
  defaults: Limits,
  given: Partial<Record<keyof Limits, number | undefined>>,
): Limits {
  const limits = { ...defaults };
  for (const name of Object.keys(defaults) as (keyof Limits & string)[]) {
    const value: number = given[name] ?? defaults[name];
    const most = name === 'maxDepth' ? MOST_DEPTH : LONGEST_DELAY;
    if (!Number.isInteger(value) || value < 1 || value > most) {
      throw new RangeError(`${name} is ${show(value)}: give a whole number from 1 to ${most}.`);
    }
    limits[name] = value as Limits[typeof name];
  }
  return limits;
}
