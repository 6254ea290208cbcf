// What a series holds at and near some instants.

import { groupBy } from '../../base/group-by.ts';
import { prepared, type Transaction } from '../../platform/database.ts';
import { type Columns, concat, inOrder, placeOf, slice, within } from '../columns.ts';
import { MAX_BLOCK } from '../format/block.ts';
import { CONTENT, type ContentRow, unpack } from '../format/block-rows.ts';
import { END_OF_TIME, type Reading, type SeriesKey } from '../reading.ts';
import { ofTheSeriesSql, overlappingSql, readUncompacted, SPANS, spanValues } from './spans.ts';

/** The `ord` of a reading with its own time is its nanoseconds, times this, plus its place among the values of that instant. */
export const PLACES = 2048;
/** So many changes under one lagging time are still known when they come again. */
const CHANGES = 16;

/** An echo comes within this time. */
export const ECHO_MS = 5000;

/** A status is told from an event by the place of a nanosecond. */
export const firstOrd = (own: Reading['own']): number => (own?.echo === 'status' ? 1 : (own?.nanos ?? 0)) * PLACES;

type Instant = SeriesKey & Pick<Reading, 'time' | 'own'>;

/** What is looked for: the milliseconds from the instant, the blocks for those, and then what counts of their readings. */
interface Lookup {
  range: [from: number, to: number];
  blocks(source: string | undefined): string;
  take?(found: Columns, instant: Instant): Columns;
}

/** Whatever their `ord`. A clock that stands still fills block after block with one instant, of which only the ends are read. */
export const IN_THE_MILLISECOND: Lookup = {
  range: [0, 1],
  blocks: (blocks) => `SELECT * FROM (
      SELECT b.*, sum(count) OVER (PARTITION BY b.device_id ORDER BY rank) - count AS before,
        sum(count) OVER (PARTITION BY b.device_id ORDER BY rank DESC) - count AS after
      FROM ${overlappingSql({ blocks })} AND NOT expired) b
    WHERE first_time < last_time OR least(before, after) < ${MAX_BLOCK}`,
};

export const AT_THE_INSTANT: Lookup = {
  ...IN_THE_MILLISECOND,
  take(found, { own }) {
    const start = placeOf(found.ords, firstOrd(own));
    return slice(found, start, Math.min(start + PLACES, placeOf(found.ords, firstOrd(own) + PLACES)));
  },
};

export const AROUND: Lookup = {
  range: [1 - ECHO_MS, ECHO_MS],
  blocks: (blocks) =>
    `SELECT * FROM ${overlappingSql({ blocks })} AND NOT expired ORDER BY last_time DESC LIMIT ${CHANGES}`,
};

export const SOON_AFTER: Lookup = {
  range: [1, END_OF_TIME],
  blocks: (blocks) =>
    `SELECT * FROM ${ofTheSeriesSql(blocks)} AND last_time >= s.since AND NOT expired ORDER BY last_time LIMIT ${CHANGES}`,
  take: (found) => slice(found, 0, Math.min(CHANGES, found.times.length)),
};

/** Many instants lie in one block, which is sent once. */
const lookupSql = ({ blocks }: Lookup, source: string | undefined): string => `
  SELECT s.series, b.* FROM (
    SELECT DISTINCT s.device_id, s.series, b.last_time, b.rank FROM ${SPANS}, LATERAL (${blocks(source)}) b) s, LATERAL (
    SELECT b.rank, ${CONTENT} FROM ${ofTheSeriesSql(source)} AND b.last_time = s.last_time AND b.rank = s.rank AND NOT expired OFFSET 0) b
  ORDER BY b.rank`;

/**
 * For each instant, in their order, what the lookup finds of its series. `source` is SQL for other blocks than the stored
 * ones, which takes `values` from $6 on. `tx` must hold the lock of the heads or of the blocks.
 */
export async function storedNear(
  tx: Transaction,
  readings: Instant[],
  lookup: Lookup,
  source?: string,
  ...values: unknown[]
): Promise<Columns[]> {
  if (readings.length === 0) return [];
  const [start, end] = lookup.range;
  const spans = readings.map((one) => ({ ...one, from: one.time + start, to: Math.min(one.time + end, END_OF_TIME) }));
  const uncompacted = await readUncompacted(tx, spans);
  const blocks = await prepared<ContentRow & { series: number }>(
    tx,
    lookupSql(lookup, source),
    ...spanValues(spans),
    ...values,
  );
  const bySeries = [...groupBy(blocks, ({ series }) => series)];
  const compacted = new Map(bySeries.map(([series, own]) => [series, inOrder(concat(own.map(unpack)))]));
  return spans.map((span, place) => {
    const [older, newer] = [compacted.get(span.series), uncompacted[place] as Columns];
    const found = older ? inOrder(concat([within(older, span.from, span.to), newer])) : newer;
    return lookup.take?.(found, span) ?? found;
  });
}
