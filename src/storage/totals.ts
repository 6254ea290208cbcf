// All-time figures. Compaction keeps those of the blocks, also of the ones that retention has dropped.

import { prepared, type Sql, type Transaction } from '../platform/database.ts';
import { listed } from '../platform/postgres/binary.ts';
import type { Columns } from './columns.ts';
import { SERIES_KEYS } from './keys.ts';
import { readUncompacted } from './read/spans.ts';
import { END_OF_TIME, type SeriesKey, type Value } from './reading.ts';

/** Without numbers, `min` is above `max`. */
export type Total = Omit<SeriesKey, 'head'> & typeof NOTHING;

export const NOTHING = {
  count: 0,
  numbers: 0,
  min: Infinity,
  max: -Infinity,
  sum: 0,
  smallBlocks: 0,
  smallReadings: 0,
};

/** Counts the values into the figures, and gives these. */
export function tally<Figures extends typeof NOTHING>(figures: Figures, values: Value[]): Figures {
  let { numbers, min, max, sum } = figures;
  for (const value of values) {
    if (typeof value !== 'number') continue;
    numbers++;
    sum += value;
    if (value < min) min = value;
    if (value > max) max = value;
  }
  return Object.assign(figures, { count: figures.count + values.length, numbers, min, max, sum });
}

const TOTALS = listed({
  ...{ device: 'text', series: 'int4', count: 'float8', numbers: 'float8' },
  ...{ min: 'float8', max: 'float8', sum: 'float8', smallBlocks: 'int4', smallReadings: 'int4' },
} as const);
const FIGURES = ['count', 'numbers', 'min', 'max', 'sum', 'small_blocks', 'small_readings'];
const SAVE = `
  INSERT INTO total (device_id, series_id, ${FIGURES})
  SELECT device, series, count, numbers, min, max, sum, "smallBlocks", "smallReadings" FROM ${TOTALS.sql} w
  ON CONFLICT (series_id, device_id) DO UPDATE SET ${FIGURES.map((column) => `${column} = excluded.${column}`)}`;
const COMPACTED = `
  SELECT w.key, count, numbers, coalesce(min, 'infinity') AS min, coalesce(max, '-infinity') AS max, sum,
    small_blocks AS "smallBlocks", small_readings AS "smallReadings"
  FROM ${SERIES_KEYS.sql} w JOIN total t ON t.device_id = w.device AND t.series_id = w.series`;

/** For each series, those of its blocks and of the readings that it is given with. */
export async function totalsWith(sql: Sql, all: (SeriesKey & Columns)[]): Promise<Total[]> {
  const found = await prepared<Total & { key: number }>(sql, COMPACTED, ...SERIES_KEYS.of(all));
  const compacted = new Map(found.map((total) => [total.key, total]));
  return all.map(({ device, series, values }, key) => {
    const { count, numbers, min, max, sum, smallBlocks, smallReadings } = compacted.get(key) ?? NOTHING;
    return tally({ device, series, count, numbers, min, max, sum, smallBlocks, smallReadings }, values);
  });
}

export const saveTotals = (tx: Sql, totals: Total[]): Promise<unknown> => tx.query(SAVE, TOTALS.of(totals));

/** For each series. `tx` must be a snapshot. */
export async function readTotals(tx: Transaction, all: SeriesKey[]): Promise<Total[]> {
  const spans = all.map((one) => ({ ...one, from: 0, to: END_OF_TIME }));
  const uncompacted = await readUncompacted(tx, spans);
  return totalsWith(
    tx,
    all.map((one, place) => ({ ...one, ...(uncompacted[place] as Columns) })),
  );
}
