import { among, given, NOW, sql, type Sql } from '../statement';
import { IS_REVOCABLE, JOBS } from '../tables';

/** A job as it is about to be stored. Its id, key and group are tokens. */
export interface NewRow {
  readonly id: string;
  readonly name: string | undefined;
  readonly lane: string | undefined;
  readonly priority: number;
  readonly delay: number;
  readonly body: string;
  readonly replaces: boolean;
}

export interface Named {
  readonly id: string;
  readonly name: string | null | undefined;
}

export interface StoredRow extends Named {
  readonly sequence: number;
}

export function nameOf({ id, name }: Named): string {
  return `${id}${name}`;
}

const SEQUENCE_OF_GIVEN = sql`(SELECT sequence FROM ${JOBS} AS job WHERE job.id = given.id AND job.name = given.name)`;

function withNames(rows: readonly Named[]): Sql {
  const names = given(
    rows.map(({ id, name }) => ({ id, name })),
    { id: 'text', name: 'text' },
  );
  return among(sql`SELECT ${SEQUENCE_OF_GIVEN} FROM ${names}`);
}

/** Gives the `id` and `name` of each that it has removed. */
export function removeRevocable(rows: readonly Named[]): Sql {
  return sql`DELETE FROM ${JOBS} WHERE sequence ${withNames(rows)} AND ${IS_REVOCABLE} RETURNING id, name`;
}

/** Takes their keys from jobs that run or have ended. Such a job is not run again. */
export function supersede(rows: readonly Named[]): Sql {
  return sql`UPDATE ${JOBS} SET name = NULL, replaced = 1 WHERE sequence ${withNames(rows)} AND NOT ${IS_REVOCABLE}`;
}

/** Takes their keys from jobs that ended before `time`. */
export function expireNames(rows: readonly Named[], time: Sql): Sql {
  return sql`UPDATE ${JOBS} SET name = NULL WHERE sequence ${withNames(rows)} AND state IN ('done', 'dead') AND wake <= ${time}`;
}

/**
 * Gives a `StoredRow` for each whose key was free. Their sequences rise in the order given.
 * With `isAllOrNothing`, a key that another process takes at this moment fails the transaction.
 */
export function insertJobs(rows: readonly NewRow[], now: Sql, isAllOrNothing: boolean): Sql {
  const jobs = given(
    rows.map(({ id, name, lane, priority, delay, body, replaces }, place) => ({
      place,
      id,
      name,
      lane,
      priority,
      delay,
      size: body.length,
      replaces: replaces ? 1 : undefined,
      body,
    })),
    {
      place: 'bigint',
      id: 'text',
      name: 'text',
      lane: 'text',
      priority: 'bigint',
      delay: 'bigint',
      size: 'bigint',
      replaces: 'bigint',
      body: 'text',
    },
  );
  // The clock rounds down, so a delay gets one millisecond more.
  const due = sql`CASE WHEN delay > 0 THEN ${now} + delay + 1 ELSE ${NOW} END`;
  const isNew = sql`name IS NULL OR replaces = 1 OR ${SEQUENCE_OF_GIVEN} IS NULL`;
  const onConflict = sql`ON CONFLICT (id, name) WHERE name IS NOT NULL DO NOTHING`;
  return sql`INSERT INTO ${JOBS} (id, name, lane, priority, state, due, wake, size, body)
    SELECT id, name, lane, priority,
      CASE WHEN lane IS NOT NULL THEN 'queued' WHEN delay > 0 THEN 'later' ELSE 'ready' END,
      ${due}, CASE WHEN lane IS NULL AND delay > 0 THEN ${due} END, size, body
    FROM ${jobs} WHERE ${isAllOrNothing ? sql`${isNew} ORDER BY place` : sql`true ORDER BY place ${onConflict}`}
    RETURNING sequence, id, name`;
}

/** Gives the `id` and `name` of each job that has one of these keys and can be taken back. */
export function findRevocable(rows: readonly Named[]): Sql {
  return sql`SELECT id, name FROM ${JOBS} WHERE sequence ${withNames(rows)} AND ${IS_REVOCABLE}`;
}

/** Fails the transaction, as a key that another process has just taken does, if `findRevocable` would find a job. */
export function guardRemoved(rows: readonly Named[]): Sql {
  const columns = sql`id, name, priority, state, due, size, body`;
  // Two copies clash with each other, even if the job itself is removed meanwhile.
  return sql`INSERT INTO ${JOBS} (${columns})
    SELECT ${columns} FROM ${JOBS}, (SELECT 1 UNION ALL SELECT 2) AS twice WHERE sequence ${withNames(rows)} AND ${IS_REVOCABLE}`;
}

/** Gives a `StoredRow` for each job that has one of these keys. */
export function findNamed(rows: readonly Named[]): Sql {
  return sql`SELECT sequence, id, name FROM ${JOBS} WHERE sequence ${withNames(rows)}`;
}
