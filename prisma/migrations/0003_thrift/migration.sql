ALTER TABLE "gateway" ADD COLUMN "status_at" TIMESTAMPTZ(3),
    ADD COLUMN "asked_at" TIMESTAMPTZ(3),
    ADD COLUMN "quiet_ms" INTEGER,
    ADD COLUMN "reading_delay_ms" INTEGER NOT NULL DEFAULT 0,
    ADD COLUMN "counter_delay_ms" INTEGER NOT NULL DEFAULT 0,
    ADD COLUMN "bytes_sent" DOUBLE PRECISION,
    ADD COLUMN "bytes_received" DOUBLE PRECISION,
    ADD COLUMN "stream_bytes_sent" DOUBLE PRECISION NOT NULL DEFAULT 0,
    ADD COLUMN "stream_bytes_received" DOUBLE PRECISION NOT NULL DEFAULT 0;

UPDATE "gateway" SET "status_at" = "last_seen";

-- A last will can be lost with the broker, so a gateway may miss its sign of life only once, and an ask not at all.
CREATE OR REPLACE VIEW gateway_presence AS
SELECT id, coalesce(connected
  AND last_seen > now() - (10000 + 2 * greatest(quiet_ms, 5000)) * interval '1 millisecond'
  AND (asked_at IS NULL OR asked_at > now() - interval '20 seconds'), false) AS online
FROM gateway;

-- A device is not silent while its gateway may be keeping its records back. Counters are kept back longer than
-- readings, which matters where they are the sign of life: for frames without readings, or with readings that are no news.
CREATE OR REPLACE VIEW device_presence AS
SELECT d.id, greatest(r.at, c.at) AS last_seen,
  coalesce(greatest(r.at, c.at) > now() - d.silence_limit * interval '1 second' - coalesce(
      CASE WHEN c.holds_back OR r.at IS NULL OR c.at > r.at + interval '2 seconds'
        THEN g.counter_delay_ms ELSE g.reading_delay_ms END, 0) * interval '1 millisecond', false)
    AND coalesce(p.online, d.present, true) AS online
FROM device d
LEFT JOIN gateway g ON g.id = d.gateway_id
LEFT JOIN gateway_presence p ON p.id = d.gateway_id
-- What a wrong clock put into the future is no sign of life.
LEFT JOIN LATERAL (
  SELECT seen_at AS at, counts ? 'heldBack' AS holds_back FROM counter_total
  WHERE subject = d.id AND seen_at < now() + interval '1 day'
) c ON true
CROSS JOIN LATERAL (
  SELECT max(t.seen_at) FILTER (WHERE t.seen_at < now() + interval '1 day') AS at
  FROM series s JOIN series_total t ON t.series_id = s.id WHERE s.device_id = d.id
) r;
