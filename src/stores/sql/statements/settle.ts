import type { History } from '../../../core/store/jobs';
import { among, given, LOCKED, NOW, ROW, SKIP_LOCKED, sql, type Sql } from '../statement';
import { GUARDS, IS_RUNNING, JOBS } from '../tables';

/** A job, and the number of the claim that took it. A worker that has lost the job fails on that. */
export interface Hold {
  readonly job: number;
  readonly holder: number;
}

export interface Settlement extends Hold {
  readonly history: History;
  readonly next: 'running' | 'ready' | 'later' | 'done' | 'dead';
  /** For `running` the lease, and for `later` the pause. */
  readonly pause: number;
  /** Left out, the last one stays, unless the job is done. */
  readonly result?: string | undefined;
}

const HOLD = { job: 'bigint', holder: 'bigint' } as const;

const IS_HELD = sql`held.${ROW} = (SELECT ${ROW} FROM ${JOBS} WHERE sequence = given.job AND claim = given.holder ${SKIP_LOCKED})`;

type SettlementRow = Omit<Settlement, 'history' | 'pause'> & Partial<History & { pause: number }>;

/** Most counts are 0, and are left out: Postgres would spend a tenth of the statement's time on reading them. */
function rowOf({ job, holder, next, pause, result, history }: Settlement): SettlementRow {
  const hasCounts = pause + history.failed + history.crashed + history.lost + history.cleared > 0;
  return hasCounts
    ? { job, holder, next, result, pause, ...history }
    : { job, holder, next, result };
}

/**
 * Gives `sequence` and `wake` for each job that is still held and not locked. A death matches a
 * second time too, in case the answer to the first was lost.
 */
export function settleJobs(settlements: readonly Settlement[], now: Sql): Sql {
  const endings = given(settlements.map(rowOf), {
    ...HOLD,
    next: 'text',
    pause: 'bigint',
    result: 'text',
    failed: 'bigint',
    crashed: 'bigint',
    lost: 'bigint',
    cleared: 'bigint',
  });
  return sql`UPDATE ${JOBS} AS held SET
      state = next,
      claim = CASE WHEN next IN ('running', 'dead') THEN holder END,
      wake = CASE next WHEN 'ready' THEN NULL WHEN 'running' THEN ${NOW} + pause ELSE ${now} + coalesce(pause, 0) END,
      outcome = CASE next WHEN 'done' THEN result ELSE coalesce(result, outcome) END,
      failed = coalesce(given.failed, 0), crashed = coalesce(given.crashed, 0), lost = coalesce(given.lost, 0), cleared = coalesce(given.cleared, 0)
    FROM ${endings}
    WHERE ${IS_HELD}
    RETURNING sequence, wake`;
}

/** Gives the `sequence` of each that is still held and not locked. */
export function renewLeases(holds: readonly Hold[], lease: number): Sql {
  return sql`UPDATE ${JOBS} AS held SET wake = ${NOW} + ${lease} FROM ${given(holds, HOLD)}
    WHERE ${IS_HELD} AND state <> 'dead' RETURNING sequence`;
}

/** Gives each `Hold` whose job is gone or another's. */
export function findLost(holds: readonly Hold[]): Sql {
  return sql`SELECT job, holder FROM ${given(holds, HOLD)}
    WHERE coalesce((SELECT claim FROM ${JOBS} WHERE sequence = given.job), 0) <> given.holder`;
}

/** Tells of each hold whether `findLost` gave it. */
export function lostAmong(rows: readonly Hold[]): (hold: Hold) => boolean {
  const nameOf = ({ job, holder }: Hold): string => `${job} ${holder}`;
  const lost = new Set(rows.map(nameOf));
  return (hold) => lost.has(nameOf(hold));
}

/** Locks these jobs, and fails the transaction if one is gone, replaced or another's. */
export function guardJobs(holds: readonly Hold[]): Sql {
  return sql`INSERT INTO ${GUARDS} SELECT job FROM ${given(holds, HOLD)}
    WHERE (SELECT 1 FROM ${JOBS} WHERE sequence = given.job AND claim = given.holder AND replaced = 0 ${LOCKED}) IS NULL`;
}

/** Gives back what a claim took whose answer never came. */
export function releaseClaim(claim: number): Sql {
  const jobs = sql`SELECT sequence FROM ${JOBS} WHERE ${IS_RUNNING} AND claim = ${claim} ${SKIP_LOCKED}`;
  return sql`UPDATE ${JOBS} SET state = 'ready', claim = NULL, wake = NULL WHERE sequence ${among(jobs)}`;
}
