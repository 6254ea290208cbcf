import type { Transaction } from '../platform/database.ts';
import { copyReadings } from './copy-readings.ts';
import { periodOf } from './partitions.ts';
import type { Reading } from './reading.ts';
import { type Summary, summarize } from './summaries.ts';

const FLOAT8 = 701;

/** A `float8[]` in Postgres's binary format, which spares both sides the printing and parsing. NaN stands for NULL. */
function column(summaries: Summary[], field: (summary: Summary) => number): Buffer {
  const buffer = Buffer.allocUnsafe(20 + 12 * summaries.length);
  const data = new DataView(buffer.buffer, buffer.byteOffset, buffer.length);
  // Dimensions, "may hold NULL", element type, length, lower bound.
  for (const [index, word] of [1, 1, FLOAT8, summaries.length, 1].entries()) data.setInt32(4 * index, word);
  let at = 20;
  for (const summary of summaries) {
    const value = field(summary);
    const known = !Number.isNaN(value);
    data.setInt32(at, known ? 8 : -1);
    if (known) data.setFloat64(at + 4, value);
    at += known ? 12 : 4;
  }
  return buffer.subarray(0, at);
}

const numberIn = ({ value }: Reading): number => (typeof value === 'number' ? value : Number.NaN);

type Fields = Record<string, (summary: Summary) => number>;
const COMMON: Fields = {
  id: (s) => s.last.series,
  count: (s) => s.count,
  min: (s) => (s.numbers ? s.min : Number.NaN),
  max: (s) => (s.numbers ? s.max : Number.NaN),
  sum: (s) => s.sum,
  last_time: (s) => s.last.time,
  last_ord: (s) => s.last.ord,
  last: (s) => numberIn(s.last),
};
const TOTAL: Fields = { ...COMMON, numbers: (s) => s.numbers, seen: (s) => (s.seenAt < 0 ? Number.NaN : s.seenAt) };
const ROLLUP: Fields = {
  ...COMMON,
  time: (s) => s.time,
  first_time: (s) => s.first.time,
  first_ord: (s) => s.first.ord,
  first: (s) => numberIn(s.first),
};

/** Each array parameter as a column. In a select list, unlike in FROM, they are not stored first. */
const unnested = (fields: Fields): string =>
  Object.keys(fields)
    .map((name, index) => `unnest($${index + 1}::float8[]) AS ${name}`)
    .join();

function ifNewer(column: string, end: 'first' | 'last', comparison: string, orIf = 'false'): string {
  const place = (row: string): string => `(${row}.${end}_time, ${row}.${end}_ord)`;
  return `${column} = CASE WHEN ${place('excluded')} ${comparison} ${place('t')} OR ${orIf} THEN excluded.${column} ELSE t.${column} END`;
}

/** A latest value that a wrong clock put into the future gives way to one that is heard now. */
const GIVES_WAY = `(t.last_time > now() + interval '1 day' OR t.seen_at > now() + interval '1 min')
  AND excluded.seen_at > now() - interval '5 min' AND excluded.last_time < now() + interval '1 min'`;

const UPSERT_TOTALS = `
  INSERT INTO series_total AS t
    (series_id, count, numbers, min, max, sum, last_time, last_ord, last_value, seen_at, last_text)
  SELECT id, count, numbers, min, max, sum, to_timestamp(last_time / 1000), last_ord, last, to_timestamp(seen / 1000), text
  FROM (SELECT ${unnested(TOTAL)}, unnest($${Object.keys(TOTAL).length + 1}::text[]) AS text) n
  ON CONFLICT (series_id) DO UPDATE SET
    count = t.count + excluded.count, numbers = t.numbers + excluded.numbers, sum = t.sum + excluded.sum,
    min = least(t.min, excluded.min), max = greatest(t.max, excluded.max),
    seen_at = CASE WHEN ${GIVES_WAY} THEN excluded.seen_at ELSE greatest(t.seen_at, excluded.seen_at) END,
    end_time = CASE WHEN ${GIVES_WAY} THEN greatest(t.end_time, t.last_time) ELSE t.end_time END,
    ${['last_time', 'last_ord', 'last_value', 'last_text'].map((name) => ifNewer(name, 'last', '>=', GIVES_WAY)).join()}`;

const UPSERT_ROLLUPS = `
  INSERT INTO rollup AS t (series_id, time, count, min, max, sum, first_time, first_ord, first, last_time, last_ord, last)
  SELECT id, to_timestamp(time / 1000), count, min, max, sum,
    to_timestamp(first_time / 1000), first_ord, first, to_timestamp(last_time / 1000), last_ord, last
  FROM (SELECT ${unnested(ROLLUP)}) n
  ON CONFLICT (series_id, time) DO UPDATE SET
    count = t.count + excluded.count, sum = t.sum + excluded.sum,
    min = least(t.min, excluded.min), max = greatest(t.max, excluded.max),
    first_time = least(t.first_time, excluded.first_time), last_time = greatest(t.last_time, excluded.last_time),
    ${['first_ord', 'first'].map((name) => ifNewer(name, 'first', '<')).join()},
    ${['last_ord', 'last'].map((name) => ifNewer(name, 'last', '>=')).join()}`;

/** Naming the partition, where there is only one, spares Postgres finding it for each row. */
function tableFor(totals: Summary[]): string {
  const { suffix, from, to } = periodOf(totals[0]?.first.time ?? 0);
  return totals.every(({ first, last }) => first.time >= from && last.time < to)
    ? `partitions.reading_${suffix}`
    : 'reading';
}

/** Stores readings with their totals, latest values and rollups, and gives the number of series. Their partitions must exist. */
export async function writeReadings(tx: Transaction, readings: Reading[]): Promise<number> {
  if (readings.length === 0) return 0;
  const { bySeries, totals, rollups } = summarize(readings);
  const [totalColumns, rollupColumns] = [
    Object.values(TOTAL).map((field) => column(totals, field)),
    Object.values(ROLLUP).map((field) => column(rollups, field)),
  ];
  const texts = totals.map(({ last }) => (typeof last.value === 'string' ? last.value : null));
  await copyReadings(tx, tableFor(totals), bySeries);
  // A shorter array is filled up with NULL.
  await tx.query({
    name: 'upsert-totals',
    text: UPSERT_TOTALS,
    values: [...totalColumns, texts.some((text) => text !== null) ? texts : []],
  });
  await tx.query({ name: 'upsert-rollups', text: UPSERT_ROLLUPS, values: rollupColumns });
  return totals.length;
}
