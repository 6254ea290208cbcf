-- Names such as "customer" and "session" may be taken by another program's tables in this schema.
CREATE TABLE "customer_account" (
    "id" TEXT NOT NULL,
    "label" TEXT,
    "private_targets" BOOLEAN NOT NULL DEFAULT false,
    "created_at" TIMESTAMPTZ(3) NOT NULL DEFAULT CURRENT_TIMESTAMP,

    CONSTRAINT "customer_account_pkey" PRIMARY KEY ("id")
);

ALTER TABLE "gateway" ADD COLUMN "customer_id" TEXT REFERENCES "customer_account" ON DELETE RESTRICT ON UPDATE CASCADE;
CREATE INDEX "gateway_customer_id_id_idx" ON "gateway"("customer_id", "id");

ALTER TABLE "device" ADD COLUMN "customer_id" TEXT REFERENCES "customer_account" ON DELETE RESTRICT ON UPDATE CASCADE,
    ADD COLUMN "names_customer" BOOLEAN NOT NULL DEFAULT false,
    ADD COLUMN "gateway_tags" TEXT[] DEFAULT ARRAY[]::TEXT[];
UPDATE device d SET gateway_tags = g.tags FROM gateway g WHERE g.id = d.gateway_id AND g.tags <> '{}';
CREATE INDEX "device_customer_id_id_idx" ON "device"("customer_id", "id");
CREATE INDEX "device_names_customer_idx" ON "device"("gateway_id") WHERE "names_customer";
CREATE INDEX "deleted_names_customer_idx" ON "deleted"(split_part("id", '.', 1)) WHERE "kept" ? 'customer';

ALTER TABLE "alarm_rule" ADD COLUMN "customer_id" TEXT REFERENCES "customer_account" ON DELETE RESTRICT ON UPDATE CASCADE;
ALTER TABLE "alarm_target" ADD COLUMN "customer_id" TEXT REFERENCES "customer_account" ON DELETE RESTRICT ON UPDATE CASCADE;
ALTER TABLE "alarm" ADD COLUMN "only_for" TEXT;
ALTER TABLE "calculation" ADD COLUMN "customer_id" TEXT REFERENCES "customer_account" ON DELETE SET NULL ON UPDATE CASCADE,
    ADD COLUMN "parted" BOOLEAN NOT NULL DEFAULT false;
ALTER TABLE "sql_reader" ADD COLUMN "customer_id" TEXT;
ALTER TABLE "api_key" ADD COLUMN "customer_id" TEXT REFERENCES "customer_account" ON DELETE CASCADE ON UPDATE CASCADE,
    ADD COLUMN "expires_at" TIMESTAMPTZ(3);

CREATE TABLE "console_user" (
    "id" UUID NOT NULL,
    "email" TEXT NOT NULL,
    "role" TEXT NOT NULL,
    "customer_id" TEXT REFERENCES "customer_account" ON DELETE CASCADE ON UPDATE CASCADE,
    "password_hash" TEXT,
    "password_at" TIMESTAMPTZ(3),
    "totp_secret" TEXT,
    "totp_step" INTEGER,
    "identity" TEXT,
    "signed_in_at" TIMESTAMPTZ(3),
    "created_at" TIMESTAMPTZ(3) NOT NULL DEFAULT CURRENT_TIMESTAMP,

    CONSTRAINT "console_user_pkey" PRIMARY KEY ("id")
);
CREATE UNIQUE INDEX "console_user_email_key" ON "console_user"("email");
CREATE UNIQUE INDEX "console_user_identity_key" ON "console_user"("identity");

CREATE TABLE "user_link" (
    "user_id" UUID NOT NULL REFERENCES "console_user" ON DELETE CASCADE ON UPDATE CASCADE,
    "hash" TEXT NOT NULL,
    "expires_at" TIMESTAMPTZ(3) NOT NULL,

    CONSTRAINT "user_link_pkey" PRIMARY KEY ("user_id")
);
CREATE UNIQUE INDEX "user_link_hash_key" ON "user_link"("hash");

CREATE TABLE "console_session" (
    "id" UUID NOT NULL,
    "user_id" UUID NOT NULL REFERENCES "console_user" ON DELETE CASCADE ON UPDATE CASCADE,
    "hash" TEXT NOT NULL,
    "address" TEXT NOT NULL,
    "browser" TEXT,
    "created_at" TIMESTAMPTZ(3) NOT NULL,
    "used_at" TIMESTAMPTZ(3) NOT NULL,
    "expires_at" TIMESTAMPTZ(3) NOT NULL,

    CONSTRAINT "console_session_pkey" PRIMARY KEY ("id")
);
CREATE UNIQUE INDEX "console_session_hash_key" ON "console_session"("hash");
CREATE INDEX "console_session_user_id_idx" ON "console_session"("user_id");

