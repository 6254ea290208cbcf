-- The migration waits until this gives a row. src/storage/compact/upgrade.ts empties these tables.
SELECT WHERE NOT EXISTS (
  SELECT FROM reading UNION ALL SELECT FROM rollup UNION ALL SELECT FROM old_block UNION ALL SELECT FROM counter_minute);
