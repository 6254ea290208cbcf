// Reads each series with a margin around a window, and again with a wider one until that is enough.
import { HOUR_MS } from '../../base/duration.ts';
import type { Transaction } from '../../platform/database.ts';
import { beforeLastNumbers } from '../../storage/read/numbers.ts';
import { readRollups } from '../../storage/read/rollups.ts';
import type { Rollup } from '../../storage/rollup.ts';
import { around, type Window } from '../buckets.ts';
import { feed } from '../feed.ts';
import type { OpenSeries } from '../open-series.ts';
import { readMeterChanges } from './changes.ts';
import { Meter } from './increase.ts';
import { planMeter } from './plan.ts';

/** Enough for a meter that changes each minute. */
export const FIRST_MARGIN_MS = 30 * HOUR_MS;
const GROWTH = 4;

/** `rollups` are those within the margin; without them, every reading is read. `tx` must be a snapshot. */
export async function readMeters(
  tx: Transaction,
  all: OpenSeries[],
  window: Window,
  rollups: Rollup[][] | undefined,
  margin = FIRST_MARGIN_MS,
): Promise<Meter[]> {
  const { from, to } = around(window, margin);
  const [starts, changes] = [await beforeLastNumbers(tx, all, from), await readMeterChanges(tx, all)];
  const feeds = all.map((series, place) => {
    const more = { before: (starts[place] as number) < from, after: series.end > to };
    const range = { from, to: Math.min(to, series.end) };
    const planned = planMeter(rollups?.[place] ?? [], range, window, more, changes[place]);
    return { series, reader: new Meter(window, planned.more.before, changes[place]), ...planned };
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
