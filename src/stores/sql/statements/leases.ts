import { among, given, LOCKED, NOW, ROW, SKIP_LOCKED, sql, type Sql } from '../statement';
import { GUARDS, LEASES, STATES } from '../tables';

/** A process that dies frees its keys after so long. */
export const LEASE_MILLISECONDS = 8000;

export const RENEW_MILLISECONDS = 1000;

/** How long a key is kept for the process that it has been handed to, which may have died. */
const HANDOVER_MILLISECONDS = 1000;

/** A key, as tokens, and the number under which this process has it or asks for it. A stale writer fails on that. */
export interface KeyHold {
  readonly name: string;
  readonly key: string;
  readonly taker: number;
}

export const KEY_HOLD = { name: 'text', key: 'text', taker: 'bigint' } as const;

export function holdsOf(holds: readonly KeyHold[]): Sql {
  return given(
    holds.map(({ name, key, taker }) => ({ name, key, taker })),
    KEY_HOLD,
  );
}

/** A column of the lease on a given key. As a subquery it goes by the index, whatever the planner believes. */
function ofLease(column: Sql, condition: Sql, lock = sql``): Sql {
  return sql`(SELECT ${column} FROM ${LEASES} AS lease WHERE lease.name = given.name AND lease.key = given.key AND ${condition} ${lock})`;
}

const IS_OURS = sql`holder = taker`;

export const IS_HELD = sql`${ofLease(sql`1`, IS_OURS)} IS NOT NULL`;

/** Takes each key that has no lease. All processes insert in one order, so that none deadlocks. */
export function takeFree(holds: readonly KeyHold[]): Sql {
  return sql`INSERT INTO ${LEASES} (name, key, holder, wake)
    SELECT name, key, taker, ${NOW} + ${LEASE_MILLISECONDS} FROM ${holdsOf(holds)}
    WHERE ${ofLease(sql`1`, sql`true`)} IS NULL ORDER BY name, key
    ON CONFLICT DO NOTHING`;
}

export interface Bid extends KeyHold {
  /** Milliseconds since it first asked. */
  readonly waited: number;
}

/** Takes each key whose lease has run out or was handed to it. Of any other, the taker that has waited longest is the heir. */
export function bidFor(bids: readonly Bid[]): Sql {
  const isFree = sql`(holder = taker OR wake <= ${NOW})`;
  const isEldest = sql`(heir IS NULL OR heir <> taker AND asked > ${NOW} - waited)`;
  return sql`UPDATE ${LEASES} AS held SET
      holder = CASE WHEN ${isFree} THEN taker ELSE holder END,
      wake = CASE WHEN ${isFree} THEN ${NOW} + ${LEASE_MILLISECONDS} ELSE wake END,
      heir = CASE WHEN ${isFree} THEN nullif(heir, taker) ELSE taker END,
      asked = CASE WHEN ${isFree} THEN asked ELSE ${NOW} - waited END
    FROM ${given(bids, { ...KEY_HOLD, waited: 'bigint' })}
    WHERE held.${ROW} = ${ofLease(ROW, sql`(${isFree} OR ${isEldest})`, SKIP_LOCKED)}`;
}

export interface TakenRow {
  readonly taker: number;
  readonly fields: string | null;
}

/** Gives a `TakenRow` for each key that is held under a whole lease, and not just handed over. */
export function readTaken(holds: readonly KeyHold[]): Sql {
  const isTaken = sql`${IS_OURS} AND wake > ${NOW} + ${2 * HANDOVER_MILLISECONDS}`;
  return sql`SELECT taker, (SELECT fields FROM ${STATES} AS state WHERE state.name = given.name AND state.key = given.key) AS fields
    FROM ${holdsOf(holds)} WHERE ${ofLease(sql`1`, isTaken)} IS NOT NULL`;
}

export function renewKeys(holds: readonly KeyHold[]): Sql {
  return sql`UPDATE ${LEASES} SET wake = ${NOW} + ${LEASE_MILLISECONDS}
    WHERE ${ROW} ${among(sql`SELECT ${ofLease(ROW, IS_OURS, SKIP_LOCKED)} FROM ${holdsOf(holds)}`)}`;
}

/** For takers that no longer want their keys. */
export function withdrawBids(holds: readonly KeyHold[]): Sql {
  return sql`UPDATE ${LEASES} SET heir = NULL
    WHERE ${ROW} ${among(sql`SELECT ${ofLease(ROW, sql`heir = taker`, SKIP_LOCKED)} FROM ${holdsOf(holds)}`)}`;
}

export interface HeldRow {
  readonly taker: number;
  /** `null` if the key is lost, and 0 if no other process waits for it. */
  readonly heir: number | null;
}

/** Gives a `HeldRow` for each key, and locks the leases that are still held. What follows in its transaction can rely on them. */
export function lockHeld(holds: readonly KeyHold[]): Sql {
  return sql`SELECT taker, ${ofLease(sql`coalesce(heir, 0)`, IS_OURS, LOCKED)} AS heir FROM ${holdsOf(holds)}`;
}

/** Fails the transaction if one of these keys is lost. */
export function guardKeys(holds: readonly KeyHold[]): Sql {
  return sql`INSERT INTO ${GUARDS} SELECT taker FROM ${holdsOf(holds)} WHERE NOT (${IS_HELD})`;
}

/** Frees those of these keys that no other process waits for. */
export function freeKeys(holds: readonly KeyHold[]): Sql {
  return sql`DELETE FROM ${LEASES}
    WHERE ${ROW} ${among(sql`SELECT ${ofLease(ROW, sql`${IS_OURS} AND heir IS NULL`)} FROM ${holdsOf(holds)}`)}`;
}

/** Hands each of these keys to its heir, if it has one. */
export function handOver(holds: readonly KeyHold[]): Sql {
  return sql`UPDATE ${LEASES} SET holder = heir, heir = NULL, wake = ${NOW} + ${HANDOVER_MILLISECONDS}
    WHERE ${ROW} ${among(sql`SELECT ${ofLease(ROW, sql`${IS_OURS} AND heir IS NOT NULL`)} FROM ${holdsOf(holds)}`)}`;
}

/** Removes what dead processes have left of keys that nobody has wanted since. */
export const SWEEP_LEASES = sql`DELETE FROM ${LEASES} WHERE ${ROW} ${among(
  sql`SELECT ${ROW} FROM ${LEASES} WHERE wake < ${NOW} - ${3_600_000} ${SKIP_LOCKED}`,
)}`;
