// The figures of some series in a window of buckets. Whole quarters of an hour come from rollups, and the rest from readings.
import { HOUR_MS } from '../base/duration.ts';
import type { Transaction } from '../platform/database.ts';
import { QUARTER_MS, quarterOf } from '../storage/calendar.ts';
import { type Columns, placeOf } from '../storage/columns.ts';
import { beforeLastNumbers } from '../storage/read/numbers.ts';
import { readRollups } from '../storage/read/rollups.ts';
import { scanReadings } from '../storage/read/scan.ts';
import type { Readable } from '../storage/read/spans.ts';
import type { Series } from '../storage/reading.ts';
import { addTo, type Rollup, Rollups } from '../storage/rollup.ts';
import type { Window } from './buckets.ts';
import { feed, planOf } from './feed.ts';
import { Meter } from './meter/increase.ts';
import { planMeter } from './meter/plan.ts';
import { TimeWeighted } from './time-weighted.ts';

export const AGGREGATES = ['increase', 'timeWeightedAvg'] as const;
export type Aggregate = (typeof AGGREGATES)[number];

/** All its readings lie before `end`. */
export type OpenSeries = Series & Readable & { end: number };

interface Result {
  /** By the places of their buckets. */
  figures: Map<number, Rollup>;
  meter?: Meter;
  mean?: TimeWeighted;
}

type Range = Pick<Window, 'from' | 'to'>;

/** A meter is read so far around the window. That is enough for one that changes each minute; for a slower one it grows. */
const FIRST_MARGIN_MS = 30 * HOUR_MS;
const GROWTH = 4;
/** What is held at once. */
const ROLLUPS_AT_ONCE = 200_000;

const wholeQuarters = ({ from, to }: Range): Range => ({ from: quarterOf(from + QUARTER_MS - 1), to: quarterOf(to) });
const around = ({ from, to }: Range, ms: number): Range => wholeQuarters({ from: Math.max(0, from - ms), to: to + ms });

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

/** Reads each series with a margin around the window, and again with a wider one until that is enough. */
async function readMeters(
  tx: Transaction,
  all: OpenSeries[],
  window: Window,
  rollups: Rollup[][] | undefined,
  margin = FIRST_MARGIN_MS,
): Promise<Meter[]> {
  const { from, to } = around(window, margin);
  const starts = await beforeLastNumbers(tx, all, from);
  const feeds = all.map((series, place) => {
    const more = { before: (starts[place] as number) < from, after: series.end > to };
    const planned = planMeter(rollups?.[place] ?? [], { from, to: Math.min(to, series.end) }, window, more);
    return { series, reader: new Meter(window, planned.more.before), ...planned };
  });
  await feed(tx, feeds);
  const unsure = feeds.filter(({ reader, more }) => !reader.end(more.after));
  if (unsure.length > 0) {
    const series = unsure.map((one) => one.series);
    const spans = series.map((one) => ({ ...one, ...around(window, margin * GROWTH) }));
    const meters = await readMeters(tx, series, window, rollups && (await readRollups(tx, spans)), margin * GROWTH);
    for (const [place, one] of unsure.entries()) one.reader = meters[place] as Meter;
  }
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
  const wanted = around(window, aggregates.includes('increase') ? FIRST_MARGIN_MS : 0);
  const rolledUp = wanted.from < wanted.to && window.starts.slice(1).every((start) => start % QUARTER_MS === 0);
  const atOnce = rolledUp ? Math.ceil((ROLLUPS_AT_ONCE * QUARTER_MS) / (wanted.to - wanted.from)) : all.length;
  const results: Result[] = [];
  for (let start = 0; start < all.length; start += atOnce) {
    const some = all.slice(start, start + atOnce);
    const spans = some.map((one) => ({ ...one, ...wanted }));
    const rollups = rolledUp ? await readRollups(tx, spans) : undefined;
    const own = await readFigures(tx, some, window.starts, range, rollups);
    const meters = aggregates.includes('increase') ? await readMeters(tx, some, window, rollups) : [];
    const means = aggregates.includes('timeWeightedAvg') ? await readMeans(tx, some, window, now, rollups) : [];
    for (const [place, result] of own.entries()) results.push({ ...result, meter: meters[place], mean: means[place] });
  }
  return results;
}
