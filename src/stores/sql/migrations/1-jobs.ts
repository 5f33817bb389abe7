import { either, sql, Sql, table } from '../statement';
import { JOBS, NUDGES, SCHEDULES, STARTS, WORKERS } from '../tables';

const SERIAL = either({
  sqlite: sql`INTEGER PRIMARY KEY AUTOINCREMENT`,
  postgres: sql`bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY`,
});

const TOKEN = either({ sqlite: sql`text`, postgres: sql`text COLLATE "C"` });

/** Postgres keeps an index or a trigger with its table. SQLite has one space for all names. */
function named(name: string): Sql {
  return either({ sqlite: table(name), postgres: new Sql(() => name) });
}

function trigger(name: string, event: Sql, condition: Sql, body: Sql): Sql {
  const heading = sql`CREATE TRIGGER ${named(name)} AFTER ${event} ON ${JOBS} FOR EACH ROW WHEN (${condition})`;
  return either({
    sqlite: sql`${heading} BEGIN ${body}; END`,
    postgres: sql`CREATE FUNCTION ${table(name)}() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN ${body}; RETURN NULL; END $$;
        ${heading} EXECUTE FUNCTION ${table(name)}()`,
  });
}

/** The jobs that are done would otherwise put off the cleaning of the indexes that each turn reads. */
const VACUUMED_OFTEN = either({
  sqlite: sql``,
  postgres: sql`WITH (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 20000, vacuum_index_cleanup = true)`,
});

/**
 * A nudge has a worker look for a group's next job. A new job needs none if another is ahead of it in line,
 * whose end will leave one. On Postgres that may be before the new job commits, so there each job leaves its own.
 */
const MAY_BE_FIRST = either({
  sqlite: sql` AND NEW.sequence = (SELECT sequence FROM ${JOBS} WHERE state = 'queued' AND lane = NEW.lane ORDER BY due, sequence LIMIT 1)`,
  postgres: sql``,
});

function nudge(row: Sql, due: Sql): Sql {
  return sql`INSERT INTO ${NUDGES} (job, lane, due) VALUES (${row}.sequence, ${row}.lane, ${due})`;
}

export const JOBS_MIGRATION: readonly Sql[] = [
  sql`CREATE TABLE ${JOBS} (
    sequence ${SERIAL},
    id ${TOKEN} NOT NULL,
    name ${TOKEN},
    lane ${TOKEN},
    priority bigint NOT NULL DEFAULT 0,
    state ${TOKEN} NOT NULL,
    due bigint NOT NULL,
    wake bigint,
    claim bigint,
    replaced integer NOT NULL DEFAULT 0,
    failed integer NOT NULL DEFAULT 0,
    crashed integer NOT NULL DEFAULT 0,
    lost integer NOT NULL DEFAULT 0,
    cleared integer NOT NULL DEFAULT 0,
    size integer NOT NULL,
    outcome text,
    body text NOT NULL) ${VACUUMED_OFTEN}`,
  sql`CREATE INDEX ${named('jobs_ready')} ON ${JOBS} (id, priority, sequence) WHERE state = 'ready'`,
  sql`CREATE INDEX ${named('jobs_wake')} ON ${JOBS} (state, wake, sequence) WHERE wake IS NOT NULL`,
  sql`CREATE INDEX ${named('jobs_queued')} ON ${JOBS} (lane, due, sequence) WHERE state = 'queued'`,
  sql`CREATE INDEX ${named('jobs_replaced')} ON ${JOBS} (state) WHERE replaced = 1 AND state IN ('ready', 'later')`,
  sql`CREATE UNIQUE INDEX ${named('jobs_name')} ON ${JOBS} (id, name) WHERE name IS NOT NULL`,
  sql`CREATE UNIQUE INDEX ${named('jobs_turn')} ON ${JOBS} (lane) WHERE lane IS NOT NULL AND state IN ('ready', 'running', 'later')`,

  sql`CREATE TABLE ${NUDGES} (job bigint NOT NULL, lane ${TOKEN} NOT NULL, due bigint NOT NULL)`,
  sql`CREATE INDEX ${named('nudges_due')} ON ${NUDGES} (due, job)`,
  trigger(
    'on_queued',
    sql`INSERT`,
    sql`NEW.state = 'queued'${MAY_BE_FIRST}`,
    nudge(sql`NEW`, sql`NEW.due`),
  ),
  trigger(
    'on_moved',
    sql`UPDATE OF state`,
    sql`NEW.lane IS NOT NULL AND NEW.state <> OLD.state AND NEW.state IN ('queued', 'done', 'dead')`,
    nudge(sql`NEW`, sql`CASE WHEN NEW.state = 'queued' THEN NEW.due ELSE 0 END`),
  ),
  trigger(
    'on_removed',
    sql`DELETE`,
    sql`OLD.lane IS NOT NULL AND OLD.state NOT IN ('done', 'dead')`,
    sql`DELETE FROM ${NUDGES} WHERE due = OLD.due AND job = OLD.sequence; ${nudge(sql`OLD`, sql`0`)}`,
  ),

  sql`CREATE TABLE ${STARTS} (id ${TOKEN}, moment bigint, jobs bigint NOT NULL, PRIMARY KEY (id, moment))`,
  sql`CREATE TABLE ${SCHEDULES} (id ${TOKEN} PRIMARY KEY, rule text NOT NULL, next bigint NOT NULL, heard bigint NOT NULL)`,
  sql`CREATE TABLE ${WORKERS} (worker bigint PRIMARY KEY, ids text NOT NULL, wake bigint NOT NULL)`,
];
