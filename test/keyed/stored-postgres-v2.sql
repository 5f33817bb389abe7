SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;
CREATE SCHEMA pigeonhole;
CREATE FUNCTION pigeonhole.on_moved() RETURNS trigger
    LANGUAGE plpgsql
    AS $$ BEGIN INSERT INTO "pigeonhole".nudges (job, lane, due) VALUES (NEW.sequence, NEW.lane, CASE WHEN NEW.state = 'queued' THEN NEW.due ELSE 0 END); RETURN NULL; END $$;
CREATE FUNCTION pigeonhole.on_queued() RETURNS trigger
    LANGUAGE plpgsql
    AS $$ BEGIN INSERT INTO "pigeonhole".nudges (job, lane, due) VALUES (NEW.sequence, NEW.lane, NEW.due); RETURN NULL; END $$;
CREATE FUNCTION pigeonhole.on_removed() RETURNS trigger
    LANGUAGE plpgsql
    AS $$ BEGIN DELETE FROM "pigeonhole".nudges WHERE due = OLD.due AND job = OLD.sequence; INSERT INTO "pigeonhole".nudges (job, lane, due) VALUES (OLD.sequence, OLD.lane, 0); RETURN NULL; END $$;
SET default_tablespace = '';
SET default_table_access_method = heap;
CREATE TABLE pigeonhole.guards (
    lost bigint,
    CONSTRAINT pigeonhole_hold_is_lost CHECK ((lost IS NULL))
);
CREATE TABLE pigeonhole.jobs (
    sequence bigint NOT NULL,
    id text NOT NULL COLLATE pg_catalog."C",
    name text COLLATE pg_catalog."C",
    lane text COLLATE pg_catalog."C",
    priority bigint DEFAULT 0 NOT NULL,
    state text NOT NULL COLLATE pg_catalog."C",
    due bigint NOT NULL,
    wake bigint,
    claim bigint,
    replaced integer DEFAULT 0 NOT NULL,
    failed integer DEFAULT 0 NOT NULL,
    crashed integer DEFAULT 0 NOT NULL,
    lost integer DEFAULT 0 NOT NULL,
    cleared integer DEFAULT 0 NOT NULL,
    size integer NOT NULL,
    outcome text,
    body text NOT NULL,
    keyed integer DEFAULT 0 NOT NULL
)
WITH (autovacuum_vacuum_scale_factor='0', autovacuum_vacuum_threshold='20000', vacuum_index_cleanup='true');
ALTER TABLE pigeonhole.jobs ALTER COLUMN sequence ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME pigeonhole.jobs_sequence_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE pigeonhole.leases (
    name text NOT NULL COLLATE pg_catalog."C",
    key text NOT NULL COLLATE pg_catalog."C",
    holder bigint NOT NULL,
    wake bigint NOT NULL,
    heir bigint,
    asked bigint
)
WITH (autovacuum_vacuum_scale_factor='0', autovacuum_vacuum_threshold='1000', vacuum_index_cleanup='true', vacuum_truncate='false');
CREATE TABLE pigeonhole.nudges (
    job bigint NOT NULL,
    lane text NOT NULL COLLATE pg_catalog."C",
    due bigint NOT NULL
);
CREATE TABLE pigeonhole.schedules (
    id text NOT NULL COLLATE pg_catalog."C",
    rule text NOT NULL,
    next bigint NOT NULL,
    heard bigint NOT NULL
);
CREATE TABLE pigeonhole.starts (
    id text NOT NULL COLLATE pg_catalog."C",
    moment bigint NOT NULL,
    jobs bigint NOT NULL
);
CREATE TABLE pigeonhole.states (
    name text NOT NULL COLLATE pg_catalog."C",
    key text NOT NULL COLLATE pg_catalog."C",
    saved bigint NOT NULL,
    fields text NOT NULL
);
CREATE TABLE pigeonhole.versions (
    version integer NOT NULL
);
CREATE TABLE pigeonhole.workers (
    worker bigint NOT NULL,
    ids text NOT NULL,
    wake bigint NOT NULL
);
INSERT INTO pigeonhole.jobs OVERRIDING SYSTEM VALUE VALUES (1, '"timer"', '"oak"', NULL, 0, 'later', 1798147624326, 1798147624326, NULL, 0, 0, 0, 0, 0, 50, NULL, '{"id":"timer","payload":{"key":"oak"},"key":"oak"}', 0);
INSERT INTO pigeonhole.jobs OVERRIDING SYSTEM VALUE VALUES (2, '"hold"', NULL, NULL, 0, 'running', 1798147564348, 1798147594363, 2192308890115713, 0, 0, 0, 0, 0, 33, NULL, '{"id":"hold","payload":{"key":7}}', 1);
INSERT INTO pigeonhole.leases VALUES ('"table"', '"7"', 180193099542532, 1798147572369, NULL, NULL);
INSERT INTO pigeonhole.states VALUES ('"table"', '"oak"', 1798147564325, '{"value":{"$tag":"object","value":[["at",{"$tag":"date","value":0}],["sum",{"$tag":"bigint","value":"5"}],["tags",{"$tag":"set","value":["a\u0000"]}],["by",{"$tag":"map","value":[[1,{"$tag":"buffer","value":"aGk="}]]}],["list",[{"$tag":"undefined","value":null},{"$tag":"number","value":"NaN"}]],["$tag",1]]},"dropped":"kept"}');
INSERT INTO pigeonhole.states VALUES ('"table"', '"7"', 1798147564337, '{"value":{"$tag":"undefined","value":null},"dropped":"kept"}');
INSERT INTO pigeonhole.states VALUES ('"table"', '"kkkkkkkkkkkkkkkkkkkk…327d129208f06d01079757bf0c974b978601b907b242b08055099affc824f705" ', 1798147564345, '{"value":"long","dropped":"kept"}');
INSERT INTO pigeonhole.versions VALUES (1);
INSERT INTO pigeonhole.versions VALUES (2);
INSERT INTO pigeonhole.workers VALUES (277708614062591, '["\"set\"","\"hold\""]', 1798147594354);
SELECT pg_catalog.setval('pigeonhole.jobs_sequence_seq', 2, true);
ALTER TABLE ONLY pigeonhole.jobs
    ADD CONSTRAINT jobs_pkey PRIMARY KEY (sequence);
