-- Heads, chunks and blocks: see src/storage/format/README.md. This takes time by the series, and not by the reading.
-- A worker moves the readings later, and the next migration waits for that.
ALTER TABLE "block" RENAME TO "old_block";
ALTER SEQUENCE "block_id_seq" RENAME TO "old_block_id_seq";
ALTER INDEX "block_series_id_last_time_first_time_idx" RENAME TO "old_block_idx";
ALTER TABLE "old_block" DROP CONSTRAINT IF EXISTS views_show_blocks;

-- These four have `device_id` in each row and each unique index, and no foreign key, so that they can be distributed by it.
CREATE TABLE "head" (
    "id" SERIAL NOT NULL,
    "place" INTEGER NOT NULL,
    "device_id" TEXT NOT NULL,
    "compacted" BIGINT NOT NULL DEFAULT 0,
    "due_at" TIMESTAMPTZ,
    "counted_at" TIMESTAMPTZ,
    "seen_at" TIMESTAMPTZ,
    "chunks" BIGINT NOT NULL DEFAULT 0,
    "uncompacted_bytes" BIGINT NOT NULL DEFAULT 0,
    "holds_back" BOOLEAN NOT NULL DEFAULT false,
    "latest" BYTEA,

    CONSTRAINT "head_pkey" PRIMARY KEY ("id", "device_id")
) WITH (fillfactor = 45);
CREATE UNIQUE INDEX "head_device_id_place_key" ON "head"("device_id", "place");
CREATE INDEX "head_due_at_idx" ON "head"("due_at") WHERE due_at IS NOT NULL;

CREATE TABLE "chunk" (
    "number" BIGINT NOT NULL,
    "first_time" TIMESTAMPTZ NOT NULL,
    "last_time" TIMESTAMPTZ NOT NULL,
    "head_id" INTEGER NOT NULL,
    "part" INTEGER NOT NULL,
    "device_id" TEXT NOT NULL,
    "bytes" BYTEA NOT NULL
) PARTITION BY LIST ("part");
ALTER TABLE "chunk" ALTER "bytes" SET STORAGE EXTERNAL;
CREATE INDEX "chunk_head_id_number_idx" ON "chunk"("head_id", "number") WITH (deduplicate_items = off);

-- They are only added to and truncated, so a vacuum would write them again for nothing. An analysis renews cached plans.
DO $$ BEGIN
  FOR part IN 0 .. 3 LOOP
    EXECUTE format('CREATE TABLE partitions.chunk_%s PARTITION OF chunk FOR VALUES IN (%1$s) WITH (toast_tuple_target = 8160,
      autovacuum_vacuum_insert_threshold = -1, toast.autovacuum_vacuum_insert_threshold = -1,
      autovacuum_analyze_threshold = 10000, autovacuum_analyze_scale_factor = 3)', part);
  END LOOP;
END $$;

CREATE TABLE "block" (
    "id" BIGSERIAL NOT NULL,
    "first_time" TIMESTAMPTZ NOT NULL,
    "last_time" TIMESTAMPTZ NOT NULL,
    "first_number" TIMESTAMPTZ,
    "series_id" INTEGER NOT NULL,
    "count" INTEGER NOT NULL,
    "encoding" INTEGER NOT NULL,
    "merged" BOOLEAN NOT NULL,
    "expired" BOOLEAN NOT NULL,
    "device_id" TEXT NOT NULL,
    "trends" BYTEA,
    "quarters" DOUBLE PRECISION[],
    "bits" BYTEA NOT NULL,
    "numbers" DOUBLE PRECISION[],
    "texts" TEXT[]
) PARTITION BY LIST ("merged");
-- Compressing the bits again would gain little. The rollups stay in the row, where charts find them at once.
ALTER TABLE "block" ALTER "bits" SET STORAGE EXTERNAL, ALTER "quarters" SET STORAGE MAIN, ALTER "trends" SET STORAGE MAIN;
CREATE INDEX "block_series_id_last_time_first_time_idx" ON "block"("series_id", "last_time", "first_time");
CREATE INDEX "block_expired_last_time_idx" ON "block"("expired", "last_time");
-- Small blocks come and go, and do that in a small index.
CREATE TABLE partitions.block_small PARTITION OF "block" FOR VALUES IN (false);
CREATE TABLE partitions.block_merged PARTITION OF "block" FOR VALUES IN (true);

