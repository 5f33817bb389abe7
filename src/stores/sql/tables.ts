import { sql, table } from './statement';

// docs/stores.md describes each table and column.

export const JOBS = table('jobs');
export const NUDGES = table('nudges');
export const STARTS = table('starts');
export const SCHEDULES = table('schedules');
export const WORKERS = table('workers');
export const STATES = table('states');
export const LEASES = table('leases');
export const GUARDS = table('guards');
export const VERSIONS = table('versions');

/** The states of the one job of a group whose turn it is. SQLite uses an index only if this is spelt as there. */
export const HAS_TURN = sql`state IN ('ready', 'running', 'later')`;

export const IS_WAITING = sql`state IN ('ready', 'later', 'queued')`;

/** A keyed job counts for nothing until its commit, so it can be taken back even from a worker. */
export const IS_REVOCABLE = sql`(${IS_WAITING} OR state = 'running' AND keyed = 1)`;

/** Lets the index of `wake` serve. */
export const IS_RUNNING = sql`state = 'running' AND wake IS NOT NULL`;
export const IS_DEAD = sql`state = 'dead' AND wake IS NOT NULL`;
