import { among, SKIP_LOCKED, sql, type Sql } from '../statement';
import { JOBS } from '../tables';

const MOST_SWEPT = 500;

/** Removes a few of the jobs that were done before `time`. */
export function sweepJobs(time: Sql): Sql {
  const oldest = sql`SELECT sequence FROM ${JOBS} WHERE state = 'done' AND wake <= ${time}
    ORDER BY wake LIMIT ${MOST_SWEPT} ${SKIP_LOCKED}`;
  return sql`DELETE FROM ${JOBS} WHERE sequence ${among(oldest)}`;
}
