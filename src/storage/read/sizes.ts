// How much some spans hold, going by their blocks alone.
import { prepared, type Transaction } from '../../platform/database.ts';
import { msSql } from '../../platform/time-range.ts';
import { ofTheSeriesSql, overlappingSql, SPANS, type Span, spanValues } from './spans.ts';

const MOST_BLOCKS = 64;

const CUTS = `SELECT s.key, ${msSql('b.time')} + 1 AS time FROM ${SPANS}, LATERAL (
  SELECT min(last_time) AS time FROM (
    SELECT last_time, sum(count) OVER (ORDER BY last_time) AS readings, row_number() OVER (ORDER BY last_time) AS blocks FROM (
      SELECT last_time, count FROM ${ofTheSeriesSql()} AND last_time >= s.since AND last_time < s.until AND NOT expired
      ORDER BY last_time LIMIT ${MOST_BLOCKS}) b) b
  WHERE readings >= $6 OR blocks = ${MOST_BLOCKS}) b WHERE b.time IS NOT NULL`;

/** For each span, where it has to end so as to hold about so many readings at most. */
export async function cutSpans(tx: Transaction, spans: Span[], readings: number): Promise<number[]> {
  const ends = spans.map(({ to }) => to);
  for (const { key, time } of await prepared<Record<'key' | 'time', number>>(tx, CUTS, ...spanValues(spans), readings))
    ends[key] = time;
  return ends;
}

const DENSE = `SELECT s.key FROM ${SPANS}, LATERAL (
  SELECT 2 * sum(count) FILTER (WHERE quarters IS NOT NULL) > sum(count) AS dense FROM ${overlappingSql()}) b WHERE dense`;

/** For each span, whether most of its readings have their rollups stored beside them. Else those cost more than the readings. */
export async function areDense(tx: Transaction, spans: Span[]): Promise<boolean[]> {
  const dense = new Set((await prepared<{ key: number }>(tx, DENSE, ...spanValues(spans))).map(({ key }) => key));
  return spans.map((_, key) => dense.has(key));
}
