CREATE TABLE "api_key" (
    "id" UUID NOT NULL,
    "name" TEXT NOT NULL,
    "role" TEXT NOT NULL,
    "hash" TEXT NOT NULL,
    "created_at" TIMESTAMPTZ(3) NOT NULL DEFAULT CURRENT_TIMESTAMP,
    "revoked_at" TIMESTAMPTZ(3),

    CONSTRAINT "api_key_pkey" PRIMARY KEY ("id")
);

CREATE TABLE "login" (
    "name" TEXT NOT NULL,
    "kind" TEXT NOT NULL,
    "hash" TEXT,

    CONSTRAINT "login_pkey" PRIMARY KEY ("name")
);

CREATE TABLE "gateway" (
    "id" TEXT NOT NULL,
    "created_at" TIMESTAMPTZ(3) NOT NULL DEFAULT CURRENT_TIMESTAMP,
    "connected" BOOLEAN NOT NULL DEFAULT false,
    "stream" TEXT,
    "last_seen" TIMESTAMPTZ(3),
    "version" TEXT,
    "clock_skew_ms" DOUBLE PRECISION,
    "spool" JSONB,
    "links" JSONB NOT NULL DEFAULT '[]',

    CONSTRAINT "gateway_pkey" PRIMARY KEY ("id")
);

CREATE TABLE "device" (
    "id" TEXT NOT NULL,
    "gateway_id" TEXT,
    "created_at" TIMESTAMPTZ(3) NOT NULL DEFAULT CURRENT_TIMESTAMP,
    "label" TEXT,
    "tags" TEXT[] DEFAULT ARRAY[]::TEXT[],
    "silence_limit" INTEGER NOT NULL DEFAULT 300,
    "driver" TEXT,
    "link" TEXT,
    "units" JSONB NOT NULL DEFAULT '{}',
    "offers" JSONB,
    "announced_at" TIMESTAMPTZ(3),
    "state" JSONB NOT NULL DEFAULT '{}',
    "state_at" TIMESTAMPTZ(3),
    "present" BOOLEAN,
    "was_online" BOOLEAN NOT NULL DEFAULT false,

    CONSTRAINT "device_pkey" PRIMARY KEY ("id")
);

CREATE TABLE "series" (
    "id" SERIAL NOT NULL,
    "device_id" TEXT NOT NULL,
    "metric" TEXT NOT NULL,

    CONSTRAINT "series_pkey" PRIMARY KEY ("id")
);

CREATE TABLE "series_total" (
    "series_id" INTEGER NOT NULL,
    "count" BIGINT NOT NULL,
    "numbers" BIGINT NOT NULL,
    "min" DOUBLE PRECISION,
    "max" DOUBLE PRECISION,
    "sum" DOUBLE PRECISION NOT NULL,
    "last_time" TIMESTAMPTZ NOT NULL,
    "last_ord" INTEGER NOT NULL,
    "last_value" DOUBLE PRECISION,
    "last_text" TEXT,
    "seen_at" TIMESTAMPTZ,

    CONSTRAINT "series_total_pkey" PRIMARY KEY ("series_id")
);

CREATE TABLE "reading" (
    "time" TIMESTAMPTZ NOT NULL,
    "value" DOUBLE PRECISION,
    "series_id" INTEGER NOT NULL,
    "ord" INTEGER NOT NULL,
    "text" TEXT
) PARTITION BY RANGE ("time");

CREATE TABLE "rollup" (
    "time" TIMESTAMPTZ NOT NULL,
    "min" DOUBLE PRECISION NOT NULL,
    "max" DOUBLE PRECISION NOT NULL,
    "sum" DOUBLE PRECISION NOT NULL,
    "first_time" TIMESTAMPTZ NOT NULL,
    "first" DOUBLE PRECISION NOT NULL,
    "last_time" TIMESTAMPTZ NOT NULL,
    "last" DOUBLE PRECISION NOT NULL,
    "series_id" INTEGER NOT NULL,
    "count" INTEGER NOT NULL,
    "first_ord" INTEGER NOT NULL,
    "last_ord" INTEGER NOT NULL,

    CONSTRAINT "rollup_pkey" PRIMARY KEY ("series_id","time")
) PARTITION BY RANGE ("time");

