BEGIN TRANSACTION;
CREATE TABLE pigeonhole_guards (lost bigint CONSTRAINT pigeonhole_hold_is_lost CHECK (lost IS NULL));
CREATE TABLE pigeonhole_jobs (
    sequence INTEGER PRIMARY KEY AUTOINCREMENT,
    id text NOT NULL,
    name text,
    lane text,
    priority bigint NOT NULL DEFAULT 0,
    state text NOT NULL,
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
    body text NOT NULL, keyed integer NOT NULL DEFAULT 0);
INSERT INTO "pigeonhole_jobs" VALUES(1,'"timer"','"oak"',NULL,0,'later',1798147621832,1798147621832,NULL,0,0,0,0,0,50,NULL,'{"id":"timer","payload":{"key":"oak"},"key":"oak"}',0);
INSERT INTO "pigeonhole_jobs" VALUES(2,'"hold"',NULL,NULL,0,'running',1798147561847,1798147591860,1279907749924801,0,0,0,0,0,33,NULL,'{"id":"hold","payload":{"key":7}}',1);
CREATE TABLE pigeonhole_leases (
    name text NOT NULL,
    key text NOT NULL,
    holder bigint NOT NULL,
    wake bigint NOT NULL,
    heir bigint,
    asked bigint,
    PRIMARY KEY (name, key));
INSERT INTO "pigeonhole_leases" VALUES('"table"','"7"',1333082096441124,1798147569865,NULL,NULL);
CREATE TABLE pigeonhole_nudges (job bigint NOT NULL, lane text NOT NULL, due bigint NOT NULL);
CREATE TABLE pigeonhole_schedules (id text PRIMARY KEY, rule text NOT NULL, next bigint NOT NULL, heard bigint NOT NULL);
CREATE TABLE pigeonhole_starts (id text, moment bigint, jobs bigint NOT NULL, PRIMARY KEY (id, moment));
CREATE TABLE pigeonhole_states (
    name text NOT NULL,
    key text NOT NULL,
    saved bigint NOT NULL,
    fields text NOT NULL,
    PRIMARY KEY (name, key));
INSERT INTO "pigeonhole_states" VALUES('"table"','"oak"',1798147561831,'{"value":{"$tag":"object","value":[["at",{"$tag":"date","value":0}],["sum",{"$tag":"bigint","value":"5"}],["tags",{"$tag":"set","value":["a\u0000"]}],["by",{"$tag":"map","value":[[1,{"$tag":"buffer","value":"aGk="}]]}],["list",[{"$tag":"undefined","value":null},{"$tag":"number","value":"NaN"}]],["$tag",1]]},"dropped":"kept"}');
INSERT INTO "pigeonhole_states" VALUES('"table"','"7"',1798147561836,'{"value":{"$tag":"undefined","value":null},"dropped":"kept"}');
INSERT INTO "pigeonhole_states" VALUES('"table"','"kkkkkkkkkkkkkkkkkkkk…327d129208f06d01079757bf0c974b978601b907b242b08055099affc824f705" ',1798147561842,'{"value":"long","dropped":"kept"}');
CREATE TABLE pigeonhole_versions (version integer PRIMARY KEY);
INSERT INTO "pigeonhole_versions" VALUES(1);
INSERT INTO "pigeonhole_versions" VALUES(2);
CREATE TABLE pigeonhole_workers (worker bigint PRIMARY KEY, ids text NOT NULL, wake bigint NOT NULL);
INSERT INTO "pigeonhole_workers" VALUES(279251992873174,'["\"set\"","\"hold\""]',1798147591854);
CREATE INDEX pigeonhole_jobs_ready ON pigeonhole_jobs (id, priority, sequence) WHERE state = 'ready';
CREATE INDEX pigeonhole_jobs_wake ON pigeonhole_jobs (state, wake, sequence) WHERE wake IS NOT NULL;
CREATE INDEX pigeonhole_jobs_queued ON pigeonhole_jobs (lane, due, sequence) WHERE state = 'queued';
CREATE INDEX pigeonhole_jobs_replaced ON pigeonhole_jobs (state) WHERE replaced = 1 AND state IN ('ready', 'later');
CREATE UNIQUE INDEX pigeonhole_jobs_name ON pigeonhole_jobs (id, name) WHERE name IS NOT NULL;
CREATE UNIQUE INDEX pigeonhole_jobs_turn ON pigeonhole_jobs (lane) WHERE lane IS NOT NULL AND state IN ('ready', 'running', 'later');
CREATE INDEX pigeonhole_nudges_due ON pigeonhole_nudges (due, job);
CREATE TRIGGER pigeonhole_on_queued AFTER INSERT ON pigeonhole_jobs FOR EACH ROW WHEN (NEW.state = 'queued' AND NEW.sequence = (SELECT sequence FROM pigeonhole_jobs WHERE state = 'queued' AND lane = NEW.lane ORDER BY due, sequence LIMIT 1)) BEGIN INSERT INTO pigeonhole_nudges (job, lane, due) VALUES (NEW.sequence, NEW.lane, NEW.due); END;
CREATE TRIGGER pigeonhole_on_moved AFTER UPDATE OF state ON pigeonhole_jobs FOR EACH ROW WHEN (NEW.lane IS NOT NULL AND NEW.state <> OLD.state AND NEW.state IN ('queued', 'done', 'dead')) BEGIN INSERT INTO pigeonhole_nudges (job, lane, due) VALUES (NEW.sequence, NEW.lane, CASE WHEN NEW.state = 'queued' THEN NEW.due ELSE 0 END); END;
CREATE TRIGGER pigeonhole_on_removed AFTER DELETE ON pigeonhole_jobs FOR EACH ROW WHEN (OLD.lane IS NOT NULL AND OLD.state NOT IN ('done', 'dead')) BEGIN DELETE FROM pigeonhole_nudges WHERE due = OLD.due AND job = OLD.sequence; INSERT INTO pigeonhole_nudges (job, lane, due) VALUES (OLD.sequence, OLD.lane, 0); END;
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('pigeonhole_jobs',2);
COMMIT;
