// What all reading starts from: stretches of time of some series, and the blocks and chunks that have something in them.

import { prepared, type Transaction } from '../../platform/database.ts';
import { listed } from '../../platform/postgres/binary.ts';
import { timeSql } from '../../platform/time-range.ts';
import { type Columns, inOrder, noColumns, push, type SeriesColumns, within } from '../columns.ts';
import { forEachReading } from '../format/chunk.ts';
import { THEIR_HEADS } from '../keys.ts';
import type { SeriesKey, Value } from '../reading.ts';

/** `uncompacted` spares reading a series' chunks more than once. */
export type Readable = SeriesKey & { uncompacted?: Columns };

/** [from, to) of one series. */
export type Span = Readable & { from: number; to: number };

/** From the first to the last of some readings, which are in order. */
export const spanOf = (one: SeriesColumns): Span => ({
  ...one,
  from: one.times[0] ?? 0,
  to: (one.times.at(-1) ?? 0) + 1,
});

const HEADS_PER_FETCH = 64;

const LISTED = listed({ device: 'text', head: 'int4', series: 'int4', from: 'float8', to: 'float8' });
export const spanValues = LISTED.of;

/** SQL for the spans `s`, with their heads. It takes `spanValues` as $1 to $5. Without DISTINCT, Citus takes no LIMIT in what refers to it. */
export const SPANS = `(
  SELECT DISTINCT h.device_id, h.id AS head_id, h.compacted, w.key, w.series, ${timeSql('w.from')} AS since, ${timeSql('w.to')} AS until
  FROM ${LISTED.sql} ${THEIR_HEADS}) s`;

const BLOCKS = 'partitions.block_ranked';

/** SQL for the blocks `b` of the span's series. */
export const ofTheSeriesSql = (blocks = BLOCKS): string =>
  `${blocks} b WHERE b.device_id = s.device_id AND b.series_id = s.series`;

/** SQL for those that have something in [from, to). A block stays within its month, which ends the search in the index. */
export const overlappingSql = ({ blocks = BLOCKS, to = 's.until' } = {}): string =>
  `${ofTheSeriesSql(blocks)} AND b.last_time >= s.since AND b.first_time < ${to} AND b.last_time < partitions.month_end(${to})`;

const CHUNKS = `SELECT c.bytes FROM ${SPANS}, LATERAL (
  SELECT string_agg(bytes, '' ORDER BY number) AS bytes FROM chunk c
  WHERE c.device_id = s.device_id AND c.head_id = s.head_id AND number > s.compacted AND last_time >= s.since AND first_time < s.until) c
  WHERE c.bytes IS NOT NULL`;

/** For each span, in order, its readings that are not in blocks yet. Compaction must not show between this and reading those. */
export async function readUncompacted(tx: Transaction, spans: Span[]): Promise<Columns[]> {
  const [heads, found] = [new Map<number, Span>(), new Map<number, Columns>()];
  for (const span of spans.filter(({ uncompacted }) => !uncompacted)) {
    const { from, to } = heads.get(span.head) ?? span;
    heads.set(span.head, { ...span, from: Math.min(from, span.from), to: Math.max(to, span.to) });
    found.set(span.series, noColumns());
  }
  const take = (series: number, time: number, ord: number, value: Value): void => {
    const columns = found.get(series);
    if (columns) push(columns, time, ord, value);
  };
  for (const wanted = [...heads.values()]; wanted.length > 0; ) {
    const some = spanValues(wanted.splice(-HEADS_PER_FETCH));
    for (const { bytes } of await prepared<{ bytes: Buffer }>(tx, CHUNKS, ...some)) forEachReading(bytes, take);
  }
  for (const [series, columns] of found) found.set(series, inOrder(columns));
  return spans.map(({ series, from, to, uncompacted }) =>
    within(uncompacted ?? (found.get(series) as Columns), from, to),
  );
}
