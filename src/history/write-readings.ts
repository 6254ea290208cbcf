import type { Transaction } from '../platform/database.ts';
import { copyReadings, type Reading } from './copy-readings.ts';

/** Every time zone in use is a whole number of these off UTC, so calendar buckets can be made of them. */
export const ROLLUP_MS = 15 * 60_000;

interface Summary {
  series: number;
  time: number;
  count: number;
  numbers: number;
  min: number;
  max: number;
  sum: number;
  first: Reading;
  last: Reading;
  seenAt: number;
}

function summary(reading: Reading, time: number): Summary {
  const [min, max] = [Number.POSITIVE_INFINITY, Number.NEGATIVE_INFINITY];
  return {
    series: reading.series,
    time,
    count: 0,
    numbers: 0,
    min,
    max,
    sum: 0,
    first: reading,
    last: reading,
    seenAt: -1,
  };
}

function include(into: Summary, reading: Reading): void {
  const { time, ord, value, seenAt } = reading;
  into.count++;
  if (time < into.first.time || (time === into.first.time && ord < into.first.ord)) into.first = reading;
  if (time > into.last.time || (time === into.last.time && ord >= into.last.ord)) into.last = reading;
  if (seenAt !== undefined && seenAt > into.seenAt) into.seenAt = seenAt;
  if (typeof value !== 'number') return;
  into.numbers++;
  into.sum += value;
  if (value < into.min) into.min = value;
  if (value > into.max) into.max = value;
}

/** Both sorted by key, so that all writers lock rows in the same order. */
function summarize(readings: Reading[]): { totals: Summary[]; rollups: Summary[] } {
  const bySeries = new Map<number, { total: Summary; rollups: Map<number, Summary> }>();
  for (const reading of readings) {
    let series = bySeries.get(reading.series);
    if (!series) {
      series = { total: summary(reading, 0), rollups: new Map() };
      bySeries.set(reading.series, series);
    }
    include(series.total, reading);
    if (typeof reading.value !== 'number') continue;
    const slot = Math.floor(reading.time / ROLLUP_MS);
    let rollup = series.rollups.get(slot);
    if (!rollup) {
      rollup = summary(reading, slot * ROLLUP_MS);
      series.rollups.set(slot, rollup);
    }
    include(rollup, reading);
  }
  const sorted = [...bySeries.values()].sort((a, b) => a.total.series - b.total.series);
  return {
    totals: sorted.map(({ total }) => total),
    rollups: sorted.flatMap(({ rollups }) => [...rollups.values()].sort((a, b) => a.time - b.time)),
  };
}

/** One array literal per column; the driver's own would quote and escape every number. */
function columns(summaries: Summary[], ...fields: ((summary: Summary) => number | string)[]): string[] {
  return fields.map((field) => `{${summaries.map(field).join()}}`);
}

const UPSERT_TOTALS = `
  INSERT INTO series_total AS t
    (series_id, count, numbers, min, max, sum, last_time, last_ord, last_value, seen_at, last_text)
  SELECT id, count, numbers, min, max, sum, to_timestamp(time / 1000), ord, value, to_timestamp(seen / 1000), text
  FROM unnest($1::int[], $2::int[], $3::int[], $4::float8[], $5::float8[], $6::float8[], $7::float8[], $8::int[],
    $9::float8[], $10::float8[], $11::text[]) AS n (id, count, numbers, min, max, sum, time, ord, value, seen, text)
  ON CONFLICT (series_id) DO UPDATE SET
    count = t.count + excluded.count, numbers = t.numbers + excluded.numbers, sum = t.sum + excluded.sum,
    min = least(t.min, excluded.min), max = greatest(t.max, excluded.max),
    seen_at = greatest(t.seen_at, excluded.seen_at), last_time = greatest(t.last_time, excluded.last_time),
    ${['last_ord', 'last_value', 'last_text'].map((column) => ifNewer(column, 'last', '>=')).join()}`;

const UPSERT_ROLLUPS = `
  INSERT INTO rollup AS t (series_id, time, count, min, max, sum, first_time, first_ord, first, last_time, last_ord, last)
  SELECT id, to_timestamp(time / 1000), count, min, max, sum,
    to_timestamp(first_time / 1000), first_ord, first, to_timestamp(last_time / 1000), last_ord, last
  FROM unnest($1::int[], $2::float8[], $3::int[], $4::float8[], $5::float8[], $6::float8[], $7::float8[], $8::int[],
    $9::float8[], $10::float8[], $11::int[], $12::float8[])
    AS n (id, time, count, min, max, sum, first_time, first_ord, first, last_time, last_ord, last)
  ON CONFLICT (series_id, time) DO UPDATE SET
    count = t.count + excluded.count, sum = t.sum + excluded.sum,
    min = least(t.min, excluded.min), max = greatest(t.max, excluded.max),
    first_time = least(t.first_time, excluded.first_time), last_time = greatest(t.last_time, excluded.last_time),
    ${['first_ord', 'first'].map((column) => ifNewer(column, 'first', '<')).join()},
    ${['last_ord', 'last'].map((column) => ifNewer(column, 'last', '>=')).join()}`;

function ifNewer(column: string, end: 'first' | 'last', comparison: string): string {
  const place = (row: string): string => `(${row}.${end}_time, ${row}.${end}_ord)`;
  return `${column} = CASE WHEN ${place('excluded')} ${comparison} ${place('t')} THEN excluded.${column} ELSE t.${column} END`;
}

/** Stores readings with their totals, latest values and rollups. Their partitions must exist. */
export async function writeReadings(tx: Transaction, readings: Reading[]): Promise<void> {
  if (readings.length === 0) return;
  const { totals, rollups } = summarize(readings);
  await copyReadings(tx, 'reading', readings);
  const totalColumns = columns(
    totals,
    (s) => s.series,
    (s) => s.count,
    (s) => s.numbers,
    (s) => (s.numbers ? s.min : 'NULL'),
    (s) => (s.numbers ? s.max : 'NULL'),
    (s) => s.sum,
    (s) => s.last.time,
    (s) => s.last.ord,
    (s) => (typeof s.last.value === 'number' ? s.last.value : 'NULL'),
    (s) => (s.seenAt < 0 ? 'NULL' : s.seenAt),
  );
  const texts = totals.map(({ last }) => (typeof last.value === 'string' ? last.value : null));
  await tx.query({ name: 'upsert-totals', text: UPSERT_TOTALS, values: [...totalColumns, texts] });
  const rollupColumns = columns(
    rollups,
    (s) => s.series,
    (s) => s.time,
    (s) => s.count,
    (s) => s.min,
    (s) => s.max,
    (s) => s.sum,
    (s) => s.first.time,
    (s) => s.first.ord,
    (s) => s.first.value,
    (s) => s.last.time,
    (s) => s.last.ord,
    (s) => s.last.value,
  );
  await tx.query({ name: 'upsert-rollups', text: UPSERT_ROLLUPS, values: rollupColumns });
}
