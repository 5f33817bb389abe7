import { LONGEST_DELAY } from './deadline';
import { show } from './messages/id';

/** Fills in the defaults, and refuses what would quietly switch a limit off, such as `NaN`. */
export function wholeNumbers<Limits extends Record<keyof Limits, number>>(
  defaults: Limits,
  given: Partial<Record<keyof Limits, number | undefined>>,
  ceilings: Record<string, number> = {},
): Limits {
  const limits = { ...defaults };
  for (const name of Object.keys(defaults) as (keyof Limits & string)[]) {
    const value: number = given[name] ?? defaults[name];
    const most = ceilings[name] ?? LONGEST_DELAY;
    if (!Number.isInteger(value) || value < 1 || value > most) {
      throw new RangeError(`${name} is ${show(value)}: give a whole number from 1 to ${most}.`);
    }
    limits[name] = value as Limits[typeof name];
  }
  return limits;
}