CREATE TABLE "stream" (
    "owner" TEXT NOT NULL,
    "id" TEXT NOT NULL,
    "stored" int8multirange NOT NULL,
    "fresh" int8multirange NOT NULL,

    CONSTRAINT "stream_pkey" PRIMARY KEY ("owner","id")
);

CREATE TABLE "message_id" (
    "device_id" TEXT NOT NULL,
    "id" TEXT NOT NULL,
    "stored_at" TIMESTAMPTZ(3) NOT NULL DEFAULT CURRENT_TIMESTAMP,

    CONSTRAINT "message_id_pkey" PRIMARY KEY ("device_id","id")
);

CREATE TABLE "error_event" (
    "id" BIGSERIAL NOT NULL,
    "device_id" TEXT NOT NULL,
    "time" TIMESTAMPTZ(3) NOT NULL,
    "code" TEXT NOT NULL,
    "name" TEXT NOT NULL,
    "description" TEXT NOT NULL,
    "value" JSONB,

    CONSTRAINT "error_event_pkey" PRIMARY KEY ("id")
);

CREATE TABLE "error_total" (
    "device_id" TEXT NOT NULL,
    "code" TEXT NOT NULL,
    "name" TEXT NOT NULL,
    "description" TEXT NOT NULL,
    "count" BIGINT NOT NULL,
    "first" TIMESTAMPTZ(3) NOT NULL,
    "last" TIMESTAMPTZ(3) NOT NULL,

    CONSTRAINT "error_total_pkey" PRIMARY KEY ("device_id","code","name")
);

CREATE TABLE "counter_total" (
    "subject" TEXT NOT NULL,
    "counts" JSONB NOT NULL,
    "seen_at" TIMESTAMPTZ(3),

    CONSTRAINT "counter_total_pkey" PRIMARY KEY ("subject")
);

CREATE TABLE "counter_minute" (
    "subject" TEXT NOT NULL,
    "time" TIMESTAMPTZ(3) NOT NULL,
    "counts" JSONB NOT NULL,

    CONSTRAINT "counter_minute_pkey" PRIMARY KEY ("subject","time")
);

CREATE TABLE "set_aside" (
    "id" BIGSERIAL NOT NULL,
    "time" TIMESTAMPTZ(3) NOT NULL,
    "gateway_id" TEXT,
    "device_id" TEXT,
    "reason" TEXT NOT NULL,
    "raw" TEXT NOT NULL,

    CONSTRAINT "set_aside_pkey" PRIMARY KEY ("id")
);

CREATE TABLE "gap" (
    "id" BIGSERIAL NOT NULL,
    "gateway_id" TEXT NOT NULL,
    "time" TIMESTAMPTZ(3) NOT NULL,
    "reason" TEXT NOT NULL,
    "detail" TEXT,
    "stream" TEXT,
    "first_seq" BIGINT,
    "last_seq" BIGINT,
    "records" BIGINT,
    "from_time" TIMESTAMPTZ(3),
    "to_time" TIMESTAMPTZ(3),

    CONSTRAINT "gap_pkey" PRIMARY KEY ("id")
);

CREATE TABLE "frame" (
    "gateway_id" TEXT NOT NULL,
    "link" TEXT NOT NULL,
    "slot" INTEGER NOT NULL,
    "n" BIGINT NOT NULL,
    "time" TIMESTAMPTZ(3) NOT NULL,
    "direction" TEXT NOT NULL,
    "bytes" TEXT NOT NULL,
    "meaning" TEXT,
    "reason" TEXT,

    CONSTRAINT "frame_pkey" PRIMARY KEY ("gateway_id","link","slot")
);

