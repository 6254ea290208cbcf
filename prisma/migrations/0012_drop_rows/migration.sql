CREATE OR REPLACE VIEW partitions.block_ranked AS
SELECT device_id, series_id, first_time, last_time, first_number, id + CASE WHEN merged THEN 0 ELSE 1e15 END::float8 AS rank,
  count, encoding, expired, trends, quarters, bits, numbers, texts FROM "block";

DROP VIEW partitions.block_old;
DROP TRIGGER old_counters_go ON head;
DROP FUNCTION partitions.old_counters_go, partitions.old_field, partitions.old_ms, partitions.old_value;
DROP TABLE reading, rollup, old_block, counter_minute, old_progress;
