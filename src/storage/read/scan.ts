// All the readings of some spans, in order, wherever they lie.
import { groupBy } from '../../base/group-by.ts';
import { fetchPrepared, type Transaction } from '../../platform/database.ts';
import { msSql } from '../../platform/time-range.ts';
import { type Columns, concat, inOrder, placeOf, slice, within } from '../columns.ts';
import { CONTENT, type ContentRow, unpack } from '../format/block-rows.ts';
import { overlappingSql, readUncompacted, SPANS, type Span, spanValues } from './spans.ts';

export const BLOCKS_PER_FETCH = 128;
/** A text counts as one more reading for so many characters. */
const TEXT_PER_READING = 256;

/** Of ties, the one in the block with the lower `rank` comes first. */
export interface RankedBlock extends ContentRow {
  key: number;
  start: number;
  rank: number;
}

export const RANKED = `${msSql('b.first_time')} AS start, b.rank, ${CONTENT}`;

const BLOCKS = `SELECT s.key, b.* FROM ${SPANS}, LATERAL (SELECT ${RANKED} FROM ${overlappingSql()} AND NOT expired OFFSET 0) b
  ORDER BY key, start`;

/** The parts come by rank, and go by time. Most overlap no other, and so need not be copied. */
function joinOverlapping(parts: Columns[]): Columns[] {
  const firstOf = (rank: number): number => parts[rank]?.times[0] as number;
  const groups: number[][] = [];
  let end = -1;
  for (const rank of [...parts.keys()].sort((a, b) => firstOf(a) - firstOf(b))) {
    if (firstOf(rank) > end) groups.push([]);
    groups.at(-1)?.push(rank);
    end = Math.max(end, parts[rank]?.times.at(-1) as number);
  }
  return groups.map((ranks) => {
    const own = ranks.sort((a, b) => a - b).map((rank) => parts[rank] as Columns);
    return own.length > 1 ? inOrder(concat(own)) : (own[0] as Columns);
  });
}

/**
 * Merges blocks that come by `key` and then by `start`, and for each key what is `newest`. It gives a key's readings in
 * parts, and never cuts a millisecond.
 */
export async function* mergeInOrder(
  fetches: AsyncIterable<RankedBlock[]>,
  read: (block: RankedBlock) => Columns = unpack,
  newest: Columns[] = [],
): AsyncGenerator<[key: number, columns: Columns]> {
  let open: { rank: number; columns: Columns }[] = [];
  let key = -1;
  function* giveBefore(time: number): Generator<[number, Columns]> {
    const parts: Columns[] = [];
    for (const piece of open.sort((a, b) => a.rank - b.rank)) {
      const end = placeOf(piece.columns.times, time);
      if (end === 0) continue;
      parts.push(slice(piece.columns, 0, end));
      piece.columns = slice(piece.columns, end);
    }
    open = open.filter(({ columns }) => columns.times.length > 0);
    for (const columns of joinOverlapping(parts)) yield [key, columns];
  }
  function* moveTo(next: number): Generator<[number, Columns]> {
    while (key < next) {
      yield* giveBefore(Number.POSITIVE_INFINITY);
      const columns = newest[++key];
      if (columns) open.push({ rank: Number.MAX_VALUE, columns });
    }
  }
  for await (const blocks of fetches) {
    for (const block of blocks) {
      if (block.key > key) yield* moveTo(block.key);
      open.push({ rank: block.rank, columns: read(block) });
    }
    yield* giveBefore(blocks.at(-1)?.start ?? 0);
  }
  yield* moveTo(Math.max(key + 1, newest.length));
}

/** Gives each part with the place of its span. `tx` must be a snapshot, or hold the lock of the heads. */
export async function* scanReadings(
  tx: Transaction,
  spans: Span[],
  blocksPerFetch = BLOCKS_PER_FETCH,
): AsyncGenerator<[span: number, columns: Columns]> {
  if (spans.length === 0) return;
  const read = (block: RankedBlock): Columns => {
    const { from, to } = spans[block.key] as Span;
    return within(unpack(block), from, to);
  };
  const uncompacted = await readUncompacted(tx, spans);
  yield* mergeInOrder(fetchPrepared(tx, BLOCKS, spanValues(spans), blocksPerFetch), read, uncompacted);
}

/** Gathers parts until they have so many readings, and joins those of one key. */
export async function* inSteps<Key extends object>(
  parts: AsyncIterable<[key: number, columns: Columns]>,
  keyOf: (key: number) => Key,
  readings: number,
): AsyncGenerator<(Key & Columns)[]> {
  let [held, weight] = [[] as [number, Columns][], 0];
  const joined = (): (Key & Columns)[] =>
    [...groupBy(held, ([key]) => key)].map(([key, own]) => ({
      ...keyOf(key),
      ...concat(own.map(([, columns]) => columns)),
    }));
  for await (const part of parts) {
    held.push(part);
    for (const value of part[1].values) weight += typeof value === 'string' ? 1 + value.length / TEXT_PER_READING : 1;
    if (weight < readings) continue;
    yield joined();
    [held, weight] = [[], 0];
  }
  if (held.length > 0) yield joined();
}
