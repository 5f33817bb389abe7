import { Cron } from 'croner';
import { show } from '../../core/messages/id';
import type { ScheduleRecord } from '../../core/registry/declaration';
import { describeCause } from '../../core/registry/startup-error';

/** Returns what gives the first time after another. Throws if the schedule has none. */
export function timesOf({ cron, zone }: ScheduleRecord): (after: number) => number {
  const refuse = (problem: string, cause?: unknown): never => {
    const remedy = "Give five fields, or six with seconds first, as in '0 3 * * *'.";
    throw new TypeError(`The expression ${show(cron)} ${problem}. ${remedy}`, { cause });
  };
  try {
    new Intl.DateTimeFormat('en', { timeZone: zone });
  } catch (cause) {
    throw new RangeError(
      `The zone ${show(zone)} is unknown: give a name such as 'Europe/Berlin'.`,
      { cause },
    );
  }
  // The library would take a text with a colon for a date.
  if (![5, 6].includes(cron.trim().split(/\s+/).length) || cron.includes(':'))
    refuse('is no cron expression');
  let times!: Cron;
  try {
    times = new Cron(cron, { timezone: zone });
  } catch (cause) {
    refuse(`is wrong: ${describeCause(cause).replace(/^CronPattern: |\.$/g, '')}`, cause);
  }
  const next = (after: number): number =>
    times.nextRun(new Date(after))?.getTime() ?? Number.MAX_SAFE_INTEGER;
  if (next(Date.now()) === Number.MAX_SAFE_INTEGER) refuse('names no time that ever comes');
  return next;
}
