import type { History } from '../../../core/store/jobs';
import type { JobRecord } from '../../../core/registry/declaration';
import {
  among,
  given,
  GREATEST,
  LEAST,
  NOW,
  ROW,
  SKIP_LOCKED,
  Sql,
  sql,
  THIS_MOMENT,
} from '../statement';
import { IS_RUNNING, JOBS, STARTS } from '../tables';
import { READY_IDS } from './survey';

export interface ClaimedRow extends History {
  readonly sequence: number;
  readonly priority: number;
  readonly body: string;
}

export interface Order {
  /** The token of the id. */
  readonly id: string;
  readonly limits: JobRecord | undefined;
  readonly isKeyed: boolean;
  readonly most: number;
  /** No job with a higher number is taken, since another id has one that goes first. */
  readonly mostPriority: number;
}

/** One claim takes no further job once it has this many characters. */
const MOST_CLAIMED = 2 * 1024 * 1024;

/** A rate's window is kept in so many steps, so its count is quick however high its limit is. */
const STEPS_A_WINDOW = 100;

function allowance({ id, most, limits }: Order): Sql {
  const { concurrency, rate } = limits ?? {};
  const bounds = [
    concurrency &&
      sql`${concurrency} - (SELECT count(*) FROM ${JOBS} WHERE ${IS_RUNNING} AND id = ${id})`,
    rate &&
      sql`${rate.limit} - (SELECT coalesce(sum(jobs), 0) FROM ${STARTS} WHERE id = ${id} AND moment > ${NOW} - ${rate.per})`,
  ].filter((bound) => bound instanceof Sql);
  // SQLite takes a limit below 0 for none.
  return bounds.length === 0 ? sql`${most}` : sql`${GREATEST}(0, ${LEAST}(${most}, ${bounds}))`;
}

/** Looks again for a job that goes first, among the ids that are not `passedOver`. */
function freshBound({ id, mostPriority }: Order, passedOver: readonly string[]): Sql {
  const others = given(
    [id, ...passedOver].map((token) => ({ token })),
    { token: 'text' },
  );
  return sql`(SELECT coalesce(min(priority), ${mostPriority}) FROM (${READY_IDS}) AS ready
    WHERE priority < ${mostPriority} AND id NOT IN (SELECT token FROM ${others}))`;
}

/**
 * Gives a `ClaimedRow` for each job. With limits it needs an exclusive transaction.
 * Give `passedOver` if jobs may have become ready since the order was made.
 */
export function claimJobs(
  order: Order,
  claim: number,
  lease: number,
  passedOver?: readonly string[],
): Sql {
  const bound = passedOver ? freshBound(order, passedOver) : order.mostPriority;
  const first = sql`SELECT ${ROW} AS place, sequence, priority, size FROM ${JOBS}
    WHERE state = 'ready' AND id = ${order.id} AND priority <= ${bound} AND replaced = 0
    ORDER BY priority, sequence LIMIT ${allowance(order)} ${SKIP_LOCKED}`;
  const fitting = sql`SELECT place FROM (
      SELECT place, sum(size) OVER (ORDER BY priority, sequence) - size AS ahead FROM (${first}) AS first
    ) AS sized WHERE ahead < ${MOST_CLAIMED}`;
  return sql`UPDATE ${JOBS} SET state = 'running', claim = ${claim}, wake = ${NOW} + ${lease}, keyed = ${Number(order.isKeyed)}
    WHERE ${ROW} ${among(fitting)}
    RETURNING sequence, priority, failed, crashed, lost, cleared, body`;
}

/** Counts what a claim has just taken toward its id's rate. */
export function countStarts({ id, limits }: Order, claim: number): Sql[] {
  if (!limits?.rate) return [];
  const { per } = limits.rate;
  const step = sql`CAST(${Math.ceil(per / STEPS_A_WINDOW)} AS bigint)`;
  return [
    sql`DELETE FROM ${STARTS} WHERE id = ${id} AND moment <= ${NOW} - ${per}`,
    sql`INSERT INTO ${STARTS} AS counted (id, moment, jobs)
      SELECT id, (${THIS_MOMENT} / ${step} + 1) * ${step}, count(*) FROM ${JOBS}
      WHERE ${IS_RUNNING} AND id = ${id} AND claim = ${claim} GROUP BY id
      ON CONFLICT (id, moment) DO UPDATE SET jobs = counted.jobs + excluded.jobs`,
  ];
}
