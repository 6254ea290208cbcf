import { iso } from '../contract/instants.ts';
import { rows, type Sql } from '../platform/database.ts';
import { ROLLUP_MS } from './summaries.ts';
import { meanSql } from './totals.ts';

/** What the numbers of one series in one bucket come to. */
export interface Figures extends Record<'min' | 'max' | 'avg' | 'sum' | 'first' | 'last', number | null> {
  count: number;
}

const FEW_SERIES = 20;
const NEAR_MS = 62 * 86_400_000;

/** Whole quarters of an hour come from the rollups, [$4, $5), and the edges beside them from the readings. */
const SUMMARIZE = `
  WITH part AS (
    SELECT series_id, time, count, min, max, sum,
      ARRAY[date_part('epoch', first_time), first_ord, first] AS first, ARRAY[date_part('epoch', last_time), last_ord, last] AS last
    FROM rollup WHERE series_id = ANY ($1) AND time >= $4 AND time < $5
    ${[
      ['$3', '$4'],
      ['$5', '$6'],
    ]
      .map(
        ([from, to]) => `UNION ALL
    SELECT series_id, time, 1, value, value, value, ARRAY[date_part('epoch', time), ord, value], ARRAY[date_part('epoch', time), ord, value]
    FROM reading WHERE series_id = ANY ($1) AND time >= ${from} AND time < ${to} AND value IS NOT NULL`,
      )
      .join(' ')}
  )
  SELECT width_bucket(round(date_part('epoch', time) * 1000), $2::float8[]) - 1 AS bucket, series_id AS series, sum(count) AS count,
    min(min), max(max), ${meanSql('sum(sum)', 'sum(count)')} AS avg, sum(sum), (min(first))[3] AS first, (max(last))[3] AS last
  FROM part GROUP BY 1, 2`;

/** The series of a device that have numbers, by metric. All those lie before `end`. */
export async function numericSeries(
  sql: Sql,
  device: string,
  metrics: string[] | undefined,
): Promise<{ names: Map<number, string>; end: number }> {
  const series = await rows<{ id: number; metric: string; last: Date }>(
    sql,
    `SELECT id, metric, greatest(last_time, end_time) AS last FROM series JOIN series_total ON series_id = id
     WHERE device_id = $1 AND numbers > 0 AND ($2::text[] IS NULL OR metric = ANY ($2))`,
    ...[device, metrics],
  );
  return {
    names: new Map(series.sort((a, b) => (a.metric < b.metric ? -1 : 1)).map(({ id, metric }) => [id, metric])),
    end: series.reduce((end, { last }) => Math.max(end, last.getTime() + 1), 0),
  };
}

/** The time of the first number in a range: to the millisecond, or else the start of its quarter of an hour. */
export async function firstNumber(
  sql: Sql,
  ids: number[],
  from: number,
  to: number,
  exact: boolean,
): Promise<number | undefined> {
  const within = async (start: number, end: number): Promise<number | undefined> => {
    const [found] = await rows<{ time: Date | null }>(
      sql,
      `SELECT min((SELECT time FROM ${exact ? 'reading' : 'rollup'} WHERE series_id = s.id AND time >= $2 AND time < $3
         ${exact ? 'AND value IS NOT NULL' : ''} ORDER BY time LIMIT 1)) AS time FROM unnest($1::int[]) s (id)`,
      ...[ids, iso(exact ? start : start - (start % ROLLUP_MS)), iso(end)],
    );
    return found?.time ? Math.max(start, found.time.getTime()) : undefined;
  };
  // Each series is looked for in each month, so the nearest months are asked first.
  if (ids.length <= FEW_SERIES || to - from <= NEAR_MS) return within(from, to);
  return (await within(from, from + NEAR_MS)) ?? within(from + NEAR_MS, to);
}

/** For the buckets that begin at `starts`, within [from, to). `bucket` is a place in that list. */
export function readFigures(
  sql: Sql,
  ids: number[],
  starts: number[],
  from: number,
  to: number,
): Promise<(Figures & { bucket: number; series: number })[]> {
  const inner = [Math.ceil(from / ROLLUP_MS) * ROLLUP_MS, to - (to % ROLLUP_MS)] as const;
  const rolledUp = inner[0] < inner[1] && starts.slice(1).every((start) => start % ROLLUP_MS === 0);
  return rows(sql, SUMMARIZE, ids, `{${starts}}`, ...[from, ...(rolledUp ? inner : [to, to]), to].map(iso));
}
