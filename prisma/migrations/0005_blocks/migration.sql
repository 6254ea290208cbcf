-- Packed readings: see docs/block-format.md. Nothing that is stored is touched here; packing moves it later.
CREATE TABLE "block" (
    "id" BIGSERIAL NOT NULL,
    "first_time" TIMESTAMPTZ NOT NULL,
    "last_time" TIMESTAMPTZ NOT NULL,
    "first_number" TIMESTAMPTZ,
    "series_id" INTEGER NOT NULL,
    "count" INTEGER NOT NULL,
    "version" INTEGER NOT NULL,
    "loose" BOOLEAN NOT NULL,
    "quarters" DOUBLE PRECISION[],
    "bits" BYTEA,
    "numbers" DOUBLE PRECISION[],
    "texts" TEXT[]
) PARTITION BY LIST ("loose");

-- Compressing the bits again would gain little. The quarters stay in the row, where charts find them at once.
ALTER TABLE "block" ALTER "bits" SET STORAGE EXTERNAL, ALTER "quarters" SET STORAGE MAIN;

-- Dropped by partitions.show_blocks(), so that no block can be there that the views do not show.
ALTER TABLE "block" ADD CONSTRAINT views_show_blocks CHECK (false);

CREATE INDEX "block_series_id_last_time_first_time_idx" ON "block"("series_id", "last_time", "first_time");

-- Loose blocks have a table of their own, so that their space can be given back once they are merged.
CREATE TABLE partitions.block_loose PARTITION OF "block" FOR VALUES IN (true);
CREATE TABLE partitions.block_settled PARTITION OF "block" FOR VALUES IN (false);
CREATE INDEX block_settled_unexpired_idx ON partitions.block_settled (last_time) WHERE count > 0;

-- No block that begins before this instant goes on beyond the result.
CREATE FUNCTION partitions.month_end(instant timestamptz) RETURNS timestamptz LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN greatest(date_trunc('month', instant AT TIME ZONE 'UTC') + interval '1 month', '2000-01-01') AT TIME ZONE 'UTC';

-- Reads so many sized numbers from bit `at` on, and moves `at` behind them.
CREATE FUNCTION partitions.sized(bits varbit, INOUT at int, count int, OUT list int8[])
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE width int;
BEGIN
  FOR n IN 1 .. count LOOP
    width := substring(bits, at, 6)::int;
    list[n] := substring(bits, at + 7, width)::int8 * (1 - 2 * get_bit(bits, at + 5));
    at := at + 7 + width;
  END LOOP;
END $$;

-- The same for a list of integers.
CREATE FUNCTION partitions.integers(bits varbit, INOUT at int, count int, OUT list float8[])
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
  head record := partitions.sized(bits, at, 8);
  is_steps boolean := head.list[1] = 1;
  start float8 := head.list[2];
  lowest int8 := head.list[3];
  unit int8 := head.list[4];
  base int8 := lowest + unit * head.list[5];
  width int := head.list[6];
  outliers int := head.list[7];
  outlier_width int := head.list[8];
  place_width int := length(ltrim(count::bit(32)::text, '0'));
  step float8 := base;
BEGIN
  at := head.at;
  IF width = 0 AND outliers = 0 AND is_steps THEN
    list := ARRAY(SELECT start + step * generate_series(1, count));
    RETURN;
  ELSIF width = 0 THEN list := array_fill(step, ARRAY[count]);
  ELSE list := ARRAY(
    SELECT (base + unit * substring(bits, generate_series(at, at + (count - 1) * width, width), width)::int8)::float8);
  END IF;
  at := at + count * width;
  FOR n IN 1 .. outliers LOOP
    list[substring(bits, at, place_width)::int + 1] := lowest + unit * substring(bits, at + place_width, outlier_width)::int8;
    at := at + place_width + outlier_width;
  END LOOP;
  IF is_steps THEN
    list[1] := start + list[1];
    FOR n IN 2 .. count LOOP list[n] := list[n - 1] + list[n]; END LOOP;
  END IF;
END $$;

-- A block's readings in their order, with times in milliseconds. `ord` is null unless it is asked for.
CREATE FUNCTION partitions.unpack(version int, count int, bytes bytea, stored_numbers float8[], stored_texts text[], with_ords boolean)
RETURNS TABLE (ms float8, ord float8, value float8, text text) LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE ROWS 100 AS $$
DECLARE
  bits varbit := ('x' || encode(bytes, 'hex'))::varbit;
  -- As variables they are unpacked once, and not for each pick.
  numbers float8[] := stored_numbers;
  texts text[] := stored_texts;
  part record;
  at_digits int;
  times float8[];
  scale float8;
  single boolean;
  digits float8[];
  picks int[];
  ords float8[];