CREATE TABLE "total" (
    "count" BIGINT NOT NULL,
    "numbers" BIGINT NOT NULL,
    "min" DOUBLE PRECISION,
    "max" DOUBLE PRECISION,
    "sum" DOUBLE PRECISION NOT NULL,
    "series_id" INTEGER NOT NULL,
    "small_blocks" INTEGER NOT NULL DEFAULT 0,
    "small_readings" INTEGER NOT NULL DEFAULT 0,
    "device_id" TEXT NOT NULL,

    CONSTRAINT "total_pkey" PRIMARY KEY ("series_id", "device_id")
) WITH (fillfactor = 50);

CREATE TABLE "metric" (
    "name" TEXT NOT NULL,
    "devices" INTEGER NOT NULL,

    CONSTRAINT "metric_pkey" PRIMARY KEY ("name")
);

CREATE TABLE "tombstone" (
    "id" BIGSERIAL NOT NULL,
    "device_id" TEXT NOT NULL,
    "heads" INTEGER[],
    "series" INTEGER[],

    CONSTRAINT "tombstone_pkey" PRIMARY KEY ("id")
);

-- The partition that takes new chunks.
CREATE TABLE partitions.chunk_current (part int NOT NULL, since timestamptz NOT NULL);
INSERT INTO partitions.chunk_current VALUES (0, now());

-- Its readers begin anew after a crash, so it need not outlast one.
CREATE UNLOGGED TABLE partitions.chunk_log (
  xid xid8 NOT NULL DEFAULT pg_current_xact_id(), written_at timestamptz NOT NULL DEFAULT clock_timestamp(),
  imported boolean NOT NULL DEFAULT false, devices text[] NOT NULL, heads int[], numbers float8[]);
ALTER TABLE partitions.chunk_log ALTER devices SET STORAGE EXTERNAL, ALTER heads SET STORAGE EXTERNAL, ALTER numbers SET STORAGE EXTERNAL;
CREATE INDEX ON partitions.chunk_log (xid);

CREATE INDEX "alarm_active_of_gateways_idx" ON "alarm"("kind") WHERE ended_at IS NULL AND device_id IS NULL;
CREATE INDEX "alarm_state_due_at_idx" ON "alarm_state"("due_at");


-- A counter becomes a series whose name begins with U+0001. A link has counters too, and is no device.
ALTER TABLE "series" DROP CONSTRAINT "series_device_id_fkey";
INSERT INTO series (device_id, metric) SELECT subject, chr(1) || name FROM counter_total, jsonb_object_keys(counts) name ORDER BY 1, 2;

INSERT INTO total (device_id, series_id, count, numbers, min, max, sum)
SELECT device_id, id, count, numbers, min, max, sum FROM series JOIN series_total ON series_id = id
UNION ALL SELECT device_id, id, 1, 1, NULL, NULL, (counts -> substr(metric, 2))::float8
FROM series JOIN counter_total ON subject = device_id WHERE starts_with(metric, chr(1)) ORDER BY 2;

CREATE FUNCTION partitions.old_field(number float8) RETURNS bytea LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN substring(int8send(coalesce(number, 0)::int8), 3);
CREATE FUNCTION partitions.old_ms(instant timestamptz) RETURNS float8 LANGUAGE sql STABLE PARALLEL SAFE
RETURN round(date_part('epoch', instant) * 1000);
CREATE FUNCTION partitions.old_value(number float8, utf8 bytea, start int) RETURNS bytea LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN coalesce(float8send(number), '\xffff'::bytea || int2send(length(utf8)::int2) || int4send(start));

-- Of a counter's latest value, only the time is used.
INSERT INTO series_total (series_id, count, numbers, sum, last_time, last_ord, last_value)
SELECT id, 0, 0, 0, coalesce((SELECT max(time) FROM counter_minute WHERE subject = device_id), 'epoch'), 0, 0
FROM series WHERE starts_with(metric, chr(1));

