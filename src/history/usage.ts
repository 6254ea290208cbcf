// What meters have shown and counted in each period.
import { DAY_MS } from '../base/duration.ts';
import type { Database, Transaction } from '../platform/database.ts';
import { QUARTER_MS } from '../storage/calendar.ts';
import { readRollups } from '../storage/read/rollups.ts';
import { areDense } from '../storage/read/sizes.ts';
import type { Series } from '../storage/reading.ts';
import { around, type Window } from './buckets.ts';
import type { Meter } from './meter/increase.ts';
import { FIRST_MARGIN_MS, readMeters } from './meter/read-meters.ts';
import type { Usage } from './meter/use-by-bucket.ts';
import { openSeries } from './open-series.ts';
import { inPieces } from './window.ts';

const METERS_AT_ONCE = 50;
const SIDE_BY_SIDE = 2;
const LIMIT_MS = 120_000;
/** Reading a year twice costs more than reading these days too. */
const SPARSE_MARGIN_MS = 10 * DAY_MS;

async function readSome(tx: Transaction, some: Series[], window: Window): Promise<Usage[][]> {
  const [all, wanted] = [await openSeries(tx, some), around(window, FIRST_MARGIN_MS)];
  const spans = all.map((one) => ({ ...one, ...wanted }));
  const dense = window.starts.slice(1).every((start) => start % QUARTER_MS === 0) ? await areDense(tx, spans) : [];
  const meters = new Map<Series, Meter>();
  const note = (series: Series[], found: Meter[]): void => {
    for (const [place, one] of series.entries()) meters.set(one, found[place] as Meter);
  };
  const sparse = spans.filter((_, place) => !dense[place]);
  note(sparse, await readMeters(tx, sparse, window, undefined, SPARSE_MARGIN_MS));
  for (const piece of inPieces(
    spans.filter((_, place) => dense[place]),
    wanted,
  ))
    note(piece, await readMeters(tx, piece, window, await readRollups(tx, piece)));
  return spans.map((one) => (meters.get(one) as Meter).usage);
}

/** For each meter and each of its buckets. While some are counted, the database finds others. */
export async function readUsage(db: Database, all: Series[], window: Window): Promise<Usage[][]> {
  const found: Promise<Usage[][]>[] = [];
  for (let start = 0; start < all.length; start += METERS_AT_ONCE) {
    const some = all.slice(start, start + METERS_AT_ONCE);
    const turn = found.at(-SIDE_BY_SIDE) ?? Promise.resolve();
    found.push(turn.then(() => db.snapshot((tx) => readSome(tx, some, window), LIMIT_MS)));
  }
  return (await Promise.all(found)).flat();
}
