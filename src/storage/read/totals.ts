// All-time figures. Compaction keeps those of the blocks, also of the ones that retention has dropped.
import { prepared, type Sql, type Transaction } from '../../platform/database.ts';
import { arrayOf, listedSql } from '../binary.ts';
import type { Columns } from '../columns.ts';
import { END_OF_TIME, type SeriesKey } from '../reading.ts';
import { readUncompacted } from './spans.ts';

/** Without numbers, `min` is above `max`. */
export type Total = Record<'count' | 'numbers' | 'min' | 'max' | 'sum' | 'smallBlocks' | 'smallReadings', number>;

const NOTHING: Total = {
  count: 0,
  numbers: 0,
  min: Infinity,
  max: -Infinity,
  sum: 0,
  smallBlocks: 0,
  smallReadings: 0,
};

const COMPACTED = `
  SELECT w.key, count, numbers, coalesce(min, 'infinity') AS min, coalesce(max, '-infinity') AS max, sum,
    small_blocks AS "smallBlocks", small_readings AS "smallReadings"
  FROM ${listedSql({ device: 'text', series: 'int4' })} w JOIN total t ON t.device_id = w.device AND t.series_id = w.series`;

/** For each series, those of its blocks and of the readings that it is given with. */
export async function totalsWith(sql: Sql, all: (SeriesKey & Columns)[]): Promise<Total[]> {
  const devices = all.map(({ device }) => device);
  const ids = all.map(({ series }) => series);
  const found = await prepared<Total & { key: number }>(sql, COMPACTED, arrayOf('text', devices), arrayOf('int4', ids));
  const compacted = new Map(found.map((total) => [total.key, total]));
  return all.map(({ values }, key) => {
    let { count, numbers, min, max, sum, smallBlocks, smallReadings } = compacted.get(key) ?? NOTHING;
    for (const value of values) {
      if (typeof value !== 'number') continue;
      numbers++;
      sum += value;
      if (value < min) min = value;
      if (value > max) max = value;
    }
    return { count: count + values.length, numbers, min, max, sum, smallBlocks, smallReadings };
  });
}

/** For each series. `tx` must be a snapshot. */
export async function readTotals(tx: Transaction, all: SeriesKey[]): Promise<Total[]> {
  const spans = all.map((one) => ({ ...one, from: 0, to: END_OF_TIME }));
  const uncompacted = await readUncompacted(tx, spans);
  return totalsWith(
    tx,
    all.map((one, place) => ({ ...one, ...(uncompacted[place] as Columns) })),
  );
}
