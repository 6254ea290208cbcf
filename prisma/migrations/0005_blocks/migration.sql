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
  IF width = 0 THEN list := array_fill(step, ARRAY[count]);
  ELSE list := ARRAY(SELECT (base + unit * substring(bits, generate_series(at, at + (count - 1) * width, width), width)::int8)::float8);
  END IF;
  at := at + count * width;
  FOR n IN 1 .. outliers LOOP
    list[substring(bits, at, place_width)::int + 1] := lowest + unit * substring(bits, at + place_width, outlier_width)::int8;
    at := at + place_width + outlier_width;
  END LOOP;
  IF is_steps THEN
    FOR n IN 1 .. count LOOP
      start := start + list[n];
      list[n] := start;
    END LOOP;
  END IF;
END $$;

-- A block's readings in [since, until), in their order, with times in milliseconds. `ord` is null unless asked for.
CREATE FUNCTION partitions.unpack(version int, count int, bytes bytea, stored_numbers float8[], stored_texts text[],
  since float8, until float8, with_ords boolean)
RETURNS TABLE (ms float8, ord float8, value float8, text text) LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE ROWS 100 AS $$
DECLARE
  bits varbit := ('x' || encode(bytes, 'hex'))::varbit;
  numbers float8[] := stored_numbers;
  texts text[] := stored_texts;
  part record := partitions.integers(bits, 1, count);
  times float8[] := part.list;
  low int := width_bucket(since - 0.5, times) + 1;
  high int := width_bucket(until - 0.5, times);
  scale float8;
  single boolean;
  digits float8[];
  picks int[];
  ords float8[];
BEGIN
  IF version <> 1 THEN RAISE 'a block has version %, which these views cannot read', version; END IF;
  IF low > high THEN RETURN; END IF;
  part := partitions.sized(bits, part.at, 2);
  scale := ('1e' || part.list[1]::text)::float8;
  single := part.list[2] = 1;
  part := partitions.integers(bits, part.at, count);
  digits := part.list;
  part := partitions.integers(bits, part.at, count);
  IF numbers IS NOT NULL OR texts IS NOT NULL THEN picks := part.list[low:high]; END IF;
  IF with_ords THEN ords := (partitions.integers(bits, part.at, count)).list[low:high]; END IF;
  RETURN QUERY SELECT t, o,
    CASE WHEN p <> 0 THEN numbers[p] WHEN single THEN (d / scale)::float4 ELSE d / scale END, CASE WHEN p < 0 THEN texts[-p] END
  FROM (SELECT unnest(times[low:high]) AS t, unnest(ords) AS o, unnest(digits[low:high]) AS d, unnest(picks) AS p) r;
END $$;

CREATE TYPE partitions.packed_reading AS (time timestamptz, value float8, text text);
-- `first` and `last` are each a time in milliseconds, an ord, a rank that orders twins by their arrival, and a value.
CREATE TYPE partitions.packed_quarter AS (
  time timestamptz, count int, min float8, max float8, sum float8, first float8[], last float8[]);

-- These two read with their owner's rights, as a view does. Without USAGE of this schema, only the views can call them.
CREATE FUNCTION partitions.readings_between(series int, since timestamptz, until timestamptz)
RETURNS SETOF partitions.packed_reading LANGUAGE sql STABLE PARALLEL SAFE ROWS 100
SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off BEGIN ATOMIC
  SELECT to_timestamp(r.ms / 1000), r.value, r.text
  FROM block b, partitions.unpack(b.version, b.count, b.bits, b.numbers, b.texts,
    date_part('epoch', since) * 1000, date_part('epoch', until) * 1000, false) r
  WHERE b.series_id = series AND b.last_time >= since AND b.first_time < until AND b.last_time < partitions.month_end(until)
    AND b.count > 0;
END;

