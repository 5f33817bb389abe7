import type { JobRoute } from '../../../core/store/jobs';
import { timesOf } from '../cron';
import { bodyOf, tokenOf } from '../job-row';
import {
  declareSchedule,
  fireSchedule,
  SCHEDULE_ROWS,
  type ScheduleRow,
} from '../statements/schedules';
import type { Outlook } from './outlook';
import type { Turn } from './turn';

/** How often a worker speaks for its rules, and sees whether another has changed them. */
const DECLARE_MILLISECONDS = 10_000;

/** How soon a schedule is tried again whose last job has yet to end. */
const RETRY_MILLISECONDS = 250;

interface Entry {
  readonly rule: string;
  readonly body: string;
  readonly after: (time: number) => number;
  /** Whether the database has yet to hear of it from this worker. */
  isNew: boolean;
  /** By the database's clock. It is `Infinity` while another worker's rule holds. */
  next: number;
  /** By `performance.now()`. */
  triesAt: number;
}

/** One worker's schedules. Each worker tries to store the job for each time, and one of them does. */
export class Timetable {
  readonly #outlook: Pick<Outlook, 'now' | 'localTime'>;
  /** By the token of the id. */
  #entries = new Map<string, Entry>();
  #declareAt = 0;

  constructor(outlook: Pick<Outlook, 'now' | 'localTime'>) {
    this.#outlook = outlook;
  }

  /** By `performance.now()`. */
  get nextTurnAt(): number {
    return Math.min(
      ...[...this.#entries.values()].map((each) => Math.min(this.#declareAt, this.#firesAt(each))),
    );
  }

  follow(routes: readonly JobRoute[]): void {
    const before = this.#entries;
    this.#entries = new Map();
    for (const { id, schedule } of routes) {
      if (!schedule) continue;
      const [token, rule] = [tokenOf(id), JSON.stringify([schedule.cron, schedule.zone])];
      const known = before.get(token);
      const fresh = (): Entry => ({
        rule,
        body: bodyOf({ id }),
        after: timesOf(schedule),
        isNew: true,
        next: Infinity,
        triesAt: 0,
      });
      this.#entries.set(token, known?.rule === rule ? known : fresh());
    }
    this.#declareAt = 0;
  }

  addTo(turn: Turn): void {
    const [{ now }, local, entries] = [this.#outlook, performance.now(), this.#entries];
    if (now === undefined || local < this.nextTurnAt) return;
    const isDeclaring = local >= this.#declareAt;
    for (const [id, each] of entries) {
      const { rule, next, after } = each;
      if (isDeclaring) turn.writeAlone(declareSchedule({ id, rule, next: after(now) }, each.isNew));
      if (this.#firesAt(each) > local) continue;
      turn.writeAlone(...fireSchedule({ id, rule, next }, each.body, after(Math.max(now, next))));
      each.triesAt = local + RETRY_MILLISECONDS;
    }
    turn.read(SCHEDULE_ROWS);
    turn.afterCommit((results) => {
      if (isDeclaring && entries === this.#entries) this.#declareAt = local + DECLARE_MILLISECONDS;
      for (const { id, rule, next } of results<ScheduleRow>(SCHEDULE_ROWS)) {
        const own = entries.get(id);
        if (own) [own.next, own.isNew] = [own.rule === rule ? next : Infinity, false];
      }
    });
  }

  #firesAt({ next, triesAt }: Entry): number {
    return Math.max(this.#outlook.localTime(next), triesAt);
  }
}
