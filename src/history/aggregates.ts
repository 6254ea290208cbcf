// Reads the figures that depend on the readings around a bucket, which may lie outside the range.
import { HOUR_MS } from '../base/duration.ts';
import type { Transaction } from '../platform/database.ts';
import { beforeLastNumbers } from '../storage/find-numbers.ts';
import type { NumericSeries } from '../storage/read-figures.ts';
import { type Span, scanReadings } from '../storage/scan.ts';
import type { Window } from './buckets.ts';
import { Meter } from './meter/increase.ts';
import { TimeWeighted } from './time-weighted.ts';

export const AGGREGATES = ['increase', 'timeWeightedAvg'] as const;
export type Aggregate = (typeof AGGREGATES)[number];

/** Enough for a meter that changes each minute. For a slower one it grows. */
const FIRST_MARGIN_MS = 30 * HOUR_MS;
const GROWTH = 4;

async function feed(tx: Transaction, spans: Span[], readers: Pick<Meter, 'see'>[]): Promise<void> {
  for await (const [span, { times, values }] of scanReadings(tx, spans)) {
    const reader = readers[span] as Pick<Meter, 'see'>;
    for (let place = 0; place < times.length; place++) {
      const value = values[place];
      if (typeof value === 'number') reader.see(times[place] as number, value);
    }
  }
}

export async function readMeans(tx: Transaction, ids: number[], window: Window, now: number): Promise<TimeWeighted[]> {
  const starts = await beforeLastNumbers(tx, ids, window.from);
  const means = ids.map(() => new TimeWeighted(window));
  const spans = ids.map((series, place) => ({ series, from: starts[place] as number, to: window.to }));
  await feed(tx, spans, means);
  for (const mean of means) mean.end(now);
  return means;
}

/** Reads each series with a margin around the window, and again with a wider one until that is enough. */
export async function readMeters(tx: Transaction, all: NumericSeries[], window: Window): Promise<Meter[]> {
  const found = new Map<number, Meter>();
  let open = all;
  for (let margin = FIRST_MARGIN_MS; open.length > 0; margin *= GROWTH) {
    const [from, to] = [Math.max(0, window.from - margin), window.to + margin];
    const starts = await beforeLastNumbers(
      tx,
      open.map(({ id }) => id),
      from,
    );
    const meters = starts.map((start) => new Meter(window, start < from));
    await feed(
      tx,
      open.map(({ id, end }) => ({ series: id, from, to: Math.min(to, end) })),
      meters,
    );
    open = open.filter(({ id, end }, place) => {
      const meter = meters[place] as Meter;
      found.set(id, meter);
      return !meter.end(end > to);
    });
  }
  return all.map(({ id }) => found.get(id) as Meter);
}
