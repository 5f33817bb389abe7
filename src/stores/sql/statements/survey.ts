import { NOW, sql, type Sql } from '../statement';
import { JOBS, NUDGES } from '../tables';
import { REPLACED } from './sort';

/** An id that has a job ready, and the priority of the first. */
export interface ReadyId {
  readonly id: string;
  readonly priority: number;
}

function firstReady(after: Sql): Sql {
  return sql`(SELECT sequence FROM ${JOBS} WHERE state = 'ready' AND id > ${after} ORDER BY id, priority LIMIT 1)`;
}

/** It steps from one id to the next in the index, so a backlog costs it nothing. */
export const READY_IDS = sql`WITH RECURSIVE firsts (id, priority) AS (
    SELECT id, priority FROM ${JOBS} WHERE sequence = ${firstReady(sql`''`)}
    UNION ALL
    SELECT job.id, job.priority FROM firsts, ${JOBS} AS job WHERE job.sequence = ${firstReady(sql`firsts.id`)}
  )
  SELECT id, priority FROM firsts`;

/** The database's time, and the earliest time at which a sort has each thing to do. */
export interface Times {
  readonly now: number;
  readonly later: number | null;
  readonly nudge: number | null;
  readonly replaced: number | null;
}

function earliest(state: Sql): Sql {
  return sql`(SELECT wake FROM ${JOBS} WHERE state = ${state} AND wake IS NOT NULL ORDER BY wake LIMIT 1)`;
}

export const TIMES = sql`SELECT ${NOW} AS now,
  ${earliest(sql`'later'`)} AS later,
  (SELECT due FROM ${NUDGES} ORDER BY due LIMIT 1) AS nudge,
  (SELECT 0 FROM (${REPLACED} LIMIT 1) AS found) AS replaced`;

/** The earliest end of a lease, and of a job that is done. Neither is urgent, and each is slower to find. */
export interface Ends {
  readonly lease: number | null;
  readonly done: number | null;
}

export const ENDS = sql`SELECT ${earliest(sql`'running'`)} AS lease, ${earliest(sql`'done'`)} AS done`;