CREATE TEMPORARY TABLE placed ON COMMIT DROP AS
SELECT s.id, s.device_id, (row_number() OVER (PARTITION BY device_id ORDER BY id) - 1) / 16 AS place, t.*, convert_to(last_text, 'UTF8') AS utf8
FROM series s LEFT JOIN series_total t ON series_id = id;
ANALYZE placed;

INSERT INTO head (device_id, place, seen_at, counted_at, holds_back, due_at, latest)
SELECT device_id, place, heard.seen_at, c.seen_at, coalesce(c.counts ? 'heldBack', false), due_at, latest
FROM (SELECT device_id, place FROM placed UNION SELECT subject, 0 FROM counter_total) wanted
LEFT JOIN (SELECT device_id, 0 AS place, max(seen_at) AS seen_at FROM placed WHERE seen_at < now() + interval '1 day' GROUP BY 1) heard
  USING (device_id, place)
LEFT JOIN (SELECT subject AS device_id, 0 AS place, counts, seen_at FROM counter_total) c USING (device_id, place)
LEFT JOIN (
  SELECT device_id, place, min(due_at) AS due_at, int4send(count(*)::int) || '\x07'::bytea
    || '\x06'::bytea || string_agg(partitions.old_field(id), '' ORDER BY id)
    || '\x06'::bytea || string_agg(partitions.old_field(partitions.old_ms(last_time)), '' ORDER BY id)
    || '\x06'::bytea || string_agg(partitions.old_field(last_ord), '' ORDER BY id)
    || '\x06'::bytea || string_agg(partitions.old_field(partitions.old_ms(due_at)), '' ORDER BY id)
    || '\x06'::bytea || string_agg(partitions.old_field(partitions.old_ms(end_time)), '' ORDER BY id)
    || '\x06'::bytea || string_agg(partitions.old_field(partitions.old_ms(seen_at)), '' ORDER BY id)
    || '\x06'::bytea || string_agg(partitions.old_field(least(numbers, 1)), '' ORDER BY id)
    || string_agg(partitions.old_value(last_value, utf8, start), '' ORDER BY id) || coalesce(string_agg(utf8, '' ORDER BY id), '') AS latest
  FROM (SELECT *, (sum(length(utf8)) OVER (PARTITION BY device_id, place ORDER BY id) - length(utf8))::int AS start
    FROM placed WHERE series_id IS NOT NULL) one GROUP BY 1, 2) latest USING (device_id, place)
ORDER BY 1, 2;

ALTER TABLE "series" ADD COLUMN "head_id" INTEGER, ADD COLUMN "has_numbers" BOOLEAN NOT NULL DEFAULT false;
ANALYZE head;
UPDATE series s SET head_id = h.id, has_numbers = coalesce(p.numbers > 0, false)
FROM placed p JOIN head h USING (device_id, place) WHERE p.id = s.id;
ALTER TABLE "series" ALTER "head_id" SET NOT NULL;
CREATE INDEX "series_metric_idx" ON "series"("metric");
INSERT INTO metric SELECT metric, count(*) FROM series WHERE has_numbers GROUP BY 1;


-- How far the move has come. It goes back in time: all from `until` on is moved, and from `since` on the series up to `series_id`.
CREATE TABLE "old_progress" ("since" TIMESTAMPTZ NOT NULL, "until" TIMESTAMPTZ NOT NULL, "series_id" INTEGER NOT NULL);

