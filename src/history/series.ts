import { clock } from '../platform/clock.ts';
import type { Sql } from '../platform/database.ts';
import type { TimeRange } from '../platform/time-range.ts';
import { type Figures, firstNumber, numericSeries, readFigures } from '../storage/read-figures.ts';
import { ROLLUP_MS } from '../storage/summaries.ts';
import { type Buckets, bucketFor, bucketsOf, lengthOf } from './buckets.ts';
import type { Zone } from './zone.ts';

export interface SeriesQuery extends TimeRange {
  device: string;
  metrics?: string[];
  bucket?: string;
  points: number;
  zone: Zone;
  fill: boolean;
  after?: [time: number, metric: string];
  limit: number;
}

export interface Point extends Figures {
  time: number;
  metric: string;
}

const EMPTY = { count: 0, min: null, max: null, avg: null, sum: null, first: null, last: null };
const MAX_WINDOW = 10_000;
const MAX_WINDOW_POINTS = 50_000;

/** The points of up to `size` buckets from `from` on, and where they end. */
async function readWindow(
  sql: Sql,
  names: Map<number, string>,
  buckets: Buckets,
  { from, to, size, fill }: { from: number; to: number; size: number; fill: boolean },
): Promise<{ points: Point[]; end: number }> {
  const starts: number[] = [];
  let end = buckets.start(from);
  for (; end < to && starts.length < size; end = buckets.next(end)) starts.push(end);
  end = Math.min(end, to);

  const found = await readFigures(sql, [...names.keys()], starts, from, end);
  const figures = new Map(found.map(({ bucket, series, ...rest }) => [`${bucket} ${series}`, rest]));
  const points: Point[] = [];
  for (const [bucket, time] of starts.entries()) {
    for (const [series, metric] of names) {
      const own = figures.get(`${bucket} ${series}`);
      if (own || fill) points.push({ time, metric, ...(own ?? EMPTY) });
    }
  }
  return { points, end };
}

/** Gives at least `limit` points if there are so many, by time and then by metric. Text readings are left out. */
export async function readSeries(sql: Sql, query: SeriesQuery): Promise<{ bucket: string; points: Point[] }> {
  const { fill, after, limit } = query;
  const { names, end: dataEnd } = await numericSeries(sql, query.device, query.metrics);
  const ids = [...names.keys()];
  const to = query.to ?? Math.max(dataEnd, fill ? clock.now() : 0);
  const from = query.from ?? (await firstNumber(sql, ids, 0, to, true)) ?? to;
  const earliest = query.from ?? (await firstNumber(sql, ids, 0, to, false)) ?? to;
  // Rollups may outlive their readings.
  const begin = from - earliest >= ROLLUP_MS ? earliest : from;
  const bucket = query.bucket ?? bucketFor(to - begin, query.points);
  const buckets = bucketsOf(bucket, query.zone);
  const finerThanRollups = lengthOf(bucket) % ROLLUP_MS !== 0;

  const found: Point[] = [];
  const end = fill ? to : Math.min(to, Math.ceil(dataEnd / ROLLUP_MS) * ROLLUP_MS);
  let position = Math.max(query.from ?? (fill ? Math.max(0, buckets.start(begin)) : 0), after?.[0] ?? 0);
  for (
    let size = Math.ceil(limit / ids.length) + 1;
    ids.length > 0 && position < end && found.length < limit;
    size *= 2
  ) {
    const start = fill ? position : await firstNumber(sql, ids, position, end, finerThanRollups);
    if (start === undefined) break;
    const window = await readWindow(sql, names, buckets, {
      from: start,
      to: end,
      size: Math.min(size, MAX_WINDOW, Math.ceil(MAX_WINDOW_POINTS / ids.length)),
      fill,
    });
    for (const point of window.points)
      if (!after || point.time > after[0] || point.metric > after[1]) found.push(point);
    position = window.end;
  }
  return { bucket, points: found };
}