CREATE TABLE "audit_entry" (
    "id" BIGSERIAL NOT NULL,
    "time" TIMESTAMPTZ(3) NOT NULL DEFAULT CURRENT_TIMESTAMP,
    "actor_kind" TEXT NOT NULL,
    "actor_id" TEXT NOT NULL,
    "actor_name" TEXT NOT NULL,
    "by_operator" BOOLEAN NOT NULL,
    "address" TEXT,
    "action" TEXT NOT NULL,
    "subject" TEXT NOT NULL,
    "device_ids" TEXT[],
    "customer_id" TEXT,
    "before" JSONB,
    "after" JSONB,

    CONSTRAINT "audit_entry_pkey" PRIMARY KEY ("id")
);
CREATE INDEX "audit_entry_subject_id_idx" ON "audit_entry"("subject", "id");
CREATE INDEX "audit_entry_device_ids_idx" ON "audit_entry" USING GIN ("device_ids");
CREATE INDEX "audit_entry_customer_id_id_idx" ON "audit_entry"("customer_id", "id");
CREATE INDEX "audit_entry_action_time_idx" ON "audit_entry"("action", "time");

-- Any role can listen and notify on a channel whose name it knows, so this one's is secret.
CREATE TABLE "event_channel" (
    "name" TEXT NOT NULL,

    CONSTRAINT "event_channel_pkey" PRIMARY KEY ("name")
);
INSERT INTO event_channel VALUES ('wireloom_' || replace(gen_random_uuid()::text, '-', ''));

-- A session's user never changes. Called immutable, this is decided while a query is planned, and one of the two branches
-- of each view below is left out. So a reader's own conditions, whose errors could quote a row, never meet another's.
CREATE FUNCTION partitions.is_scoped_reader() RETURNS boolean LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN starts_with(session_user, 'wireloom_scoped_');
GRANT EXECUTE ON FUNCTION partitions.is_scoped_reader TO PUBLIC;

CREATE VIEW partitions.reader_customer AS
SELECT customer_id FROM sql_reader WHERE 'wireloom_scoped_' || name = session_user;

-- For each source, `visible_*` has all its rows, or for a customer's reader those that meet the condition. Each is of
-- one table, since Postgres plans a branch that has a join without its statistics.
DO $$
DECLARE
  own text := '(SELECT customer_id FROM partitions.reader_customer)';
  devices text := format('(SELECT id FROM device WHERE customer_id = %s)', own);
  source record;
