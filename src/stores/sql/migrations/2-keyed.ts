import { either, sql, type Sql } from '../statement';
import { GUARDS, JOBS, LEASES, STATES } from '../tables';

const TOKEN = either({ sqlite: sql`text`, postgres: sql`text COLLATE "C"` });

/** Each message writes a lease and deletes it, and the table is nearly empty. */
const VACUUMED_OFTEN = either({
  sqlite: sql``,
  postgres: sql`WITH (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 1000, vacuum_index_cleanup = true, vacuum_truncate = false)`,
});

export const KEYED_MIGRATION: readonly Sql[] = [
  sql`CREATE TABLE ${STATES} (
    name ${TOKEN} NOT NULL,
    key ${TOKEN} NOT NULL,
    saved bigint NOT NULL,
    fields text NOT NULL,
    PRIMARY KEY (name, key))`,
  sql`CREATE TABLE ${LEASES} (
    name ${TOKEN} NOT NULL,
    key ${TOKEN} NOT NULL,
    holder bigint NOT NULL,
    wake bigint NOT NULL,
    heir bigint,
    asked bigint,
    PRIMARY KEY (name, key)) ${VACUUMED_OFTEN}`,
  sql`CREATE TABLE ${GUARDS} (lost bigint CONSTRAINT pigeonhole_hold_is_lost CHECK (lost IS NULL))`,
  sql`ALTER TABLE ${JOBS} ADD COLUMN keyed integer NOT NULL DEFAULT 0`,
];
