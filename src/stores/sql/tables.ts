import { sql, table } from './statement';

// docs/stores.md describes each table and column.

export const JOBS = table('jobs');
export const NUDGES = table('nudges');
export const STARTS = table('starts');
export const SCHEDULES = table('schedules');
export const WORKERS = table('workers');
export const VERSIONS = table('versions');

/** The states of the one job of a group whose turn it is. SQLite uses an index only if this is spelt as there. */
export const HAS_TURN = sql`state IN ('ready', 'running', 'later')`;

export const IS_WAITING = sql`state IN ('ready', 'later', 'queued')`;

/** Lets the index of `wake` serve. */
export const IS_RUNNING = sql`state = 'running' AND wake IS NOT NULL`;
export const IS_DEAD = sql`state = 'dead' AND wake IS NOT NULL`;
