import { Cron } from 'croner';
import { show } from '../../core/messages/id';
import type { ScheduleRecord } from '../../core/registry/declaration';
import { describeCause } from '../../core/messages/cause';
import { Zone } from './zone';

const NEVER = Number.MAX_SAFE_INTEGER;

/** Returns what gives the first time after another. Throws if the schedule has none. */
export function timesOf({ cron, zone }: ScheduleRecord): (after: number) => number {
  const refuse = (problem: string, cause?: unknown): never => {
    const remedy = "Give five fields, or six with seconds first, as in '0 3 * * *'.";
    throw new TypeError(`The expression ${show(cron)} ${problem}. ${remedy}`, { cause });
  };
  const clocks = new Zone(zone);
  // The library would take a text with a colon for a date.
  if (![5, 6].includes(cron.trim().split(/\s+/).length) || cron.includes(':'))
    refuse('is no cron expression');
  let times!: Cron;
  try {
    // It is asked for wall times alone, since in a zone it passes over some that the clocks skip.
    times = new Cron(cron, { utcOffset: 0 });
  } catch (cause) {
    refuse(`is wrong: ${describeCause(cause).replace(/^CronPattern: |\.$/g, '')}`, cause);
  }
  const next = (after: number): number => {
    for (
      let wallTime: Date | null = new Date(clocks.wallTimeAt(after));
      (wallTime = times.nextRun(wallTime));
    ) {
      const time = clocks.firstReaches(wallTime.getTime());
      if (time > after) return time;
    }
    return NEVER;
  };
  if (next(Date.now()) === NEVER) refuse('names no time that ever comes');
  return next;
}