-- What is yet to be moved, in the shape of blocks. A row's empty `quarters` leave it to its rollup.
CREATE VIEW partitions.block_old AS
SELECT * FROM (
  SELECT series_id, first_time, last_time, first_number, id + CASE WHEN loose THEN 2e14 ELSE 1e14 END::float8 AS rank,
    count, version AS encoding, count = 0 AS expired, NULL::bytea AS trends, quarters, bits, numbers, texts
  FROM old_block
  UNION ALL SELECT series_id, time, time, CASE WHEN value IS NOT NULL THEN time END,
    3e14::float8 + (ctid::text::point)[0] * 10000 + (ctid::text::point)[1], 1, 0, false, NULL, '{}',
    '\x000000010340'::bytea || int4send(series_id) || '\x60'::bytea || partitions.old_field(partitions.old_ms(time))
      || '\x40'::bytea || int4send(ord) || partitions.old_value(value, convert_to(text, 'UTF8'), 0) || coalesce(convert_to(text, 'UTF8'), ''),
    NULL, NULL
  FROM reading
  UNION ALL SELECT series_id, time, time, first_time, 3e14, 0, 1, true, NULL,
    ARRAY[count, min, max, sum, partitions.old_ms(first_time), first_ord, first, partitions.old_ms(last_time), last_ord, last],
    NULL, NULL, NULL
  FROM rollup
  UNION ALL SELECT s.id, time, time, time, 3e14, 1, 0, false, NULL, NULL,
    '\x000000010340'::bytea || int4send(s.id) || '\x60'::bytea || partitions.old_field(partitions.old_ms(time))
      || '\x00'::bytea || float8send((counts -> substr(metric, 2))::float8),
    NULL, NULL
  FROM series s JOIN counter_minute ON subject = device_id WHERE starts_with(metric, chr(1)) AND counts ? substr(metric, 2)
) b WHERE last_time < coalesce((SELECT until FROM old_progress), 'infinity')
  AND (last_time < coalesce((SELECT since FROM old_progress), 'infinity') OR series_id > (SELECT series_id FROM old_progress));

-- Counters go by name, so a later device of that name must not find those of a deleted one.
CREATE FUNCTION partitions.old_counters_go() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  DELETE FROM counter_minute WHERE subject = OLD.device_id;
  RETURN NULL;
END $$;
CREATE TRIGGER old_counters_go AFTER DELETE ON head FOR EACH ROW EXECUTE FUNCTION partitions.old_counters_go();

-- What readers read. Of readings with one time and ord, those of the lower `rank` came first.
CREATE VIEW partitions.block_ranked AS
SELECT device_id, series_id, first_time, last_time, first_number, id + CASE WHEN merged THEN 0 ELSE 1e15 END::float8 AS rank,
  count, encoding, expired, trends, quarters, bits, numbers, texts FROM "block"
UNION ALL SELECT s.device_id, b.* FROM series s JOIN partitions.block_old b ON b.series_id = s.id;


-- The double with these bits. Each product is exact.
CREATE FUNCTION partitions.double(bits int8) RETURNS float8 LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN ((bits & 4503599627370495) + least((bits >> 52) & 2047, 1) * 4503599627370496)::float8
  * 2::float8 ^ (greatest((bits >> 52) & 2047, 1) - 1075)::float8 * CASE WHEN bits < 0 THEN -1 ELSE 1 END;

-- A chunk's readings, of one series or of all. `due` is the fourth list, which only a head's latest values have.
CREATE FUNCTION partitions.unpack_chunk(bytes bytea, only_series int)
RETURNS TABLE (series int, ms float8, ord float8, due float8, value float8, text text)
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE ROWS 10 AS $$
DECLARE
  bits varbit := ('x' || encode(bytes, 'hex'))::varbit;
  count int := substring(bits, 1, 32)::int;
  at int := 41;
  base_width int;
  base int8[];
  start int[];
  width int[];
  raw int8;
BEGIN
  FOR list IN 1 .. substring(bits, 33, 8)::int LOOP
    base_width := 8 * substring(bits, at, 4)::int;
    width[list] := 8 * substring(bits, at + 4, 4)::int;
    base[list] := substring(bits, at + 8, base_width)::int8;
    start[list] := at + 8 + base_width;
    at := start[list] + count * width[list];
  END LOOP;
  FOR n IN 0 .. count - 1 LOOP
    series := base[1] + substring(bits, start[1] + n * width[1], width[1])::int8;
    CONTINUE WHEN series <> only_series;
    ms := base[2] + substring(bits, start[2] + n * width[2], width[2])::int8;
    ord := base[3] + substring(bits, start[3] + n * width[3], width[3])::int8;
    due := base[4] + substring(bits, start[4] + n * width[4], width[4])::int8;
    raw := substring(bits, at + 64 * n, 64)::int8;
    value := CASE WHEN raw >> 48 <> -1 THEN partitions.double(raw) END;
    text := CASE WHEN value IS NULL
      THEN convert_from(substring(bytes, at / 8 + 8 * count + 1 + (raw & 4294967295)::int, (raw >> 32 & 65535)::int), 'UTF8') END;
    RETURN NEXT;
  END LOOP;
