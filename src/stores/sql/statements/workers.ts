import type { Results } from '../database';
import { among, NOW, SKIP_LOCKED, sql, type Sql } from '../statement';
import { WORKERS } from '../tables';

/** Notes which ids a worker has, for `lease` milliseconds. `ids` is a list of tokens, in JSON. */
export function enrolWorker(worker: number, ids: string, lease: number): Sql[] {
  const gone = sql`SELECT worker FROM ${WORKERS} WHERE wake <= ${NOW} ${SKIP_LOCKED}`;
  return [
    sql`INSERT INTO ${WORKERS} (worker, ids, wake) VALUES (${worker}, ${ids}, ${NOW} + ${lease})
      ON CONFLICT (worker) DO UPDATE SET ids = excluded.ids, wake = excluded.wake`,
    sql`DELETE FROM ${WORKERS} WHERE worker ${among(gone)}`,
  ];
}

export function removeWorker(worker: number): Sql {
  return sql`DELETE FROM ${WORKERS} WHERE worker = ${worker}`;
}

export const LIVE_WORKERS = sql`SELECT ids FROM ${WORKERS} WHERE wake > ${NOW}`;

/** The token of an id, once for each worker that has it. */
export function idsOfWorkers(results: Results): string[] {
  return results<{ ids: string }>(LIVE_WORKERS).flatMap(({ ids }) => JSON.parse(ids) as string[]);
}
