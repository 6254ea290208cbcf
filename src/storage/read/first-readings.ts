// The first readings of some series of one device, from either end of a range.
import { fetchPrepared, prepared, type Transaction } from '../../platform/database.ts';
import { msSql } from '../../platform/time-range.ts';
import { type Columns, placeOf } from '../columns.ts';
import { CONTENT, unpack } from '../format/block-rows.ts';
import type { SeriesKey, Value } from '../reading.ts';
import type { RankedBlock } from './scan.ts';
import { ofTheSeriesSql, overlappingSql, readUncompacted, SPANS, type Span, spanValues } from './spans.ts';

const BLOCKS_PER_FETCH = 256;
const GROWTH = 16;

export type Key = Record<'time' | 'ord' | 'series', number>;

export interface Search {
  all: SeriesKey[];
  order: 'asc' | 'desc';
  from: number;
  to: number;
  /** Nothing before this is wanted. */
  start?: Key;
  wanted: number;
}

export interface Candidate extends Key {
  value: Value;
  /** These order ties: by their block, and then by their place in it. */
  rank: number;
  place: number;
}

export const compareKeys = (a: Key, b: Key): number => a.time - b.time || a.ord - b.ord || a.series - b.series;

const endsOf = (order: Search['order']): string[] =>
  order === 'asc' ? ['first_time', 'last_time'] : ['last_time', 'first_time'];

/** Narrows the range to where blocks that lie wholly in it are sure to have enough readings. */
async function narrow(tx: Transaction, { all, order, from, to, wanted }: Search): Promise<Span[]> {
  const spans = all.map((one) => ({ ...one, from, to }));
  const nearest = `SELECT ${msSql(`b.${endsOf(order)[1]}`)} AS time, count FROM ${SPANS}, LATERAL (
    SELECT first_time, last_time, count FROM ${ofTheSeriesSql()} AND NOT expired
      AND last_time > s.since AND first_time > s.since AND last_time < s.until - interval '1 ms'
    ORDER BY last_time ${order} LIMIT $6) b ORDER BY 1 ${order}`;
  for (let each = 2; ; each *= GROWTH) {
    const blocks = await prepared<{ time: number; count: number }>(tx, nearest, ...spanValues(spans), each);
    let left = wanted;
    for (const { time, count } of blocks) {
      left -= count;
      if (left <= 0)
        return spans.map((span) => ({ ...span, ...(order === 'asc' ? { to: time + 1 } : { from: time }) }));
    }
    if (blocks.length < each) return spans;
  }
}

/** Gives `wanted` readings if there are so many, in the order of the search. `tx` must be a snapshot. */
export async function firstReadings(tx: Transaction, search: Search): Promise<Candidate[]> {
  const { order, from, to, start, wanted } = search;
  const step = order === 'asc' ? 1 : -1;
  const compare = (a: Candidate, b: Candidate): number =>
    step * (compareKeys(a, b) || a.rank - b.rank || a.place - b.place);
  let found: Candidate[] = [];
  let worst: Candidate | undefined;
  const best = (): Candidate[] => found.sort(compare).slice(0, wanted);
  function take(series: number, { times, ords, values }: Columns, rank: number): void {
    const [low, high] = [placeOf(times, from), placeOf(times, to)];
    const room = found.length + wanted;
    for (let place = step > 0 ? low : high - 1; place >= low && place < high && found.length < room; place += step) {
      const [time, ord, value] = [times[place] as number, ords[place] as number, values[place] as Value];
      const candidate = { time, ord, series, value, rank, place };
      if (worst && compare(candidate, worst) > 0) break;
      if (!start || step * compareKeys(candidate, start) >= 0) found.push(candidate);
    }
    if (found.length < (worst ? 2 : 1) * wanted) return;
    found = best();
    worst = found.at(-1);
  }

  const spans = await narrow(tx, search);
  for (const [place, columns] of (await readUncompacted(tx, spans)).entries())
    take(spans[place]?.series as number, columns, Number.MAX_VALUE);
  const blocks = `SELECT s.series AS key, b.* FROM ${SPANS}, LATERAL (
    SELECT ${msSql(`b.${endsOf(order)[0]}`)} AS start, b.rank, ${CONTENT} FROM ${overlappingSql()} AND NOT expired OFFSET 0) b
    ORDER BY start ${order}`;
  for await (const some of fetchPrepared<RankedBlock>(tx, blocks, spanValues(spans), BLOCKS_PER_FETCH)) {
    for (const block of some) {
      if (worst && step * (block.start - worst.time) > 0) return best();
      take(block.key, unpack(block), block.rank);
    }
  }
  return best();
}