END $$;

-- Reads so many values from bit `at` on, and moves `at` behind them. A text is null in `list`.
CREATE FUNCTION partitions.values(bits varbit, INOUT at int, count int, numbers float8[], OUT list float8[], OUT picks int[])
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
  head record := partitions.sized(bits, at, 2);
  scale float8 := '1e' || head.list[1];
  single boolean := head.list[2] = 1;
  digits record := partitions.integers(bits, head.at, count);
  part record := partitions.integers(bits, digits.at, count);
BEGIN
  at := part.at;
  picks := part.list;
  list := ARRAY(SELECT CASE WHEN p <> 0 THEN numbers[p] WHEN single THEN (d / scale)::float4 ELSE d / scale END
    FROM (SELECT unnest(digits.list) AS d, unnest(picks) AS p) r);
END $$;

-- A block's readings in their order, with times in milliseconds. The ords are null unless they are asked for.
CREATE FUNCTION partitions.unpack_block(b partitions.block_ranked, with_ords boolean,
  OUT times float8[], OUT ords float8[], OUT list float8[], OUT picks int[])
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
  bits varbit := ('x' || encode(b.bits, 'hex'))::varbit;
  part record;
BEGIN
  IF b.encoding <> 1 THEN RAISE 'a block has encoding %, which these views cannot read', b.encoding; END IF;
  part := partitions.integers(bits, 1, b.count);
  times := part.list;
  SELECT * INTO STRICT part FROM partitions.values(bits, part.at, b.count, b.numbers || '{}');
  list := part.list;
  picks := part.picks;
  IF with_ords THEN ords := (partitions.integers(bits, part.at, b.count)).list; END IF;
END $$;

-- The rollups of a block, each with its count, least, greatest, sum, first and last, as `packed_quarter` has them.
CREATE FUNCTION partitions.roll_up(b partitions.block_ranked)
RETURNS TABLE (count int, min float8, max float8, sum float8, first float8[], last float8[])
-- Sorting might change the order in which a quarter is added up.
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE ROWS 10 SET enable_sort = off AS $$
#variable_conflict use_column
DECLARE
  rank float8 := b.rank;
  bits varbit;
  part record;
  times float8[];
  ords float8[];
  f float8[];
  m int := b.count;
  at int := 1;
BEGIN
  IF b.quarters IS NOT NULL THEN
    f := b.quarters || '{}';
    RETURN QUERY SELECT f[n]::int, f[n + 1], f[n + 2], f[n + 3],
      ARRAY[f[n + 4], f[n + 5], rank, f[n + 6]], ARRAY[f[n + 7], f[n + 8], rank, f[n + 9]] FROM generate_series(1, cardinality(f), 10) n;
  ELSIF b.encoding = 2 THEN
    bits := ('x' || encode(b.bits, 'hex'))::varbit;
    FOR n IN 1 .. 11 LOOP
      SELECT * INTO STRICT part FROM partitions.values(bits, at, m, b.numbers || '{}');
      at := part.at;
      f := f || part.list;
    END LOOP;
    RETURN QUERY SELECT f[n]::int, f[n + m], f[n + 2 * m], f[n + 3 * m] + f[n + 10 * m],
      ARRAY[f[n + 4 * m], f[n + 5 * m], rank, f[n + 6 * m]], ARRAY[f[n + 7 * m], f[n + 8 * m], rank, f[n + 9 * m]] FROM generate_series(1, m) n;
  ELSIF b.encoding = 0 THEN
    RETURN QUERY SELECT 1, value, value, value, ARRAY[ms, ord, rank, value], ARRAY[ms, ord, rank, value] FROM partitions.unpack_chunk(b.bits, NULL);
  ELSE
    SELECT u.times, u.ords, u.list INTO STRICT times, ords, f FROM partitions.unpack_block(b, true) u;
    RETURN QUERY SELECT count, min, max, sum, ARRAY[times[a], ords[a], rank, f[a]], ARRAY[times[z], ords[z], rank, f[z]] FROM (
      SELECT count(*)::int, min(value), max(value), sum(value), min(n) AS a, max(n) AS z
      FROM (SELECT unnest(times) AS ms, unnest(f) AS value, generate_series(1, m) AS n) r
      WHERE value IS NOT NULL GROUP BY floor(ms / 900000)) q;
  END IF;
