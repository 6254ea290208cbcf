import type { Zone } from '../base/zone.ts';
import type { Transaction } from '../platform/database.ts';
import type { TimeRange } from '../platform/time-range.ts';
import { QUARTER_MS } from '../storage/calendar.ts';
import { beforeLastNumbers, firstNumber } from '../storage/read/numbers.ts';
import { END_OF_TIME, type Series } from '../storage/reading.ts';
import { type Buckets, bucketFor, bucketsOf, lengthOf } from './buckets.ts';
import { termsOf } from './meter/sums.ts';
import type { Usage } from './meter/use-by-bucket.ts';
import { type OpenSeries, openSeries } from './open-series.ts';
import { type Aggregate, readWindow } from './window.ts';

export interface SeriesQuery extends TimeRange {
  aggregates?: Aggregate[];
  bucket?: string;
  /** It is given all the points of some buckets. */
  combine?(points: Point[]): Point[];
  points: number;
  zone: Zone;
  now: number;
  fill: boolean;
  after?: Pick<Point, 'time' | 'device' | 'metric'>;
  limit: number;
}

export interface Point
  extends Record<'min' | 'max' | 'avg' | 'sum' | 'first' | 'last', number | null>,
    Partial<Pick<Usage, 'increase' | 'flags'>> {
  count: number;
  timeWeightedAvg?: number | null;
  /** How many it is combined from. */
  devices?: number;
  time: number;
  device: string;
  metric: string;
}

const EMPTY = { count: 0, min: null, max: null, sum: null, first: null, last: null };
const MAX_WINDOW = 10_000;
const MAX_WINDOW_POINTS = 50_000;

type Named = Pick<Point, 'device' | 'metric'>;
const comesAfter = (a: Named, b: Named): boolean => (a.device === b.device ? a.metric > b.metric : a.device > b.device);

/** The points of up to `size` buckets from `from` on, and where they end. */
async function readPoints(
  tx: Transaction,
  series: OpenSeries[],
  buckets: Buckets,
  { from, to, size }: { from: number; to: number; size: number },
  { fill, aggregates = [], from: rangeStart, to: rangeEnd, now }: SeriesQuery,
): Promise<{ points: Point[]; end: number }> {
  const starts: number[] = [];
  let bucketsEnd = buckets.start(from);
  for (; bucketsEnd < to && starts.length < size; bucketsEnd = buckets.next(bucketsEnd)) starts.push(bucketsEnd);
  const end = Math.min(bucketsEnd, to);

  // A value holds in its buckets also where they have no readings.
  const window = {
    starts,
    from: Math.max(starts[0] as number, rangeStart ?? 0),
    to: Math.min(bucketsEnd, rangeEnd ?? bucketsEnd),
  };
  const results = await readWindow(tx, series, window, { from, to: end, now }, aggregates);
  const points: Point[] = [];
  for (const [bucket, time] of starts.entries()) {
    for (const [place, { figures, usage, mean }] of results.entries()) {
      const { device, metric } = series[place] as Series;
      const [own, use] = [figures.get(bucket), usage?.[bucket]];
      if (!own && !fill && use?.increase == null) continue;
      const { count, min, max, sum, first, last } = own ?? EMPTY;
      const avg = own ? own.sum / count : null;
      const point: Point = { time, device, metric, count, min, max, avg, sum, first, last };
      if (use) Object.assign(point, { increase: use.increase, flags: use.flags });
      if (mean) point.timeWeightedAvg = mean.of(bucket) ?? null;
      points.push(point);
    }
  }
  return { points, end };
}

/** A meter counts between its readings too, so the buckets there have items. */
async function anyCounting(tx: Transaction, series: OpenSeries[], time: number): Promise<boolean> {
  const goingOn = series.filter(({ end }) => end > time);
  return (await beforeLastNumbers(tx, goingOn, time)).some((before) => before < time);
}

/** Gives at least `limit` points if there are so many, by time, device and metric. Text readings are left out. */
export async function readSeries(
  tx: Transaction,
  all: Series[],
  query: SeriesQuery,
): Promise<{ bucket: string; points: Point[] }> {
  const { fill, after, limit, combine } = query;
  const series = (await openSeries(tx, all)).sort((a, b) => (comesAfter(a, b) ? 1 : -1));
  const isCounted = query.aggregates?.includes('increase');
  // These say where there is anything to give.
  const sources = isCounted ? series.concat(await openSeries(tx, await termsOf(tx, all))) : series;
  const dataEnd = sources.reduce((latest, { end }) => Math.max(latest, end), 0);
  const to = query.to ?? Math.max(dataEnd, fill ? query.now : 0);
  const from = query.from ?? (await firstNumber(tx, sources, 0, to, true)) ?? to;
  const earliest = query.from ?? (await firstNumber(tx, sources, 0, to, false)) ?? to;
  // Rollups may outlive their readings.
  const begin = from - earliest >= QUARTER_MS ? earliest : from;
  const bucket = query.bucket ?? bucketFor(to - begin, query.points);
  const buckets = bucketsOf(bucket, query.zone);
  const finerThanRollups = lengthOf(bucket) % QUARTER_MS !== 0;

  const found: Point[] = [];
  // The last quarter is taken whole, since only its rollup may be left.
  const end = fill ? to : Math.min(query.to ?? END_OF_TIME, Math.ceil(dataEnd / QUARTER_MS) * QUARTER_MS);
  let position = Math.max(query.from ?? (fill ? Math.max(0, buckets.start(begin)) : 0), after?.time ?? 0);
  for (
    let size = Math.ceil(limit / (combine ? 1 : series.length)) + 1;
    series.length > 0 && position < end && found.length < limit;
    size *= 2
  ) {
    const goesOn = fill || (isCounted && (await anyCounting(tx, sources, position)));
    const start = goesOn ? position : await firstNumber(tx, sources, position, end, finerThanRollups);
    if (start === undefined) break;
    const most = Math.min(size, MAX_WINDOW, Math.ceil(MAX_WINDOW_POINTS / series.length));
    const window = await readPoints(tx, series, buckets, { from: start, to: end, size: most }, query);
    for (const point of combine?.(window.points) ?? window.points)
      if (!after || point.time > after.time || comesAfter(point, after)) found.push(point);
    position = window.end;
  }
  return { bucket, points: found };
}