BEGIN
  FOR source IN SELECT * FROM (VALUES
    ('series', 'id, device_id, metric, head_id, has_numbers', 'series', 'device_id IN ' || devices),
    ('devices', 'id, gateway_id, label, tags, driver, units, customer_id', 'device', 'customer_id = ' || own),
    ('gateways', 'id, last_seen, version, clock_skew_ms, spool, customer_id', 'gateway', 'customer_id = ' || own),
    ('errors', 'time, device_id, code, name, description', 'error_event', 'device_id IN ' || devices),
    ('commands', 'created_at, id, device_id, name, params, status, result, error, requested_by', 'command',
      'device_id IN ' || devices),
    ('alarms', 'started_at, ended_at, id, rule_id, kind, device_id, gateway_id, condition, severity, end_reason, worst, count,
        raised_at, acknowledged_at, acknowledged_by', 'alarm',
      format('coalesce(only_for = %1$s, true) AND (device_id IN %2$s OR device_id IS NULL AND (
        gateway_id IN (SELECT id FROM gateway WHERE customer_id = %1$s)
        OR only_for = %1$s AND gateway_id IN (SELECT gateway_id FROM device WHERE customer_id = %1$s)))', own, devices)),
    ('notifications', 'created_at, id, alarm_id, target_id, event, status, attempts, error, finished_at', 'alarm_notification n',
      format('alarm_id IN (SELECT id FROM partitions.scoped_alarms)
        AND EXISTS (SELECT FROM alarm_target t WHERE t.id = target_id AND customer_id = %s AND t.created_at <= n.created_at)', own))
  ) s (name, columns, relation, condition) LOOP
    EXECUTE format('CREATE VIEW partitions.scoped_%s WITH (security_barrier) AS SELECT %s FROM %s WHERE %s',
      source.name, source.columns, source.relation, source.condition);
    EXECUTE format('CREATE VIEW partitions.visible_%1$s AS SELECT %2$s FROM (
        SELECT false AS scoped, %2$s FROM %3$s UNION ALL SELECT true, * FROM partitions.scoped_%1$s) branches
      WHERE scoped = partitions.is_scoped_reader()', source.name, source.columns, source.relation);
  END LOOP;
END $$;

-- For a customer's reader, a column of the presence has a value only once it has been joined to a row of theirs.
CREATE OR REPLACE VIEW reporting.devices AS
SELECT d.id, gateway_id AS gateway, label, tags, driver,
  CASE WHEN NOT partitions.is_scoped_reader() OR p.id = d.id THEN online END AS online,
  CASE WHEN NOT partitions.is_scoped_reader() OR p.id = d.id THEN last_seen END AS last_seen, customer_id AS customer
FROM partitions.visible_devices d JOIN device_presence p ON p.id = d.id;

CREATE OR REPLACE VIEW reporting.gateways AS
SELECT g.id, CASE WHEN NOT partitions.is_scoped_reader() OR p.id = g.id THEN online END AS online,
  last_seen, version, clock_skew_ms, (spool ->> 'records')::int8 AS spool_records, customer_id AS customer
FROM partitions.visible_gateways g JOIN gateway_presence p ON p.id = g.id;

CREATE OR REPLACE VIEW reporting.errors AS SELECT time, device_id AS device, code, name, description FROM partitions.visible_errors;

CREATE OR REPLACE VIEW reporting.commands AS
SELECT created_at AS time, id, device_id AS device, name, params, status, result, error, requested_by FROM partitions.visible_commands;

CREATE OR REPLACE VIEW reporting.alarms AS
SELECT started_at AS time, ended_at, id, rule_id AS rule, kind, device_id AS device, gateway_id AS gateway,
  condition ->> 'metric' AS metric, severity, ended_at IS NULL AS active, end_reason,
  CASE jsonb_typeof(worst) WHEN 'number' THEN worst::float8 END AS worst, count, raised_at, acknowledged_at, acknowledged_by
FROM partitions.visible_alarms;

CREATE OR REPLACE VIEW reporting.notifications AS
SELECT created_at AS time, id, alarm_id AS alarm, target_id AS target, event, status, attempts, error, finished_at
FROM partitions.visible_notifications;

-- Series by series, so that a join on the device comes before the unpacking.
CREATE OR REPLACE VIEW reporting.readings AS
SELECT r.time, s.device_id AS device, s.metric, r.value, r.text FROM partitions.visible_series s, LATERAL (
  SELECT * FROM partitions.packed_readings(s.device_id, s.id)
  UNION ALL SELECT time, value, text FROM partitions.uncompacted(s.device_id, s.head_id, s.id, '-infinity', 'infinity')) r
WHERE NOT starts_with(s.metric, chr(1));

CREATE OR REPLACE VIEW reporting.readings_15m AS
SELECT time, s.device_id AS device, s.metric, count, min, max, avg, sum, first, last FROM partitions.visible_series s, LATERAL (
  SELECT time, sum(count)::int AS count, min(min), max(max), partitions.mean(sum(sum), sum(count)) AS avg, sum(sum),
    (min(first))[4] AS first, (max(last))[4] AS last
  FROM (SELECT * FROM partitions.packed_quarters(s.device_id, s.id)
    UNION ALL SELECT date_bin('15 min', time, '2000-01-01Z'), 1, value, value, value, place, place
    FROM partitions.uncompacted(s.device_id, s.head_id, s.id, '-infinity', 'infinity') WHERE value IS NOT NULL) part GROUP BY time) q
WHERE s.has_numbers;

-- The same two for a range, of which they unpack only what it touches.
CREATE OR REPLACE FUNCTION partitions.readings_of(since timestamptz, until timestamptz, only_device text, only_metric text)
RETURNS SETOF reporting.readings LANGUAGE sql STABLE SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET jit = off BEGIN ATOMIC
  SELECT r.time, s.device_id, s.metric, r.value, r.text FROM (
    SELECT * FROM partitions.visible_series WHERE device_id = only_device UNION ALL SELECT * FROM partitions.visible_series WHERE only_device IS NULL) s, LATERAL (
    SELECT * FROM partitions.readings_in(s.device_id, s.id, since, partitions.month_end(until), until, '0', '100 years')
    UNION ALL SELECT time, value, text FROM partitions.uncompacted(s.device_id, s.head_id, s.id, since, until)) r
  WHERE r.time >= since AND r.time < until AND NOT starts_with(s.metric, chr(1)) AND (only_metric IS NULL OR s.metric = only_metric);
END;

CREATE OR REPLACE FUNCTION partitions.quarters_of(since timestamptz, until timestamptz, only_device text, only_metric text)
RETURNS SETOF reporting.readings_15m LANGUAGE sql STABLE SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET jit = off BEGIN ATOMIC
  SELECT time, s.device_id, s.metric, count, min, max, avg, sum, first, last FROM (
    SELECT * FROM partitions.visible_series WHERE device_id = only_device UNION ALL SELECT * FROM partitions.visible_series WHERE only_device IS NULL) s, LATERAL (
    SELECT time, sum(count)::int AS count, min(min), max(max), partitions.mean(sum(sum), sum(count)) AS avg, sum(sum),
      (min(first))[4] AS first, (max(last))[4] AS last
    FROM (SELECT * FROM partitions.quarters_in(
        s.device_id, s.id, since, partitions.month_end(until), until + interval '15 min', '0', '100 years')
      UNION ALL SELECT date_bin('15 min', time, '2000-01-01Z'), 1, value, value, value, place, place
      FROM partitions.uncompacted(s.device_id, s.head_id, s.id, since, until + interval '15 min') WHERE value IS NOT NULL) part
    WHERE time >= since AND time < until GROUP BY time) q
  WHERE s.has_numbers AND (only_metric IS NULL OR s.metric = only_metric);
END;

CREATE OR REPLACE VIEW reporting.latest AS
SELECT l.time, d.id AS device, l.metric, l.value, l.text, d.units ->> l.metric AS unit
FROM partitions.visible_devices d, partitions.latest_of(d.id) l;