END $$;

-- These two read the blocks of a series that end in [since, until), begin before `before`, and have a length in
-- [shortest, longest). Like a view, they have their owner's rights. Without USAGE of this schema, only the views can call them.
CREATE FUNCTION partitions.readings_in(device text, series int, since timestamptz, until timestamptz, before timestamptz,
  shortest interval, longest interval)
RETURNS SETOF partitions.packed_reading LANGUAGE plpgsql STABLE ROWS 100 SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET jit = off SET plan_cache_mode = force_generic_plan SET enable_seqscan = off AS $$
DECLARE
  b partitions.block_ranked;
  texts text[];
BEGIN
  FOR b IN SELECT * FROM partitions.block_ranked WHERE device_id = device AND series_id = series
    AND last_time >= since AND last_time < until AND first_time < before
    AND last_time - first_time >= shortest AND last_time - first_time < longest AND NOT expired LOOP
    texts := b.texts;
    IF b.encoding = 0 THEN RETURN QUERY SELECT to_timestamp(ms / 1000), value, text FROM partitions.unpack_chunk(b.bits, NULL);
    ELSE RETURN QUERY SELECT to_timestamp(ms / 1000), value, CASE WHEN pick < 0 THEN texts[-pick] END
      FROM (SELECT unnest(times) AS ms, unnest(list) AS value, unnest(picks) AS pick FROM partitions.unpack_block(b, false)) r;
    END IF;
  END LOOP;
END $$;

-- A quarter comes once for each block that has some of it.
CREATE FUNCTION partitions.quarters_in(device text, series int, since timestamptz, until timestamptz, before timestamptz,
  shortest interval, longest interval)
RETURNS SETOF partitions.packed_quarter LANGUAGE plpgsql STABLE ROWS 10 SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET jit = off SET plan_cache_mode = force_generic_plan SET enable_seqscan = off AS $$
DECLARE b partitions.block_ranked;
BEGIN
  FOR b IN SELECT * FROM partitions.block_ranked WHERE device_id = device AND series_id = series
    AND last_time >= since AND last_time < until AND first_time < before
    AND last_time - first_time >= shortest AND last_time - first_time < longest AND first_number IS NOT NULL AND quarters IS DISTINCT FROM '{}' LOOP
    RETURN QUERY SELECT to_timestamp(floor(q.first[1] / 900000) * 900), q.* FROM partitions.roll_up(b) q;
  END LOOP;
END $$;

CREATE VIEW partitions.chunk_uncompacted AS
SELECT c.* FROM head h JOIN chunk c ON c.device_id = h.device_id AND c.head_id = h.id AND c.number > h.compacted;

-- A series' readings that are not in blocks yet. `place` has the shape of a packed quarter's `first`.
CREATE FUNCTION partitions.uncompacted(device text, head int, series int, since timestamptz, until timestamptz)
RETURNS TABLE ("time" timestamptz, value float8, text text, place float8[]) LANGUAGE plpgsql STABLE ROWS 10 SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET jit = off SET plan_cache_mode = force_generic_plan SET enable_seqscan = off AS $$
BEGIN
  RETURN QUERY SELECT to_timestamp(r.ms / 1000), r.value, r.text, ARRAY[r.ms, r.ord, 2e15 + row_number() OVER (), r.value]
  FROM (SELECT bytes FROM partitions.chunk_uncompacted
    WHERE device_id = device AND head_id = head AND last_time >= since AND first_time < until ORDER BY number) c,
    partitions.unpack_chunk(c.bytes, series) r;
END $$;

-- src/storage/compact/periods.ts replaces the bodies of these two with one branch for each period.
CREATE FUNCTION partitions.packed_readings(device text, series int) RETURNS SETOF partitions.packed_reading
LANGUAGE sql STABLE BEGIN ATOMIC
  SELECT * FROM partitions.readings_in(device, series, '-infinity', 'infinity', 'infinity', '0', '100 years');
