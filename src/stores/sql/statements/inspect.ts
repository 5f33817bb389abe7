import { sql, type Sql } from '../statement';
import { IS_WAITING, JOBS } from '../tables';

export interface StatusRow {
  readonly id: string;
  readonly state: string;
  readonly attempts: number;
  readonly body: string;
  readonly outcome: string | null;
}

export function findJob(sequence: number): Sql {
  return sql`SELECT id, state, failed + crashed AS attempts, body, outcome FROM ${JOBS}
    WHERE sequence = ${sequence} AND NOT (replaced = 1 AND ${IS_WAITING})`;
}

export interface CountRow {
  readonly id: string;
  readonly kind: 'waiting' | 'delayed' | 'running' | 'dead';
  readonly jobs: number;
  readonly age: number;
}

/** Each part has an index, so the jobs that are done are not read. */
export function countJobs(now: Sql): Sql {
  const part = (condition: Sql): Sql => sql`SELECT id, state, due FROM ${JOBS} WHERE ${condition}`;
  return sql`SELECT id, kind, count(*) AS jobs, ${now} - min(due) AS age FROM (
      SELECT id, due, CASE WHEN state IN ('running', 'dead') THEN state WHEN due > ${now} THEN 'delayed' ELSE 'waiting' END AS kind
      FROM (
        ${part(sql`state = 'ready'`)} UNION ALL ${part(sql`state = 'queued'`)}
        UNION ALL ${part(sql`state IN ('later', 'running', 'dead') AND wake IS NOT NULL`)}
      ) AS unfinished
    ) AS kinds GROUP BY id, kind`;
}
