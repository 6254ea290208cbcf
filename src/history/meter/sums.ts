// A calculation that adds and subtracts meters has used what they have. Its own results would not tell that: they fall
// when one of the meters is exchanged, and go up and down where those are read in turn.
import { prepared, type Sql } from '../../platform/database.ts';
import type { Series } from '../../storage/reading.ts';
import { seriesById } from '../../storage/series.ts';
import { FLAGS } from './steps.ts';
import { NO_USAGE, rounded, type Usage } from './use-by-bucket.ts';

/** An `optional` meter counts as 0 where it has no readings. */
export interface Sum {
  constant: number;
  terms: (Series & { factor: number; optional: boolean })[];
}

/** By the series of their results. One whose input has been deleted is left out. */
export async function readSums(sql: Sql, all: Series[]): Promise<Map<number, Sum>> {
  const found = await prepared<{ series: number; sum: Sum }>(
    sql,
    `SELECT (series #> '{output,series}')::int AS series, series -> 'sum' AS sum FROM calculation WHERE device_id = ANY ($1) AND series ? 'sum'`,
    all.map(({ device }) => device),
  );
  const own = found.filter(({ series }) => all.some((one) => one.series === series));
  const ids = own.flatMap(({ sum }) => sum.terms.map(({ series }) => series));
  const there = new Set(ids.length > 0 ? (await seriesById(sql, ids)).map(({ series }) => series) : []);
  const whole = own.filter(({ sum }) => sum.terms.every(({ series }) => there.has(series)));
  return new Map(whole.map(({ series, sum }) => [series, sum]));
}

/** Of one bucket, from that of each term. */
export function usageOfSum({ constant, terms }: Sum, each: Usage[]): Usage {
  const parts = terms.map((term, place) => ({ ...term, ...(each[place] as Usage) }));
  const known = parts.filter(({ increase }) => increase !== null);
  if (known.length === 0 || parts.some(({ increase, optional }) => increase === null && !optional)) return NO_USAGE;
  const level = known.reduce(
    (sum, { factor, start, end }) => sum + Math.abs(factor) * Math.max(Math.abs(start ?? 0), Math.abs(end ?? 0)),
    Math.abs(constant),
  );
  const total = (key: 'increase' | 'start' | 'end', first: number): number =>
    rounded(
      known.reduce((sum, part) => sum + part.factor * (part[key] ?? 0), first),
      level,
    );
  return {
    increase: total('increase', 0),
    flags: FLAGS.filter((flag) => known.some(({ flags }) => flags.includes(flag))),
    start: total('start', constant),
    end: total('end', constant),
    startTime: Math.max(...known.map(({ startTime }) => startTime ?? 0)),
    endTime: Math.min(...known.map(({ endTime }) => endTime ?? 0)),
  };
}
