// The figures of some series in a window of buckets. Whole quarters of an hour come from rollups, and the rest from readings.
import type { Transaction } from '../platform/database.ts';
import { QUARTER_MS } from '../storage/calendar.ts';
import { type Columns, placeOf } from '../storage/columns.ts';
import { beforeLastNumbers } from '../storage/read/numbers.ts';
import { inPieces, readRollups } from '../storage/read/rollups.ts';
import { scanReadings } from '../storage/read/scan.ts';
import { addTo, type Rollup, Rollups } from '../storage/rollup.ts';
import { type Range, type Window, wholeQuarters } from './buckets.ts';
import { feed, planOf } from './feed.ts';
import { readUsage } from './meter/read-meters.ts';
import type { Usage } from './meter/use-by-bucket.ts';
import type { OpenSeries } from './open-series.ts';
import { TimeWeighted } from './time-weighted.ts';

export const AGGREGATES = ['increase', 'timeWeightedAvg'] as const;
export type Aggregate = (typeof AGGREGATES)[number];

interface Result {
  /** By the places of their buckets. */
  figures: Map<number, Rollup>;
  usage?: Usage[];
  mean?: TimeWeighted;
}

/** Without a rollup to say which came first, ties go by their values. */
function orderTies(rollup: Rollup, { times, ords, values }: Columns): void {
  const tied = (time: number, ord: number): number[] => {
    const start = placeOf(times, time);
    const then = values.slice(start, placeOf(times, time + 1));
    return then.filter((value, n): value is number => typeof value === 'number' && ords[start + n] === ord);
  };
  rollup.first = tied(rollup.firstTime, rollup.firstOrd).reduce((a, b) => Math.min(a, b));
  rollup.last = tied(rollup.lastTime, rollup.lastOrd).reduce((a, b) => Math.max(a, b));
}

async function readFigures(
  tx: Transaction,
  all: OpenSeries[],
  starts: number[],
  range: Range,
  rollups: Rollup[][] | undefined,
): Promise<Result[]> {
  const whole = wholeQuarters(range);
  const inner = rollups && whole.from < whole.to ? whole : { from: range.to, to: range.to };
  const results = all.map((): Result => ({ figures: new Map() }));
  const bucketOf = (time: number): number => placeOf(starts, time + 1) - 1;
  const add = (place: number, rollup: Rollup): void => {
    const [{ figures }, bucket] = [results[place] as Result, bucketOf(rollup.firstTime)];
    const known = figures.get(bucket);
    if (known) addTo(known, rollup);
    else figures.set(bucket, { ...rollup });
  };
  for (const [place, own] of rollups?.entries() ?? [])
    for (const rollup of own) if (rollup.firstTime >= inner.from && rollup.firstTime < inner.to) add(place, rollup);

  const edges = [
    { from: range.from, to: inner.from },
    { from: inner.to, to: range.to },
  ].filter(({ from, to }) => from < to);
  const spans = all.flatMap((one) => edges.map((edge) => ({ ...one, ...edge })));
  for await (const [span, columns] of scanReadings(tx, spans)) {
    for (const rollup of new Rollups((time) => starts[bucketOf(time) + 1] ?? range.to).addReadings(columns).all) {
      orderTies(rollup, columns);
      add(Math.floor(span / edges.length), rollup);
    }
  }
  return results;
}

async function readMeans(
  tx: Transaction,
  all: OpenSeries[],
  window: Window,
  now: number,
  rollups: Rollup[][] | undefined,
): Promise<TimeWeighted[]> {
  const [starts, inner] = [await beforeLastNumbers(tx, all, window.from), wholeQuarters(window)];
  const feeds = all.map((series, place) => {
    const own = rollups?.[place]?.filter(({ firstTime }) => firstTime >= inner.from && firstTime < inner.to) ?? [];
    const known = own.map(({ mean }) => !Number.isNaN(mean));
    return { series, reader: new TimeWeighted(window), plan: planOf(own, known, starts[place] as number, window.to) };
  });
  await feed(tx, feeds);
  for (const { reader } of feeds) reader.end(now);
  return feeds.map(({ reader }) => reader);
}

/** For each series. The figures are of `range`, outside which the window has no numbers. `tx` must be a snapshot. */
export async function readWindow(
  tx: Transaction,
  all: OpenSeries[],
  window: Window,
  { now, ...range }: Range & { now: number },
  aggregates: Aggregate[],
): Promise<Result[]> {
  const wanted = wholeQuarters(window);
  const rolledUp = wanted.from < wanted.to && window.starts.slice(1).every((start) => start % QUARTER_MS === 0);
  const results: Result[] = [];
  for (const some of rolledUp ? inPieces(all, wanted) : [all]) {
    const spans = some.map((one) => ({ ...one, ...wanted }));
    const rollups = rolledUp ? await readRollups(tx, spans) : undefined;
    const own = await readFigures(tx, some, window.starts, range, rollups);
    const usage = aggregates.includes('increase') ? await readUsage(tx, some, window) : [];
    const means = aggregates.includes('timeWeightedAvg') ? await readMeans(tx, some, window, now, rollups) : [];
    for (const [place, result] of own.entries()) results.push({ ...result, usage: usage[place], mean: means[place] });
  }
  return results;
}