BEGIN
  IF version <> 1 THEN RAISE 'a block has version %, which these views cannot read', version; END IF;
  part := partitions.integers(bits, 1, count);
  times := part.list;
  SELECT at, ('1e' || list[1]::text)::float8, list[2] = 1 INTO STRICT at_digits, scale, single FROM partitions.sized(bits, part.at, 2);
  part := partitions.integers(bits, at_digits, count);
  digits := part.list;
  part := partitions.integers(bits, part.at, count);
  IF numbers IS NOT NULL OR texts IS NOT NULL THEN picks := part.list; END IF;
  IF with_ords THEN ords := (partitions.integers(bits, part.at, count)).list; END IF;
  RETURN QUERY SELECT t, o,
    CASE WHEN p <> 0 THEN numbers[p] WHEN single THEN (d / scale)::float4 ELSE d / scale END, CASE WHEN p < 0 THEN texts[-p] END
  FROM (SELECT unnest(times) AS t, unnest(ords) AS o, unnest(digits) AS d, unnest(picks) AS p) r;
END $$;

CREATE TYPE partitions.packed_reading AS (time timestamptz, value float8, text text);
-- `first` and `last` are each a time in milliseconds, an ord, a rank that orders twins by their arrival, and a value.
CREATE TYPE partitions.packed_quarter AS (
  time timestamptz, count int, min float8, max float8, sum float8, first float8[], last float8[]);

-- The blocks of a series that end in [since, until), begin before `before`, and have a length in [shortest, longest).
CREATE FUNCTION partitions.blocks(series int, since timestamptz, until timestamptz, before timestamptz,
  shortest interval, longest interval)
RETURNS SETOF "block" LANGUAGE sql STABLE PARALLEL SAFE BEGIN ATOMIC
  SELECT * FROM "block" WHERE series_id = series AND last_time >= since AND last_time < until AND first_time < before
    AND last_time - first_time >= shortest AND last_time - first_time < longest;
END;

-- These two read with their owner's rights, as a view does. Without USAGE of this schema, only the views can call them.
CREATE FUNCTION partitions.readings_in(series int, since timestamptz, until timestamptz, before timestamptz,
  shortest interval, longest interval)
RETURNS SETOF partitions.packed_reading LANGUAGE plpgsql STABLE PARALLEL SAFE ROWS 100 SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET jit = off SET plan_cache_mode = force_generic_plan SET enable_seqscan = off AS $$
BEGIN
  RETURN QUERY SELECT to_timestamp(r.ms / 1000), r.value, r.text
  FROM partitions.blocks(series, since, until, before, shortest, longest) b,
    partitions.unpack(b.version, b.count, b.bits, b.numbers, b.texts, false) r
  WHERE b.count > 0;
END $$;

-- A quarter comes once for each block that has some of it.
CREATE FUNCTION partitions.quarters_in(series int, since timestamptz, until timestamptz, before timestamptz,
  shortest interval, longest interval)
RETURNS SETOF partitions.packed_quarter LANGUAGE plpgsql STABLE PARALLEL SAFE ROWS 10 SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET jit = off SET plan_cache_mode = force_generic_plan SET enable_seqscan = off
-- Sorting might change the order within a quarter.
SET enable_sort = off AS $$
BEGIN
  RETURN QUERY SELECT to_timestamp(floor(q.first[1] / 900000) * 900), q.* FROM (
    SELECT *, id + CASE WHEN loose THEN 1e15 ELSE 0 END::float8 AS rank, nullif(quarters || '{}', '{}') AS f
    FROM partitions.blocks(series, since, until, before, shortest, longest) WHERE first_number IS NOT NULL OFFSET 0
  ) b, LATERAL (
    SELECT f[n]::int, f[n + 1], f[n + 2], f[n + 3],
      ARRAY[f[n + 4], f[n + 5], rank, f[n + 6]], ARRAY[f[n + 7], f[n + 8], rank, f[n + 9]]
    FROM (SELECT generate_series(1, cardinality(f), 10) AS n) stored
    UNION ALL
    SELECT count, min, max, sum, ARRAY[ms[1], ords[1], rank, list[1]], ARRAY[ms[count], ords[count], rank, list[count]] FROM (
      SELECT count(*)::int, min(value), max(value), sum(value), array_agg(ms) AS ms, array_agg(ord) AS ords, array_agg(value) AS list
      FROM partitions.unpack(b.version, b.count, b.bits, b.numbers, b.texts, true)
      WHERE f IS NULL AND value IS NOT NULL GROUP BY floor(ms / 900000)) computed
  ) q (count, min, max, sum, first, last);
END $$;

-- src/storage/packing/periods.ts replaces the bodies of these two with one branch for each period.
CREATE FUNCTION partitions.packed_readings(series int) RETURNS SETOF partitions.packed_reading
LANGUAGE sql STABLE PARALLEL SAFE BEGIN ATOMIC
  SELECT * FROM partitions.readings_in(series, '-infinity', 'infinity', 'infinity', '0', '100 years');
END;
CREATE FUNCTION partitions.packed_quarters(series int) RETURNS SETOF partitions.packed_quarter
LANGUAGE sql STABLE PARALLEL SAFE BEGIN ATOMIC
  SELECT * FROM partitions.quarters_in(series, '-infinity', 'infinity', 'infinity', '0', '100 years');
END;

