ALTER TABLE "set_aside" ADD COLUMN "count" INTEGER NOT NULL DEFAULT 1;

ALTER TABLE "series_total" ADD COLUMN "end_time" TIMESTAMPTZ;

ALTER TABLE "device" ADD COLUMN "twin_at" TIMESTAMPTZ(3);

ALTER TABLE "gateway" ADD COLUMN "twin_at" TIMESTAMPTZ(3),
    ADD COLUMN "former_streams" TEXT[] DEFAULT ARRAY[]::TEXT[],
    ADD COLUMN "clock_lead_ms" DOUBLE PRECISION NOT NULL DEFAULT 0,
    ADD COLUMN "clock_doubt" TEXT;

CREATE TABLE "deleted" (
    "kind" TEXT NOT NULL,
    "id" TEXT NOT NULL,
    "kept" JSONB,

    CONSTRAINT "deleted_pkey" PRIMARY KEY ("kind","id")
);

CREATE TABLE "clock" (
    "id" BOOLEAN NOT NULL DEFAULT true,
    "proven" TIMESTAMPTZ(3) NOT NULL,

    CONSTRAINT "clock_pkey" PRIMARY KEY ("id")
);

-- Past 1,000 names, only the counters that are there already go on.
CREATE OR REPLACE FUNCTION add_counts(a jsonb, b jsonb) RETURNS jsonb LANGUAGE sql IMMUTABLE AS $$
  SELECT a || coalesce(jsonb_object_agg(key, value::numeric + coalesce((a -> key)::numeric, 0)), '{}')
  FROM jsonb_each(b) WHERE a ? key OR (SELECT count(*) FROM jsonb_object_keys(a)) < 1000
$$;

-- What a wrong clock put into the future is no sign of life.
CREATE OR REPLACE VIEW device_presence AS
SELECT d.id, seen.at AS last_seen,
  coalesce(seen.at > now() - d.silence_limit * interval '1 second', false)
    AND coalesce(g.online, d.present, true) AS online
FROM device d
LEFT JOIN gateway_presence g ON g.id = d.gateway_id
CROSS JOIN LATERAL (
  SELECT greatest(
    max(t.seen_at) FILTER (WHERE t.seen_at < now() + interval '1 day'),
    (SELECT seen_at FROM counter_total WHERE subject = d.id AND seen_at < now() + interval '1 day')) AS at
  FROM series s JOIN series_total t ON t.series_id = s.id WHERE s.device_id = d.id
) seen;

-- Postgres raises an error where a quotient is too small for a double.
CREATE OR REPLACE VIEW reporting.readings_15m AS
SELECT r.time, s.device_id AS device, s.metric, r.count, r.min, r.max,
  CASE WHEN abs(r.sum) * 2 <= r.count * 5e-324::float8 THEN 0 ELSE r.sum / r.count END AS avg, r.sum, r.first, r.last
FROM rollup r JOIN series s ON s.id = r.series_id;