-- A quarter comes once for each block that has some of it. The bounds must be whole quarters.
CREATE FUNCTION partitions.quarters_between(series int, since timestamptz, until timestamptz)
RETURNS SETOF partitions.packed_quarter LANGUAGE sql STABLE PARALLEL SAFE ROWS 10
SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off BEGIN ATOMIC
  SELECT to_timestamp(floor(q.first[1] / 900000) * 900), q.* FROM block b,
  LATERAL (SELECT b.id + CASE WHEN b.loose THEN 1e15 ELSE 0 END::float8) arrival (rank), LATERAL (
    SELECT f[n]::int, f[n + 1], f[n + 2], f[n + 3],
      ARRAY[f[n + 4], f[n + 5], rank, f[n + 6]], ARRAY[f[n + 7], f[n + 8], rank, f[n + 9]]
    FROM (SELECT f, generate_series(1, cardinality(f), 10) AS n FROM (SELECT b.quarters || '{}' AS f OFFSET 0) plain) stored
    WHERE f[n + 4] >= date_part('epoch', since) * 1000 AND f[n + 4] < date_part('epoch', until) * 1000
    UNION ALL
    SELECT count, min, max, sum, ARRAY[ms[1], ords[1], rank, list[1]], ARRAY[ms[count], ords[count], rank, list[count]] FROM (
      SELECT count(*)::int, min(value), max(value), sum(value), array_agg(ms) AS ms, array_agg(ord) AS ords, array_agg(value) AS list
      FROM partitions.unpack(b.version, b.count, b.bits, b.numbers, b.texts,
        date_part('epoch', since) * 1000, date_part('epoch', until) * 1000, true)
      WHERE b.quarters IS NULL AND value IS NOT NULL GROUP BY floor(ms / 900000)) computed
  ) q (count, min, max, sum, first, last)
  WHERE b.series_id = series AND b.last_time >= since AND b.first_time < until AND b.last_time < partitions.month_end(until)
    AND b.first_number IS NOT NULL;
END;

-- src/storage/packing/periods.ts replaces the bodies of these two with one branch for each period.
CREATE FUNCTION partitions.packed_readings(series int) RETURNS SETOF partitions.packed_reading
LANGUAGE sql STABLE PARALLEL SAFE BEGIN ATOMIC
  SELECT * FROM partitions.readings_between(series, '-infinity', 'infinity');
END;
CREATE FUNCTION partitions.packed_quarters(series int) RETURNS SETOF partitions.packed_quarter
LANGUAGE sql STABLE PARALLEL SAFE BEGIN ATOMIC
  SELECT * FROM partitions.quarters_between(series, '-infinity', 'infinity');
END;

CREATE OR REPLACE VIEW reporting.readings AS
SELECT r.time, s.device_id AS device, s.metric, r.value, r.text FROM reading r JOIN series s ON s.id = r.series_id
UNION ALL SELECT r.time, s.device_id, s.metric, r.value, r.text FROM series s, partitions.packed_readings(s.id) r;

-- Postgres raises an error where a quotient is too small for a double.
CREATE OR REPLACE VIEW reporting.readings_15m AS
SELECT time, device, metric, sum(count)::int AS count, min(min), max(max),
  CASE WHEN abs(sum(sum)) * 2 <= sum(count) * 5e-324::float8 THEN 0 ELSE sum(sum) / sum(count) END AS avg, sum(sum),
  (min(first))[4] AS first, (max(last))[4] AS last
FROM (
  SELECT r.time, s.device_id AS device, s.metric, r.count, r.min, r.max, r.sum,
    ARRAY[round(date_part('epoch', r.first_time) * 1000), r.first_ord, 2e15, r.first] AS first,
    ARRAY[round(date_part('epoch', r.last_time) * 1000), r.last_ord, 2e15, r.last] AS last
  FROM rollup r JOIN series s ON s.id = r.series_id
  UNION ALL SELECT r.time, s.device_id, s.metric, r.count, r.min, r.max, r.sum, r.first, r.last
  FROM series s, partitions.packed_quarters(s.id) r
) part GROUP BY time, device, metric;

-- The views, for bounds that are not constants, such as now(). They need the right to read the view.
CREATE FUNCTION reporting.readings_between(since timestamptz, until timestamptz, device text = NULL, metric text = NULL)
RETURNS SETOF reporting.readings LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
BEGIN
  RETURN QUERY EXECUTE 'SELECT * FROM reporting.readings
    WHERE time >= $1 AND time < $2 AND ($3 IS NULL OR device = $3) AND ($4 IS NULL OR metric = $4)'
  USING since, until, device, metric;
END $$;

CREATE FUNCTION reporting.readings_15m_between(since timestamptz, until timestamptz, device text = NULL, metric text = NULL)
RETURNS SETOF reporting.readings_15m LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
BEGIN
  RETURN QUERY EXECUTE 'SELECT * FROM reporting.readings_15m
    WHERE time >= $1 AND time < $2 AND ($3 IS NULL OR device = $3) AND ($4 IS NULL OR metric = $4)'
  USING since, until, device, metric;
END $$;

-- Some servers take this right away by default.
GRANT EXECUTE ON FUNCTION partitions.packed_readings, partitions.packed_quarters, partitions.readings_between,
  partitions.quarters_between, reporting.readings_between, reporting.readings_15m_between TO PUBLIC;
