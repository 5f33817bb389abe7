import { among, NOW, ROW, SKIP_LOCKED, sql, type Sql } from '../statement';
import { HAS_TURN, JOBS, NUDGES } from '../tables';

/** One sort moves so many jobs of each kind, so that its transaction stays short. */
export const MOST_SORTED = 1000;

function overdue(state: Sql, now: Sql): Sql {
  return among(sql`SELECT ${ROW} FROM ${JOBS} WHERE state = ${state} AND wake <= ${now}
    ORDER BY wake LIMIT ${MOST_SORTED} ${SKIP_LOCKED}`);
}

/** Takes jobs from workers that have not been heard from. */
export const EXPIRE_LEASES = sql`UPDATE ${JOBS} SET state = 'ready', claim = NULL, wake = NULL, lost = lost + 1
  WHERE ${ROW} ${overdue(sql`'running'`, NOW)}`;

/** Jobs that were replaced while they ran, and would now run again. */
export const REPLACED = sql`SELECT sequence FROM ${JOBS} WHERE replaced = 1 AND state IN ('ready', 'later')`;

/** How soon a group is looked at again whose next job is locked. */
const LOCKED_MILLISECONDS = 50;

/** Gives a row for each job that has fallen due. */
export function wakeJobs(now: Sql): Sql {
  return sql`UPDATE ${JOBS} SET state = 'ready', wake = NULL WHERE ${ROW} ${overdue(sql`'later'`, now)} RETURNING 1`;
}

export const REMOVE_REPLACED = sql`DELETE FROM ${JOBS} WHERE sequence ${among(sql`${REPLACED} ${SKIP_LOCKED}`)}`;

const CURRENT = sql`(SELECT 1 FROM ${JOBS} WHERE lane = nudge.lane AND lane IS NOT NULL AND ${HAS_TURN})`;

function ofFirstInLine(column: Sql): Sql {
  return sql`(SELECT ${column} FROM ${JOBS} AS first WHERE state = 'queued' AND lane = nudge.lane ORDER BY due, sequence LIMIT 1)`;
}

/** In this order they give each group that has been nudged its next job. Only one worker may run them at a time. */
export interface Advance {
  readonly promote: Sql;
  /** Gives a row for each nudge that it puts off, since its group's next job is locked or not yet due. Left out, those stay due. */
  readonly postpone: Sql;
  /** Gives a row for each nudge that it has done with. */
  readonly clear: Sql;
}

/** Each keeps this true, whatever the clocks say: a group that has jobs in line, and none whose turn it is, has a nudge. */
export function advanceGroups(now: Sql): Advance {
  const nudges = sql`FROM ${NUDGES} WHERE due <= ${now} ORDER BY due, job LIMIT ${MOST_SORTED} ${SKIP_LOCKED}`;
  const nudgesWhere = (condition: Sql): Sql =>
    among(
      sql`SELECT place FROM (SELECT ${ROW} AS place, lane ${nudges}) AS nudge WHERE ${condition}`,
    );
  // The first in line is found before it is locked, or the second would step past a locked one.
  const next = ofFirstInLine(sql`CASE WHEN due <= ${now} THEN ${ROW} END`);
  const heads = among(
    sql`SELECT ${next} FROM (SELECT lane ${nudges}) AS nudge WHERE ${CURRENT} IS NULL`,
  );
  const hasOwnNudge = sql`EXISTS (SELECT 1 FROM ${NUDGES} AS own WHERE own.due = first.due AND own.job = first.sequence)`;
  const needsNudge = sql`${CURRENT} IS NULL AND coalesce(${ofFirstInLine(sql`due <= ${now} OR NOT ${hasOwnNudge}`)}, false)`;
  const nextLook = sql`CASE WHEN due > ${now} THEN due ELSE ${NOW} + ${LOCKED_MILLISECONDS} END`;
  return {
    promote: sql`UPDATE ${JOBS} SET state = 'ready'
      WHERE ${ROW} ${among(sql`SELECT ${ROW} FROM ${JOBS} WHERE ${ROW} ${heads} ${SKIP_LOCKED}`)}`,
    postpone: sql`UPDATE ${NUDGES} AS nudge SET (job, due) = ${ofFirstInLine(sql`sequence, ${nextLook}`)}
      WHERE ${ROW} ${nudgesWhere(needsNudge)} RETURNING 1`,
    clear: sql`DELETE FROM ${NUDGES} WHERE ${ROW} ${nudgesWhere(sql`NOT (${needsNudge})`)} RETURNING 1`,
  };
}
