import { among, NOW, ROW, SKIP_LOCKED, sql, type Sql } from '../statement';
import { HAS_TURN, JOBS, NUDGES } from '../tables';

/** One sort moves so many jobs of each kind, so that its transaction stays short. */
const MOST_SORTED = 1000;

function overdue(state: Sql, now: Sql): Sql {
  return among(sql`SELECT ${ROW} FROM ${JOBS} WHERE state = ${state} AND wake <= ${now}
    ORDER BY wake LIMIT ${MOST_SORTED} ${SKIP_LOCKED}`);
}

/** Takes jobs from workers that have not been heard from. */
export const EXPIRE_LEASES = sql`UPDATE ${JOBS} SET state = 'ready', claim = NULL, wake = NULL, lost = lost + 1
  WHERE ${ROW} ${overdue(sql`'running'`, NOW)}`;

/** Jobs that were replaced while they ran, and would now run again. */
export const REPLACED = sql`SELECT sequence FROM ${JOBS} WHERE replaced = 1 AND state IN ('ready', 'later')`;

/**
 * Makes ready what has fallen due, and gives each group that has been nudged its next job. A nudge
 * is kept until its group has a job whose turn it is, or none that is due. Only one sort may run at a time.
 */
export function sortJobs(now: Sql): Sql[] {
  const nudges = sql`FROM ${NUDGES} WHERE due <= ${now} ORDER BY due, job LIMIT ${MOST_SORTED}`;
  const current = sql`(SELECT 1 FROM ${JOBS} WHERE lane = nudge.lane AND lane IS NOT NULL AND ${HAS_TURN})`;
  const next = sql`(SELECT ${ROW} FROM ${JOBS} WHERE state = 'queued' AND lane = nudge.lane AND due <= ${now}
    ORDER BY due, sequence LIMIT 1)`;
  // The first in line is found before it is locked, or the second would step past a locked one.
  const heads = among(
    sql`SELECT ${next} FROM (SELECT lane ${nudges}) AS nudge WHERE ${current} IS NULL`,
  );
  const heeded = sql`SELECT place FROM (SELECT ${ROW} AS place, lane ${nudges} ${SKIP_LOCKED}) AS nudge
    WHERE ${current} IS NOT NULL OR ${next} IS NULL`;
  return [
    sql`UPDATE ${JOBS} SET state = 'ready', wake = NULL WHERE ${ROW} ${overdue(sql`'later'`, now)}`,
    sql`DELETE FROM ${JOBS} WHERE sequence ${among(sql`${REPLACED} ${SKIP_LOCKED}`)}`,
    sql`UPDATE ${JOBS} SET state = 'ready'
      WHERE ${ROW} ${among(sql`SELECT ${ROW} FROM ${JOBS} WHERE ${ROW} ${heads} ${SKIP_LOCKED}`)}`,
    sql`DELETE FROM ${NUDGES} WHERE ${ROW} ${among(heeded)}`,
  ];
}
