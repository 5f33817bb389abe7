import { among, given, NOW, ROW, sql, type Sql } from '../statement';
import { STATES } from '../tables';
import { holdsOf, IS_HELD, KEY_HOLD, type KeyHold } from './leases';

const STATES_A_PAGE = 1000;

export interface NewState extends KeyHold {
  readonly fields: string;
}

/** Passes over each whose key is lost. */
export function saveStates(states: readonly NewState[]): Sql {
  return sql`INSERT INTO ${STATES} (name, key, saved, fields)
    SELECT name, key, ${NOW}, fields FROM ${given(states, { ...KEY_HOLD, fields: 'text' })} WHERE ${IS_HELD}
    ON CONFLICT (name, key) DO UPDATE SET saved = excluded.saved, fields = excluded.fields`;
}

/** Passes over each whose key is lost. */
export function deleteStates(holds: readonly KeyHold[]): Sql {
  const place = sql`(SELECT ${ROW} FROM ${STATES} AS state WHERE state.name = given.name AND state.key = given.key)`;
  return sql`DELETE FROM ${STATES} WHERE ${ROW} ${among(sql`SELECT ${place} FROM ${holdsOf(holds)} WHERE ${IS_HELD}`)}`;
}

export const COUNT_STATES = sql`SELECT name, count(*) AS keys FROM ${STATES} GROUP BY name ORDER BY name`;

export interface SummaryRow {
  readonly key: string;
  readonly size: number;
  readonly saved: number;
}

/** Gives a page of `SummaryRow`, in the order of their tokens. */
export function statesAfter(name: string, key: string): Sql {
  return sql`SELECT key, length(fields) AS size, saved FROM ${STATES}
    WHERE name = ${name} AND key > ${key} ORDER BY key LIMIT ${STATES_A_PAGE}`;
}

export function findState(name: string, key: string): Sql {
  return sql`SELECT fields FROM ${STATES} WHERE name = ${name} AND key = ${key}`;
}
