import { UserError } from '../base/errors.ts';
import type { Zone } from '../base/zone.ts';
import type { Transaction } from '../platform/database.ts';
import type { TimeRange } from '../platform/time-range.ts';
import { beforeLastNumbers, firstNumber } from '../storage/find-numbers.ts';
import { type Figures, figuresKey, type NumericSeries, numericSeries, readFigures } from '../storage/read-figures.ts';
import { END_OF_TIME, MAX_METRICS_PER_DEVICE } from '../storage/reading.ts';
import { ROLLUP_MS } from '../storage/summaries.ts';
import { type Aggregate, readMeans, readMeters } from './aggregates.ts';
import { type Buckets, bucketFor, bucketsOf, lengthOf } from './buckets.ts';
import type { Increase } from './meter/increase.ts';

export interface SeriesQuery extends TimeRange {
  devices: string[];
  metrics?: string[];
  aggregates?: Aggregate[];
  bucket?: string;
  points: number;
  zone: Zone;
  now: number;
  fill: boolean;
  after?: Pick<Point, 'time' | 'device' | 'metric'>;
  limit: number;
}

export interface Point extends Figures, Partial<Increase> {
  timeWeightedAvg?: number | null;
  time: number;
  device: string;
  metric: string;
}

const EMPTY = { count: 0, min: null, max: null, avg: null, sum: null, first: null, last: null };
const MAX_WINDOW = 10_000;
const MAX_WINDOW_POINTS = 50_000;
const MAX_SERIES = MAX_METRICS_PER_DEVICE;

type Named = Pick<Point, 'device' | 'metric'>;
const comesAfter = (a: Named, b: Named): boolean => (a.device === b.device ? a.metric > b.metric : a.device > b.device);

/** The points of up to `size` buckets from `from` on, and where they end. */
async function readWindow(
  tx: Transaction,
  series: NumericSeries[],
  buckets: Buckets,
  { from, to, size }: { from: number; to: number; size: number },
  { fill, aggregates = [], from: rangeStart, to: rangeEnd, now }: SeriesQuery,
): Promise<{ points: Point[]; end: number }> {
  const starts: number[] = [];
  let bucketsEnd = buckets.start(from);
  for (; bucketsEnd < to && starts.length < size; bucketsEnd = buckets.next(bucketsEnd)) starts.push(bucketsEnd);
  const end = Math.min(bucketsEnd, to);

  const ids = series.map(({ id }) => id);
  const figures = await readFigures(tx, series, starts, from, end);
  // A value holds in its buckets also where they have no readings.
  const whole = {
    starts,
    from: Math.max(starts[0] as number, rangeStart ?? 0),
    to: Math.min(bucketsEnd, rangeEnd ?? bucketsEnd),
  };
  const meters = aggregates.includes('increase') ? await readMeters(tx, series, whole) : [];
  const means = aggregates.includes('timeWeightedAvg') ? await readMeans(tx, ids, whole, now) : [];
  const points: Point[] = [];
  for (const [bucket, time] of starts.entries()) {
    for (const [place, { id, device, metric }] of series.entries()) {
      const own = figures.get(figuresKey(bucket, id));
      const use = meters[place]?.of(bucket);
      if (!own && !fill && use?.increase == null) continue;
      const { count, min, max, avg, sum, first, last } = own ?? EMPTY;
      const point: Point = { time, device, metric, count, min, max, avg, sum, first, last, ...use };
      // The last number stands in where no time has passed yet.
      if (means.length > 0) point.timeWeightedAvg = means[place]?.of(bucket) ?? last;
      points.push(point);
    }
  }
  return { points, end };
}

/** A meter counts between its readings too, so the buckets there have items. */
async function anyCounting(tx: Transaction, series: NumericSeries[], time: number): Promise<boolean> {
  const ids = series.filter(({ end }) => end > time).map(({ id }) => id);
  return (await beforeLastNumbers(tx, ids, time)).some((before) => before < time);
}

/** Gives at least `limit` points if there are so many, by time, device and metric. Text readings are left out. */
export async function readSeries(tx: Transaction, query: SeriesQuery): Promise<{ bucket: string; points: Point[] }> {
  const { fill, after, limit } = query;
  const series = await numericSeries(tx, query.devices, query.metrics, 2 * MAX_SERIES);
  if (series.length > MAX_SERIES && query.devices.length > 1)
    throw new UserError(`that is more than ${MAX_SERIES} series; ask for fewer devices or metrics`);
  series.sort((a, b) => (comesAfter(a, b) ? 1 : -1));
  const ids = series.map(({ id }) => id);
  const dataEnd = series.reduce((latest, { end }) => Math.max(latest, end), 0);
  const to = query.to ?? Math.max(dataEnd, fill ? query.now : 0);
  const from = query.from ?? (await firstNumber(tx, ids, 0, to, true)) ?? to;
  const earliest = query.from ?? (await firstNumber(tx, ids, 0, to, false)) ?? to;
  // Rollups may outlive their readings.
  const begin = from - earliest >= ROLLUP_MS ? earliest : from;
  const bucket = query.bucket ?? bucketFor(to - begin, query.points);
  const buckets = bucketsOf(bucket, query.zone);
  const finerThanRollups = lengthOf(bucket) % ROLLUP_MS !== 0;

  const found: Point[] = [];
  // The last quarter is taken whole, since only its rollup may be left.
  const end = fill ? to : Math.min(query.to ?? END_OF_TIME, Math.ceil(dataEnd / ROLLUP_MS) * ROLLUP_MS);
  let position = Math.max(query.from ?? (fill ? Math.max(0, buckets.start(begin)) : 0), after?.time ?? 0);
  for (
    let size = Math.ceil(limit / ids.length) + 1;
    ids.length > 0 && position < end && found.length < limit;
    size *= 2
  ) {
    const goesOn = fill || (query.aggregates?.includes('increase') && (await anyCounting(tx, series, position)));
    const start = goesOn ? position : await firstNumber(tx, ids, position, end, finerThanRollups);
    if (start === undefined) break;
    const most = Math.min(size, MAX_WINDOW, Math.ceil(MAX_WINDOW_POINTS / ids.length));
    const window = await readWindow(tx, series, buckets, { from: start, to: end, size: most }, query);
    for (const point of window.points)
      if (!after || point.time > after.time || comesAfter(point, after)) found.push(point);
    position = window.end;
  }
  return { bucket, points: found };
}