ALTER TABLE ONLY pigeonhole.leases
    ADD CONSTRAINT leases_pkey PRIMARY KEY (name, key);
ALTER TABLE ONLY pigeonhole.schedules
    ADD CONSTRAINT schedules_pkey PRIMARY KEY (id);
ALTER TABLE ONLY pigeonhole.starts
    ADD CONSTRAINT starts_pkey PRIMARY KEY (id, moment);
ALTER TABLE ONLY pigeonhole.states
    ADD CONSTRAINT states_pkey PRIMARY KEY (name, key);
ALTER TABLE ONLY pigeonhole.versions
    ADD CONSTRAINT versions_pkey PRIMARY KEY (version);
ALTER TABLE ONLY pigeonhole.workers
    ADD CONSTRAINT workers_pkey PRIMARY KEY (worker);
CREATE UNIQUE INDEX jobs_name ON pigeonhole.jobs USING btree (id, name) WHERE (name IS NOT NULL);
CREATE INDEX jobs_queued ON pigeonhole.jobs USING btree (lane, due, sequence) WHERE (state = 'queued'::text);
CREATE INDEX jobs_ready ON pigeonhole.jobs USING btree (id, priority, sequence) WHERE (state = 'ready'::text);
CREATE INDEX jobs_replaced ON pigeonhole.jobs USING btree (state) WHERE ((replaced = 1) AND (state = ANY (ARRAY['ready'::text, 'later'::text])));
CREATE UNIQUE INDEX jobs_turn ON pigeonhole.jobs USING btree (lane) WHERE ((lane IS NOT NULL) AND (state = ANY (ARRAY['ready'::text, 'running'::text, 'later'::text])));
CREATE INDEX jobs_wake ON pigeonhole.jobs USING btree (state, wake, sequence) WHERE (wake IS NOT NULL);
CREATE INDEX nudges_due ON pigeonhole.nudges USING btree (due, job);
CREATE TRIGGER on_moved AFTER UPDATE OF state ON pigeonhole.jobs FOR EACH ROW WHEN (((new.lane IS NOT NULL) AND (new.state <> old.state) AND (new.state = ANY (ARRAY['queued'::text, 'done'::text, 'dead'::text])))) EXECUTE FUNCTION pigeonhole.on_moved();
CREATE TRIGGER on_queued AFTER INSERT ON pigeonhole.jobs FOR EACH ROW WHEN ((new.state = 'queued'::text)) EXECUTE FUNCTION pigeonhole.on_queued();
CREATE TRIGGER on_removed AFTER DELETE ON pigeonhole.jobs FOR EACH ROW WHEN (((old.lane IS NOT NULL) AND (old.state <> ALL (ARRAY['done'::text, 'dead'::text])))) EXECUTE FUNCTION pigeonhole.on_removed();
