// What some series have shown and counted in the buckets of a window.
import { DAY_MS, HOUR_MS } from '../../base/duration.ts';
import type { Transaction } from '../../platform/database.ts';
import { QUARTER_MS } from '../../storage/calendar.ts';
import { beforeLastNumbers } from '../../storage/read/numbers.ts';
import { inPieces, readRollups } from '../../storage/read/rollups.ts';
import { areDense } from '../../storage/read/sizes.ts';
import { around, type Window } from '../buckets.ts';
import { feed } from '../feed.ts';
import { type OpenSeries, openSeries } from '../open-series.ts';
import { readMeterChanges } from './changes.ts';
import { Meter } from './increase.ts';
import { planMeter } from './plan.ts';
import { readSums, usageOfSum } from './sums.ts';
import type { Usage } from './use-by-bucket.ts';

/** The least is enough for a meter that changes each minute. A long window gets more, since reading it twice would cost more. */
const MARGIN = { least: 30 * HOUR_MS, most: 10 * DAY_MS, share: 0.1 };
const GROWTH = 4;
export const METERS_AT_ONCE = 50;

/** Reads each series with a margin around the window, and again with a wider one until that is enough. */
async function readMeters(
  tx: Transaction,
  all: OpenSeries[],
  window: Window,
  byRollups: boolean,
  margin: number,
): Promise<Meter[]> {
  if (all.length === 0) return [];
  const { from, to } = around(window, margin);
  const spans = all.map((one) => ({ ...one, from, to }));
  const rollups = byRollups ? await readRollups(tx, spans) : [];
  const [starts, changes] = [await beforeLastNumbers(tx, all, from), await readMeterChanges(tx, all)];
  const feeds = all.map((series, place) => {
    const more = { before: (starts[place] as number) < from, after: series.end > to };
    const range = { from, to: Math.min(to, series.end) };
    const planned = planMeter(rollups[place] ?? [], range, window, more, changes[place]);
    return { series, reader: new Meter(window, planned.more.before, changes[place]), ...planned };
  });
  await feed(tx, feeds);
  const unsure = feeds.filter(({ reader, more }) => !reader.end(more.after));
  const series = unsure.map((one) => one.series);
  for (const [place, reader] of (await readMeters(tx, series, window, byRollups, margin * GROWTH)).entries())
    Object.assign(unsure[place] ?? {}, { reader });
  return feeds.map(({ reader }) => reader);
}

async function readOwn(tx: Transaction, all: OpenSeries[], window: Window, into: Map<number, Usage[]>): Promise<void> {
  const wanted = around(window, MARGIN.least);
  const spans = all.map((one) => ({ ...one, ...wanted }));
  const dense = window.starts.slice(1).every((start) => start % QUARTER_MS === 0) ? await areDense(tx, spans) : [];
  const wide = Math.min(Math.max(MARGIN.least, MARGIN.share * (window.to - window.from)), MARGIN.most);
  for (const byRollups of [false, true]) {
    const own = all.filter((_, place) => Boolean(dense[place]) === byRollups);
    for (const some of byRollups ? inPieces(own, wanted) : [own]) {
      const meters = await readMeters(tx, some, window, byRollups, byRollups ? MARGIN.least : wide);
      for (const [place, { series }] of some.entries()) into.set(series, (meters[place] as Meter).usage);
    }
  }
}

/** For each series, and each bucket. `tx` must be a snapshot. `known` has those that have been read before. */
export async function readUsage(
  tx: Transaction,
  all: OpenSeries[],
  window: Window,
  known = new Map<number, Usage[]>(),
): Promise<Usage[][]> {
  const sums = await readSums(tx, all);
  const own = all.filter(({ series }) => !sums.has(series));
  if (own.length > 0) await readOwn(tx, own, window, known);
  const terms = new Map([...sums.values()].flatMap((sum) => sum.terms).map((term) => [term.series, term]));
  for (const left = [...terms.values()]; left.length > 0; ) {
    const some = left.splice(-METERS_AT_ONCE).filter(({ series }) => !known.has(series));
    if (some.length > 0) await readUsage(tx, await openSeries(tx, some), window, known);
  }
  for (const [series, sum] of sums) {
    const each = (place: number): Usage[] => sum.terms.map((term) => known.get(term.series)?.[place] as Usage);
    known.set(
      series,
      window.starts.map((_, place) => usageOfSum(sum, each(place))),
    );
  }
  return all.map(({ series }) => known.get(series) as Usage[]);
}