CREATE TABLE "command" (
    "id" UUID NOT NULL,
    "n" BIGSERIAL NOT NULL,
    "device_id" TEXT NOT NULL,
    "name" TEXT NOT NULL,
    "params" JSONB NOT NULL,
    "status" TEXT NOT NULL DEFAULT 'queued',
    "open" BOOLEAN NOT NULL DEFAULT true,
    "result" JSONB,
    "error" JSONB,
    "attempts" INTEGER NOT NULL DEFAULT 0,
    "deliveries" INTEGER NOT NULL DEFAULT 0,
    "history" JSONB NOT NULL,
    "requested_by" TEXT NOT NULL,
    "idempotency_key" TEXT,
    "request_hash" TEXT NOT NULL,
    "created_at" TIMESTAMPTZ(3) NOT NULL,
    "expires_at" TIMESTAMPTZ(3) NOT NULL,
    "given_up_at" TIMESTAMPTZ(3) NOT NULL,
    "sent_at" TIMESTAMPTZ(3),
    "first_stream" TEXT,

    CONSTRAINT "command_pkey" PRIMARY KEY ("id")
);

CREATE TABLE "ingest_session" (
    "id" TEXT NOT NULL,
    "seen_at" TIMESTAMPTZ(3) NOT NULL,

    CONSTRAINT "ingest_session_pkey" PRIMARY KEY ("id")
);

CREATE UNIQUE INDEX "api_key_hash_key" ON "api_key"("hash");

CREATE INDEX "device_gateway_id_idx" ON "device"("gateway_id");

CREATE UNIQUE INDEX "series_device_id_metric_key" ON "series"("device_id", "metric");

CREATE INDEX "reading_series_id_time_idx" ON "reading"("series_id", "time") WITH (deduplicate_items = off);

CREATE INDEX "error_event_device_id_time_id_idx" ON "error_event"("device_id", "time", "id");

CREATE INDEX "error_event_time_id_idx" ON "error_event"("time", "id");

CREATE INDEX "set_aside_device_id_id_idx" ON "set_aside"("device_id", "id");

CREATE INDEX "set_aside_gateway_id_id_idx" ON "set_aside"("gateway_id", "id");

CREATE INDEX "gap_gateway_id_id_idx" ON "gap"("gateway_id", "id");

CREATE UNIQUE INDEX "command_n_key" ON "command"("n");

CREATE INDEX "command_device_id_n_idx" ON "command"("device_id", "n");

CREATE INDEX "command_open_device_id_n_idx" ON "command"("open", "device_id", "n");

CREATE UNIQUE INDEX "command_device_id_idempotency_key_key" ON "command"("device_id", "idempotency_key");

ALTER TABLE "device" ADD CONSTRAINT "device_gateway_id_fkey" FOREIGN KEY ("gateway_id") REFERENCES "gateway"("id") ON DELETE CASCADE ON UPDATE CASCADE;

ALTER TABLE "series" ADD CONSTRAINT "series_device_id_fkey" FOREIGN KEY ("device_id") REFERENCES "device"("id") ON DELETE CASCADE ON UPDATE CASCADE;

ALTER TABLE "series_total" ADD CONSTRAINT "series_total_series_id_fkey" FOREIGN KEY ("series_id") REFERENCES "series"("id") ON DELETE CASCADE ON UPDATE CASCADE;

ALTER TABLE "message_id" ADD CONSTRAINT "message_id_device_id_fkey" FOREIGN KEY ("device_id") REFERENCES "device"("id") ON DELETE CASCADE ON UPDATE CASCADE;

ALTER TABLE "error_event" ADD CONSTRAINT "error_event_device_id_fkey" FOREIGN KEY ("device_id") REFERENCES "device"("id") ON DELETE CASCADE ON UPDATE CASCADE;