-- Rollups in the shape of packed quarters.
CREATE VIEW partitions.quarter_of_rows AS
SELECT series_id, time, count, min, max, sum,
  ARRAY[round(date_part('epoch', first_time) * 1000), first_ord, 2e15, first] AS first,
  ARRAY[round(date_part('epoch', last_time) * 1000), last_ord, 2e15, last] AS last
FROM rollup;

-- Makes the views show blocks too. Where packing is never used they stay as they are, which is faster for a wide scan.
CREATE FUNCTION partitions.show_blocks() RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  IF NOT EXISTS (SELECT FROM pg_constraint WHERE conrelid = 'block'::regclass AND conname = 'views_show_blocks') THEN
    RETURN;
  END IF;
  -- Series by series, so that a join on the device comes before the unpacking.
  CREATE OR REPLACE VIEW reporting.readings AS
  SELECT r.time, s.device_id AS device, s.metric, r.value, r.text FROM series s, LATERAL (
    SELECT time, value, text FROM reading WHERE series_id = s.id UNION ALL SELECT * FROM partitions.packed_readings(s.id)) r;

  -- Postgres raises an error where a quotient is too small for a double.
  CREATE OR REPLACE VIEW reporting.readings_15m AS
  SELECT time, s.device_id AS device, s.metric, count, min, max, avg, sum, first, last FROM series s, LATERAL (
    SELECT time, sum(count)::int AS count, min(min), max(max),
      CASE WHEN abs(sum(sum)) * 2 <= sum(count) * 5e-324::float8 THEN 0 ELSE sum(sum) / sum(count) END AS avg, sum(sum),
      (min(first))[4] AS first, (max(last))[4] AS last
    FROM (SELECT time, count, min, max, sum, first, last FROM partitions.quarter_of_rows WHERE series_id = s.id
      UNION ALL SELECT * FROM partitions.packed_quarters(s.id)) part GROUP BY time) q;

  ALTER TABLE "block" DROP CONSTRAINT IF EXISTS views_show_blocks;
END $$;

-- The same two for a range, of which they unpack only the blocks that it touches.
CREATE FUNCTION partitions.readings_of(since timestamptz, until timestamptz, only_device text, only_metric text)
RETURNS SETOF reporting.readings LANGUAGE sql STABLE PARALLEL SAFE SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET jit = off BEGIN ATOMIC
  SELECT r.time, s.device_id, s.metric, r.value, r.text FROM series s, LATERAL (
    SELECT time, value, text FROM reading WHERE series_id = s.id
    UNION ALL SELECT * FROM partitions.readings_in(s.id, since, partitions.month_end(until), until, '0', '100 years')) r
  WHERE r.time >= since AND r.time < until
    AND (only_device IS NULL OR s.device_id = only_device) AND (only_metric IS NULL OR s.metric = only_metric);
END;

CREATE FUNCTION partitions.quarters_of(since timestamptz, until timestamptz, only_device text, only_metric text)
RETURNS SETOF reporting.readings_15m LANGUAGE sql STABLE PARALLEL SAFE SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET jit = off BEGIN ATOMIC
  SELECT time, s.device_id, s.metric, count, min, max, avg, sum, first, last FROM series s, LATERAL (
    SELECT time, sum(count)::int AS count, min(min), max(max),
      CASE WHEN abs(sum(sum)) * 2 <= sum(count) * 5e-324::float8 THEN 0 ELSE sum(sum) / sum(count) END AS avg, sum(sum),
      (min(first))[4] AS first, (max(last))[4] AS last
    FROM (SELECT time, count, min, max, sum, first, last FROM partitions.quarter_of_rows WHERE series_id = s.id
      UNION ALL SELECT * FROM partitions.quarters_in(
        s.id, since, partitions.month_end(until), until + interval '15 min', '0', '100 years')) part
    WHERE time >= since AND time < until GROUP BY time) q
  WHERE (only_device IS NULL OR s.device_id = only_device) AND (only_metric IS NULL OR s.metric = only_metric);
END;

-- Each names its view, though it reads nothing of it, so that it needs the right to read that.
CREATE FUNCTION reporting.readings_between(since timestamptz, until timestamptz, device text = NULL, metric text = NULL)
RETURNS SETOF reporting.readings LANGUAGE sql STABLE PARALLEL SAFE BEGIN ATOMIC
  SELECT * FROM partitions.readings_of(since, until, device, metric) UNION ALL (SELECT * FROM reporting.readings WHERE false);
END;

CREATE FUNCTION reporting.readings_15m_between(since timestamptz, until timestamptz, device text = NULL, metric text = NULL)
RETURNS SETOF reporting.readings_15m LANGUAGE sql STABLE PARALLEL SAFE BEGIN ATOMIC
  SELECT * FROM partitions.quarters_of(since, until, device, metric) UNION ALL (SELECT * FROM reporting.readings_15m WHERE false);
END;

-- Some servers take this right away by default.
GRANT EXECUTE ON FUNCTION partitions.packed_readings, partitions.packed_quarters, partitions.readings_in, partitions.quarters_in,
  partitions.readings_of, partitions.quarters_of, reporting.readings_between, reporting.readings_15m_between TO PUBLIC;
