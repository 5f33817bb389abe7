import { NOW, sql, type Sql } from '../statement';
import { JOBS, NUDGES } from '../tables';
import { REPLACED } from './sort';

/** An id that has a job ready, and the priority of the first. */
export interface ReadyId {
  readonly id: string;
  readonly priority: number;
}

/** It steps from one id to the next in the index, so a backlog costs it nothing. */
export const READY_IDS = sql`WITH RECURSIVE ids (id) AS (
    SELECT min(id) FROM ${JOBS} WHERE state = 'ready'
    UNION ALL
    SELECT (SELECT min(id) FROM ${JOBS} WHERE state = 'ready' AND id > ids.id) FROM ids WHERE id IS NOT NULL
  )
  SELECT id, (SELECT min(priority) FROM ${JOBS} WHERE state = 'ready' AND id = ids.id) AS priority
  FROM ids WHERE id IS NOT NULL`;

/** The database's time, and the earliest time of each thing that a worker must see to. */
export interface Times {
  readonly now: number;
  readonly later: number | null;
  readonly nudge: number | null;
  readonly lease: number | null;
  readonly done: number | null;
  readonly replaced: number | null;
}

function earliest(state: Sql): Sql {
  return sql`(SELECT wake FROM ${JOBS} WHERE state = ${state} AND wake IS NOT NULL ORDER BY wake LIMIT 1)`;
}

export const TIMES = sql`SELECT ${NOW} AS now,
  ${earliest(sql`'later'`)} AS later,
  ${earliest(sql`'running'`)} AS lease,
  ${earliest(sql`'done'`)} AS done,
  (SELECT due FROM ${NUDGES} ORDER BY due LIMIT 1) AS nudge,
  (SELECT 0 FROM (${REPLACED} LIMIT 1) AS found) AS replaced`;
