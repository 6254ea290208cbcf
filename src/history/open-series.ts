import type { Transaction } from '../platform/database.ts';
import { readLatest } from '../storage/read/latest.ts';
import { type Readable, readUncompacted } from '../storage/read/spans.ts';
import { END_OF_TIME, type Series } from '../storage/reading.ts';

/** All its readings lie before `end`. */
export type OpenSeries = Series & Readable & { end: number };

/** Reads what many queries of these series need. `tx` must be a snapshot. */
export async function openSeries(tx: Transaction, all: Series[]): Promise<OpenSeries[]> {
  const spans = all.map((one) => ({ ...one, from: 0, to: END_OF_TIME }));
  const [latest, uncompacted] = [await readLatest(tx, all), await readUncompacted(tx, spans)];
  return all.map((one, place) => ({ ...one, end: (latest[place]?.end ?? -1) + 1, uncompacted: uncompacted[place] }));
}
