ALTER TABLE "device" ADD COLUMN "format" TEXT NOT NULL DEFAULT 'wireloom';

ALTER TABLE "gateway" ADD COLUMN "format" TEXT NOT NULL DEFAULT 'wireloom',
    ADD COLUMN "silence_limit" INTEGER NOT NULL DEFAULT 300,
    ADD COLUMN "present" BOOLEAN,
    ADD COLUMN "announced_at" TIMESTAMPTZ(3);

ALTER TABLE "set_aside" ADD COLUMN "topic" TEXT,
    ADD COLUMN "kind" TEXT NOT NULL DEFAULT 'refused',
    ADD COLUMN "tally" TEXT COLLATE "C";

CREATE UNIQUE INDEX "set_aside_tally_key" ON "set_aside"("tally");

CREATE INDEX "login_hash_idx" ON "login"("hash");

-- What firmware has said of itself counts for more than its silence. A will can be lost with the broker, hence the week.
CREATE FUNCTION firmware_is_online(present boolean, announced_at timestamptz, seen_at timestamptz, silence_limit int)
RETURNS boolean LANGUAGE sql STABLE AS $$
  SELECT coalesce(CASE WHEN present
    THEN greatest(seen_at, announced_at) > now() - greatest(silence_limit, 7 * 86400) * interval '1 second'
    ELSE seen_at > now() - silence_limit * interval '1 second' AND (present IS NULL OR seen_at > announced_at) END, false)
$$;
GRANT EXECUTE ON FUNCTION firmware_is_online TO PUBLIC;

-- A last will can be lost with the broker, so an agent may miss its sign of life only once, and an ask not at all.
CREATE OR REPLACE VIEW gateway_presence AS
SELECT id, CASE WHEN format <> 'wireloom' THEN firmware_is_online(present, announced_at, last_seen, silence_limit)
  ELSE coalesce(connected
    AND last_seen > now() - (10000 + 2 * greatest(quiet_ms, 5000)) * interval '1 millisecond'
    AND (asked_at IS NULL OR asked_at > now() - interval '20 seconds'), false) END AS online
FROM gateway;

CREATE OR REPLACE VIEW device_presence AS
SELECT d.id, greatest(r.at, c.at) AS last_seen,
  CASE WHEN d.format = 'wireloom' THEN
    -- A device is not silent while its gateway may be keeping its records back. Counters are kept back longer than
    -- readings, which matters where they are the sign of life: for frames without readings, or with readings that are no news.
    coalesce(greatest(r.at, c.at) > now() - d.silence_limit * interval '1 second' - coalesce(
        CASE WHEN c.holds_back OR r.at IS NULL OR c.at > r.at + interval '2 seconds'
          THEN g.counter_delay_ms ELSE g.reading_delay_ms END, 0) * interval '1 millisecond', false)
      AND coalesce(p.online, d.present, true)
  ELSE
    firmware_is_online(d.present, d.announced_at, greatest(r.at, c.at), d.silence_limit)
      -- A hub repeats the last state of a device that it knows to be gone, so readings do not overrule its word.
      AND (g.id IS NULL OR d.present IS NOT FALSE AND (p.online OR g.present IS NOT FALSE))
  END AS online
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
