import { NOW, sql, type Sql } from '../statement';
import { JOBS, SCHEDULES } from '../tables';

/** The key of each job that a schedule makes, and the start of its group's name. A user's tokens are in quotes. */
const SCHEDULED = 'schedule';

/** A rule that no worker has spoken for in this long gives way to another. */
const RULE_LIFETIME = 30_000;

export interface ScheduleRow {
  readonly id: string;
  readonly rule: string;
  readonly next: number;
}

export const SCHEDULE_ROWS = sql`SELECT id, rule, next FROM ${SCHEDULES}`;

/** Says that a worker has this rule. One that has just started has the last word on a rule that differs. */
export function declareSchedule({ id, rule, next }: ScheduleRow, isNew: boolean): Sql {
  return sql`INSERT INTO ${SCHEDULES} AS known (id, rule, next, heard) VALUES (${id}, ${rule}, ${next}, ${NOW})
    ON CONFLICT (id) DO UPDATE SET rule = excluded.rule, heard = excluded.heard,
      next = CASE WHEN known.rule = excluded.rule THEN known.next ELSE excluded.next END
    WHERE known.rule = excluded.rule OR known.heard <= excluded.heard - ${isNew ? 0 : RULE_LIFETIME}`;
}

/**
 * Stores the job for a schedule's time and moves the schedule on to `following`, unless another worker
 * has, or the last job has yet to end. It needs an exclusive transaction.
 */
export function fireSchedule(
  { id, rule, next }: ScheduleRow,
  body: string,
  following: number,
): Sql[] {
  const unmoved = sql`id = ${id} AND rule = ${rule} AND next = ${next}`;
  const lastJob = sql`id = ${id} AND name = ${SCHEDULED}`;
  return [
    sql`UPDATE ${JOBS} SET name = NULL WHERE ${lastJob} AND state IN ('done', 'dead') AND due < ${next}`,
    sql`INSERT INTO ${JOBS} (id, name, lane, state, due, size, body)
      SELECT id, ${SCHEDULED}, ${SCHEDULED + id}, 'queued', next, ${body.length}, ${body} FROM ${SCHEDULES} WHERE ${unmoved}
      ON CONFLICT (id, name) WHERE name IS NOT NULL DO NOTHING`,
    sql`UPDATE ${SCHEDULES} SET next = ${following}
      WHERE ${unmoved} AND EXISTS (SELECT 1 FROM ${JOBS} WHERE ${lastJob} AND due >= ${next})`,
  ];
}