END;
CREATE FUNCTION partitions.packed_quarters(device text, series int) RETURNS SETOF partitions.packed_quarter
LANGUAGE sql STABLE BEGIN ATOMIC
  SELECT * FROM partitions.quarters_in(device, series, '-infinity', 'infinity', 'infinity', '0', '100 years');
END;

-- Postgres raises an error where a quotient is too small for a double.
CREATE FUNCTION partitions.mean(sum float8, count float8) RETURNS float8 LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN abs(sum) * 2 <= count * 5e-324::float8 THEN 0 ELSE sum / count END;

-- Series by series, so that a join on the device comes before the unpacking.
CREATE OR REPLACE VIEW reporting.readings AS
SELECT r.time, s.device_id AS device, s.metric, r.value, r.text FROM series s, LATERAL (
  SELECT * FROM partitions.packed_readings(s.device_id, s.id)
  UNION ALL SELECT time, value, text FROM partitions.uncompacted(s.device_id, s.head_id, s.id, '-infinity', 'infinity')) r
WHERE NOT starts_with(s.metric, chr(1));

CREATE OR REPLACE VIEW reporting.readings_15m AS
SELECT time, s.device_id AS device, s.metric, count, min, max, avg, sum, first, last FROM series s, LATERAL (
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
    SELECT * FROM series WHERE device_id = only_device UNION ALL SELECT * FROM series WHERE only_device IS NULL) s, LATERAL (
    SELECT * FROM partitions.readings_in(s.device_id, s.id, since, partitions.month_end(until), until, '0', '100 years')
    UNION ALL SELECT time, value, text FROM partitions.uncompacted(s.device_id, s.head_id, s.id, since, until)) r
  WHERE r.time >= since AND r.time < until AND NOT starts_with(s.metric, chr(1)) AND (only_metric IS NULL OR s.metric = only_metric);
END;

CREATE OR REPLACE FUNCTION partitions.quarters_of(since timestamptz, until timestamptz, only_device text, only_metric text)
RETURNS SETOF reporting.readings_15m LANGUAGE sql STABLE SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET jit = off BEGIN ATOMIC
  SELECT time, s.device_id, s.metric, count, min, max, avg, sum, first, last FROM (
    SELECT * FROM series WHERE device_id = only_device UNION ALL SELECT * FROM series WHERE only_device IS NULL) s, LATERAL (
    SELECT time, sum(count)::int AS count, min(min), max(max), partitions.mean(sum(sum), sum(count)) AS avg, sum(sum),
      (min(first))[4] AS first, (max(last))[4] AS last
    FROM (SELECT * FROM partitions.quarters_in(
        s.device_id, s.id, since, partitions.month_end(until), until + interval '15 min', '0', '100 years')
      UNION ALL SELECT date_bin('15 min', time, '2000-01-01Z'), 1, value, value, value, place, place
      FROM partitions.uncompacted(s.device_id, s.head_id, s.id, since, until + interval '15 min') WHERE value IS NOT NULL) part
    WHERE time >= since AND time < until GROUP BY time) q
  WHERE s.has_numbers AND (only_metric IS NULL OR s.metric = only_metric);
END;

-- The function below does not know the schema of the tables.
CREATE VIEW partitions.head_latest AS SELECT device_id, latest FROM head WHERE latest IS NOT NULL;
CREATE VIEW partitions.head_series AS SELECT id, metric FROM series;

-- A series whose readings all lie in the future has no latest value yet, and one whose readings were deleted has none any more.
CREATE FUNCTION partitions.latest_of(device text) RETURNS TABLE (series_id int, metric text, "time" timestamptz, value float8, text text)
LANGUAGE plpgsql STABLE ROWS 10 SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET jit = off SET plan_cache_mode = force_generic_plan SET enable_seqscan = off AS $$
DECLARE heads bytea[];
BEGIN
  SELECT array_agg(latest) INTO heads FROM partitions.head_latest WHERE device_id = device;
  RETURN QUERY SELECT s.id, s.metric, to_timestamp(r.ms / 1000), r.value, r.text
  FROM unnest(heads) h, partitions.unpack_chunk(h, NULL) r, LATERAL (SELECT * FROM partitions.head_series WHERE id = r.series OFFSET 0) s
  WHERE (r.due = 0 OR r.ms < r.due) AND (r.ms, r.ord) <> (0, 2147483647) AND NOT starts_with(s.metric, chr(1));
