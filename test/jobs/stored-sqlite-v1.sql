BEGIN TRANSACTION;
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
    body text NOT NULL);
INSERT INTO "pigeonhole_jobs" VALUES(1,'"text"','"sent"',NULL,0,'done',1797855265926,1797855265945,NULL,0,0,0,0,0,38,'{"value":{"$tag":"object","value":[["at",{"$tag":"date","value":0}],["sum",{"$tag":"bigint","value":"5"}],["tags",{"$tag":"set","value":["a\u0000"]}],["by",{"$tag":"map","value":[[1,{"$tag":"buffer","value":"aGk="}]]}],["list",[{"$tag":"undefined","value":null},{"$tag":"number","value":"NaN"}]],["$tag",1]]}}','{"id":"text","payload":1,"key":"sent"}');
INSERT INTO "pigeonhole_jobs" VALUES(2,'"step"',NULL,'"g"',0,'dead',1797855265928,1797855265948,2534399097537906,0,1,0,0,0,44,'{"error":{"code":"INTERNAL","message":"Internal error"},"thrown":"No paper","attempts":1}','{"id":"step","payload":"doomed","group":"g"}');
INSERT INTO "pigeonhole_jobs" VALUES(3,'"step"',NULL,'"g"',0,'later',1797855265953,1797858749423,NULL,0,1,0,0,0,45,'{"error":{"code":"INTERNAL","message":"Internal error"},"thrown":"No paper"}','{"id":"step","payload":"failing","group":"g"}');
INSERT INTO "pigeonhole_jobs" VALUES(4,'"step"',NULL,'"g"',0,'queued',1797855265954,NULL,NULL,0,0,0,0,0,44,NULL,'{"id":"step","payload":"behind","group":"g"}');
INSERT INTO "pigeonhole_jobs" VALUES(5,'"held"',NULL,NULL,0,'running',1797855265955,1797855267298,4226205792136577,0,0,0,0,0,13,NULL,'{"id":"held"}');
INSERT INTO "pigeonhole_jobs" VALUES(6,'"7"','"kkkkkkkkkkkkkkkkkkkk…327d129208f06d01079757bf0c974b978601b907b242b08055099affc824f705" ',NULL,-1,'ready',1797855265958,NULL,NULL,0,0,0,0,0,648,NULL,'{"id":7,"payload":{"$tag":"object","value":[["at",{"$tag":"date","value":0}],["sum",{"$tag":"bigint","value":"5"}],["tags",{"$tag":"set","value":["a\u0000"]}],["by",{"$tag":"map","value":[[1,{"$tag":"buffer","value":"aGk="}]]}],["list",[{"$tag":"undefined","value":null},{"$tag":"number","value":"NaN"}]],["$tag",1]]},"meta":{"lang":"en"},"key":"kkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkk"}');
INSERT INTO "pigeonhole_jobs" VALUES(7,'"7"',NULL,NULL,0,'later',1797941665960,1797941665960,NULL,0,0,0,0,0,25,NULL,'{"id":7,"payload":"late"}');
CREATE TABLE pigeonhole_nudges (job bigint NOT NULL, lane text NOT NULL, due bigint NOT NULL);
CREATE TABLE pigeonhole_schedules (id text PRIMARY KEY, rule text NOT NULL, next bigint NOT NULL, heard bigint NOT NULL);
INSERT INTO "pigeonhole_schedules" VALUES('"report"','["0 3 1 1 *","Europe/Berlin"]',1767232800000,1797855265963);
CREATE TABLE pigeonhole_starts (id text, moment bigint, jobs bigint NOT NULL, PRIMARY KEY (id, moment));
INSERT INTO "pigeonhole_starts" VALUES('"text"',1797855266400,1);
CREATE TABLE pigeonhole_versions (version integer PRIMARY KEY);
INSERT INTO "pigeonhole_versions" VALUES(1);
CREATE TABLE pigeonhole_workers (worker bigint PRIMARY KEY, ids text NOT NULL, wake bigint NOT NULL);
INSERT INTO "pigeonhole_workers" VALUES(162719899096950,'["\"text\"","\"report\"","\"step\"","\"held\""]',1797855295961);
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
INSERT INTO "sqlite_sequence" VALUES('pigeonhole_jobs',7);
COMMIT;