ALTER TABLE "error_total" ADD CONSTRAINT "error_total_device_id_fkey" FOREIGN KEY ("device_id") REFERENCES "device"("id") ON DELETE CASCADE ON UPDATE CASCADE;

ALTER TABLE "gap" ADD CONSTRAINT "gap_gateway_id_fkey" FOREIGN KEY ("gateway_id") REFERENCES "gateway"("id") ON DELETE CASCADE ON UPDATE CASCADE;

ALTER TABLE "frame" ADD CONSTRAINT "frame_gateway_id_fkey" FOREIGN KEY ("gateway_id") REFERENCES "gateway"("id") ON DELETE CASCADE ON UPDATE CASCADE;

ALTER TABLE "command" ADD CONSTRAINT "command_device_id_fkey" FOREIGN KEY ("device_id") REFERENCES "device"("id") ON DELETE CASCADE ON UPDATE CASCADE;

-- These rows are rewritten all the time; the spare room keeps their updates out of the indexes.
ALTER TABLE "series_total" SET (fillfactor = 50);
ALTER TABLE "stream" SET (fillfactor = 50);

-- Partitions live in a schema of their own, where Prisma does not take them for drift.
CREATE SCHEMA IF NOT EXISTS "partitions";

CREATE FUNCTION add_counts(a jsonb, b jsonb) RETURNS jsonb LANGUAGE sql IMMUTABLE AS $$
  SELECT a || coalesce(jsonb_object_agg(key, value::numeric + coalesce((a -> key)::numeric, 0)), '{}')
  FROM jsonb_each(b)
$$;

-- A gateway reports every 5 seconds; its last will can be lost with the broker.
CREATE VIEW gateway_presence AS
SELECT id, coalesce(connected AND last_seen > now() - interval '20 seconds', false) AS online FROM gateway;

CREATE VIEW device_presence AS
SELECT d.id, seen.at AS last_seen,
  coalesce(seen.at > now() - d.silence_limit * interval '1 second', false)
    AND coalesce(g.online, d.present, true) AS online
FROM device d
LEFT JOIN gateway_presence g ON g.id = d.gateway_id
CROSS JOIN LATERAL (
  SELECT greatest(max(t.seen_at), (SELECT seen_at FROM counter_total WHERE subject = d.id)) AS at
  FROM series s JOIN series_total t ON t.series_id = s.id WHERE s.device_id = d.id
) seen;

-- The public views. Their names and columns are a promise: see docs/sql.md.
CREATE SCHEMA IF NOT EXISTS reporting;

CREATE VIEW reporting.readings AS
SELECT r.time, s.device_id AS device, s.metric, r.value, r.text FROM reading r JOIN series s ON s.id = r.series_id;

CREATE VIEW reporting.readings_15m AS
SELECT r.time, s.device_id AS device, s.metric, r.count, r.min, r.max, r.sum / r.count AS avg, r.sum, r.first, r.last
FROM rollup r JOIN series s ON s.id = r.series_id;

CREATE VIEW reporting.latest AS
SELECT t.last_time AS time, s.device_id AS device, s.metric, t.last_value AS value, t.last_text AS text, d.units ->> s.metric AS unit
FROM series_total t JOIN series s ON s.id = t.series_id JOIN device d ON d.id = s.device_id;

CREATE VIEW reporting.devices AS
SELECT id, d.gateway_id AS gateway, d.label, d.tags, d.driver, p.online, p.last_seen FROM device d JOIN device_presence p USING (id);

CREATE VIEW reporting.gateways AS
SELECT id, p.online, g.last_seen, g.version, g.clock_skew_ms, (g.spool ->> 'records')::int8 AS spool_records
FROM gateway g JOIN gateway_presence p USING (id);

CREATE VIEW reporting.errors AS SELECT time, device_id AS device, code, name, description FROM error_event;

CREATE VIEW reporting.commands AS
SELECT created_at AS time, id, device_id AS device, name, params, status, result, error, requested_by FROM command;