END $$;

CREATE OR REPLACE VIEW reporting.latest AS
SELECT l.time, d.id AS device, l.metric, l.value, l.text, d.units ->> l.metric AS unit FROM device d, partitions.latest_of(d.id) l;

CREATE OR REPLACE VIEW device_presence AS
SELECT id, last_seen, coalesce(reachable AND online_until > now(), false) AS online, online_until FROM (
  SELECT d.id, h.last_seen,
    CASE WHEN d.format = 'wireloom' THEN coalesce(p.online, d.present, true)
      -- A hub repeats the last state of a device that it knows to be gone, so readings do not overrule its word.
      ELSE g.id IS NULL OR d.present IS NOT FALSE AND (p.online OR g.present IS NOT FALSE) END AS reachable,
    CASE
      -- A device is not silent while its gateway may be keeping its records back. Counters are kept back longer than
      -- readings, which matters where they are the sign of life: for frames without readings, or with readings that are no news.
      WHEN d.format = 'wireloom' THEN h.last_seen + make_interval(secs => d.silence_limit + coalesce(
        CASE WHEN h.holds_back OR h.seen_at IS NULL OR h.counted_at - h.seen_at > interval '2 seconds'
          THEN g.counter_delay_ms ELSE g.reading_delay_ms END, 0)::float8 / 1000)
      -- What firmware has said of itself counts for more than its silence. A will can be lost with the broker, hence the week.
      WHEN d.present THEN greatest(h.last_seen, d.announced_at) + make_interval(secs => greatest(d.silence_limit, 7 * 86400))
      WHEN d.present IS NULL OR h.last_seen > d.announced_at THEN h.last_seen + make_interval(secs => d.silence_limit)
    END AS online_until
  FROM device d
  LEFT JOIN gateway g ON g.id = d.gateway_id
  LEFT JOIN gateway_presence p ON p.id = d.gateway_id
  -- What a wrong clock put into the future is no sign of life.
  LEFT JOIN (SELECT *, greatest(seen_at, counted_at) AS last_seen FROM (
    SELECT device_id, holds_back, CASE WHEN seen_at - now() < interval '1 day' THEN seen_at END AS seen_at,
      CASE WHEN counted_at - now() < interval '1 day' THEN counted_at END AS counted_at
    FROM head WHERE place = 0) h) h ON h.device_id = d.id) presence;

DROP FUNCTION partitions.show_blocks, partitions.packed_readings(int), partitions.packed_quarters(int), add_counts;
DROP FUNCTION partitions.readings_in(int, timestamptz, timestamptz, timestamptz, interval, interval),
  partitions.quarters_in(int, timestamptz, timestamptz, timestamptz, interval, interval),
  partitions.blocks(int, timestamptz, timestamptz, timestamptz, interval, interval), partitions.unpack;
DROP VIEW partitions.quarter_of_rows;
DROP TABLE series_total, counter_total;

-- A user's view would keep the next migration from dropping the old tables, when there is no way back.
DO $$ DECLARE views text; BEGIN
  SELECT string_agg(DISTINCT format('view %s depends on a private table', ev_class::regclass), E'\n') INTO views
  FROM pg_depend JOIN pg_rewrite r ON classid = 'pg_rewrite'::regclass AND r.oid = objid
  WHERE refobjid = ANY ('{reading,rollup,old_block,counter_minute}'::regclass[]) AND ev_class <> 'partitions.block_old'::regclass;
  IF views IS NOT NULL THEN RAISE dependent_objects_still_exist USING DETAIL = views; END IF;
END $$;

-- Some servers take this right away by default.
GRANT EXECUTE ON FUNCTION partitions.packed_readings, partitions.packed_quarters, partitions.readings_in, partitions.quarters_in,
  partitions.uncompacted, partitions.latest_of, partitions.mean TO PUBLIC;
