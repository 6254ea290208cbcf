// A calculation that adds and subtracts meters has used what they have. Its own results would not tell that: they fall
// when one of the meters is exchanged, and go up and down where those are read in turn.
import { prepared, type Sql } from '../../platform/database.ts';
import type { Series } from '../../storage/reading.ts';
import { existingSeries, seriesOf } from '../../storage/series.ts';
import { FLAGS, LONGEST_DAY_MS } from './steps.ts';
import { NO_USAGE, rounded, type Usage } from './use-by-bucket.ts';

/** A meter counts nothing where it has no readings. Unless it is `optional`, that is flagged. */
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
  const wanted = new Set(all.map(({ series }) => series));
  const own = found.filter(({ series }) => wanted.has(series));
  const ids = own.flatMap(({ sum }) => sum.terms.map(({ series }) => series));
  const there = await existingSeries(sql, ids);
  const whole = own.filter(({ sum }) => sum.terms.every(({ series }) => there.has(series)));
  return new Map(whole.map(({ series, sum }) => [series, sum]));
}

/** The series of these devices that can have a use. A sum has one even if its inputs never held values at the same time. */
export async function meterSeries(
  sql: Sql,
  devices: string[],
  which: { metrics?: string[]; limit?: number },
): Promise<Series[]> {
  const sums = await prepared<{ output: Series }>(
    sql,
    `SELECT series -> 'output' AS output FROM calculation WHERE device_id = ANY ($1) AND series ? 'sum' AND ($2::text[] IS NULL OR metric = ANY ($2))`,
    ...[devices, which.metrics],
  );
  const all = [...(await seriesOf(sql, devices, 'numbers', which)), ...sums.map(({ output }) => output)];
  return [...new Map(all.map((one) => [one.series, one])).values()];
}

/** The other series that the use of these is made of, however indirectly. */
export async function termsOf(sql: Sql, all: Series[]): Promise<Series[]> {
  const [seen, found] = [new Set(all.map(({ series }) => series)), [] as Series[][]];
  for (let level = all; level.length > 0; found.push(level)) {
    const terms = [...(await readSums(sql, level)).values()].flatMap((sum) => sum.terms);
    level = terms.filter(({ series }) => !seen.has(series) && seen.add(series));
  }
  return found.flat();
}

/** Of one bucket, from that of each term. */
export function usageOfSum({ constant, terms }: Sum, each: Usage[]): Usage {
  const parts = terms.map((term, place) => ({ ...term, ...(each[place] as Usage) }));
  const known = parts.filter(({ increase }) => increase !== null);
  if (known.length === 0) return NO_USAGE;
  const level = known.reduce(
    (sum, { factor, start, end }) => sum + Math.abs(factor) * Math.max(Math.abs(start ?? 0), Math.abs(end ?? 0)),
    Math.abs(constant),
  );
  const total = (key: 'increase' | 'start' | 'end', first: number): number =>
    rounded(
      known.reduce((sum, part) => sum + part.factor * (part[key] ?? 0), first),
      level,
    );
  const first = Math.min(...known.map(({ startTime }) => startTime ?? 0));
  const last = Math.max(...known.map(({ endTime }) => endTime ?? 0));
  const needed = parts.filter(({ optional }) => !optional);
  const startTime = Math.max(first, ...needed.map((part) => part.startTime ?? first));
  const endTime = Math.max(startTime, Math.min(last, ...needed.map((part) => part.endTime ?? first)));
  const isShort =
    needed.some(({ increase }) => increase === null) || last - first - (endTime - startTime) > LONGEST_DAY_MS;
  return {
    increase: total('increase', 0),
    flags: FLAGS.filter((flag) => (isShort && flag === 'estimated') || known.some(({ flags }) => flags.includes(flag))),
    ...{ start: total('start', constant), end: total('end', constant), startTime, endTime },
  };
}
