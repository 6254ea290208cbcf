import type { Transaction } from '../platform/database.ts';
import { float8Array } from './binary.ts';
import type { Value } from './reading.ts';
import { quarterOf, type Summary } from './summaries.ts';

export const NEVER_SEEN = Number.NEGATIVE_INFINITY;

/** What a write adds to a series' total. */
export interface Addition {
  total: Summary;
  seenAt: number;
  /** The times of the first and the last of those readings that lie in the future. */
  ahead?: { from: number; to: number };
}

const numberIn = (value: Value): number => (typeof value === 'number' ? value : Number.NaN);

type Fields = Record<string, (summary: Summary) => number>;
const COMMON: Fields = {
  id: (s) => s.series,
  count: (s) => s.count,
  min: (s) => (s.numbers ? s.min : Number.NaN),
  max: (s) => (s.numbers ? s.max : Number.NaN),
  sum: (s) => s.sum,
  last_time: (s) => s.lastTime,
  last_ord: (s) => s.lastOrd,
  last: (s) => numberIn(s.last),
};
const TOTAL: Fields = { ...COMMON, numbers: (s) => s.numbers };
const ROLLUP: Fields = {
  ...COMMON,
  time: (s) => quarterOf(s.firstTime),
  first_time: (s) => s.firstTime,
  first_ord: (s) => s.firstOrd,
  first: (s) => numberIn(s.first),
};

const columnsOf = (summaries: Summary[], fields: Fields): Buffer[] =>
  Object.values(fields).map((field) => float8Array(summaries.map(field)));

/** Each array parameter as a column. In a select list, unlike in FROM, they are not stored first. */
const unnested = (fields: Fields): string =>
  Object.keys(fields)
    .map((name, index) => `unnest($${index + 1}::float8[]) AS ${name}`)
    .join();

function ifNewer(column: string, end: 'first' | 'last', comparison: string): string {
  const place = (row: string): string => `(${row}.${end}_time, ${row}.${end}_ord)`;
  return `${column} = CASE WHEN ${place('excluded')} ${comparison} ${place('t')} THEN excluded.${column} ELSE t.${column} END`;
}

/** The parameters after those of `TOTAL`. */
const [SEEN, TEXT, DUE, END, PRESENT] = [1, 2, 3, 4, 5].map((n) => `$${Object.keys(TOTAL).length + n}`);
const isAhead = (row: string): string => `${row}.last_time > to_timestamp(${PRESENT}::float8 / 1000)`;
/** The latest value is the last whose time has come. Only a series that has no such reading shows one of the future. */
const IS_LATEST = `CASE WHEN ${isAhead('t')} THEN excluded.last_time < t.last_time
  ELSE (excluded.last_time, excluded.last_ord) >= (t.last_time, t.last_ord) AND NOT ${isAhead('excluded')} END`;
/** A wrong clock has put the time at which it was last heard into the future. */
const HEARD_AHEAD = `t.seen_at > now() + interval '1 min' AND excluded.seen_at > now() - interval '5 min'`;

const UPSERT_TOTALS = `
  INSERT INTO series_total AS t
    (series_id, count, numbers, min, max, sum, last_time, last_ord, last_value, seen_at, last_text, due_at, end_time)
  SELECT id, count, numbers, min, max, sum, to_timestamp(last_time / 1000), last_ord, last, to_timestamp(seen / 1000), text,
    to_timestamp(due / 1000), to_timestamp(until / 1000)
  FROM (SELECT ${unnested(TOTAL)}, unnest(${SEEN}::float8[]) AS seen, unnest(${TEXT}::text[]) AS text,
    unnest(${DUE}::float8[]) AS due, unnest(${END}::float8[]) AS until) n
  ON CONFLICT (series_id) DO UPDATE SET
    count = t.count + excluded.count, numbers = t.numbers + excluded.numbers, sum = t.sum + excluded.sum,
    min = least(t.min, excluded.min), max = greatest(t.max, excluded.max),
    seen_at = CASE WHEN ${HEARD_AHEAD} THEN excluded.seen_at ELSE greatest(t.seen_at, excluded.seen_at) END,
    end_time = greatest(t.end_time, excluded.end_time, CASE WHEN ${isAhead('t')} THEN t.last_time END),
    due_at = least(t.due_at, excluded.due_at, CASE WHEN ${isAhead('t')} THEN t.last_time END),
    ${['last_time', 'last_ord', 'last_value', 'last_text'].map((name) => `${name} = CASE WHEN ${IS_LATEST} THEN excluded.${name} ELSE t.${name} END`).join()}`;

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

export async function addToTotals(tx: Transaction, additions: Addition[], present: number): Promise<void> {
  const totals = additions.map(({ total }) => total);
  const seen = float8Array(additions.map(({ seenAt }) => (seenAt === NEVER_SEEN ? Number.NaN : seenAt)));
  const texts = totals.map(({ last }) => (typeof last === 'string' ? last : null));
  const anyAhead = additions.some(({ ahead }) => ahead);
  const ofAhead = (end: 'from' | 'to'): Buffer | [] =>
    anyAhead ? float8Array(additions.map(({ ahead }) => ahead?.[end] ?? Number.NaN)) : [];
  await tx.query({
    name: 'upsert-totals',
    text: UPSERT_TOTALS,
    // A shorter array is filled up with NULL.
    values: [
      ...columnsOf(totals, TOTAL),
      seen,
      texts.some((text) => text !== null) ? texts : [],
      ofAhead('from'),
      ofAhead('to'),
      present,
    ],
  });
}

export async function addToRollups(tx: Transaction, rollups: Summary[]): Promise<void> {
  if (rollups.length > 0)
    await tx.query({ name: 'upsert-rollups', text: UPSERT_ROLLUPS, values: columnsOf(rollups, ROLLUP) });
}
