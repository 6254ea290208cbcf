// Puts readings into full blocks, together with the merged blocks that they belong with.

import { groupBy } from '../../base/group-by.ts';
import { rows, type Transaction } from '../../platform/database.ts';
import { listed } from '../../platform/postgres/binary.ts';
import { msSql, timeSql } from '../../platform/time-range.ts';
import { monthOf } from '../calendar.ts';
import { concat, inOrder, placeOf, type SeriesColumns, slice } from '../columns.ts';
import { FULL_BLOCK, packBlocks } from '../format/block.ts';
import { CONTENT, type ContentRow, copyBlocks, rowsOf, unpack } from '../format/block-rows.ts';
import { SERIES_KEYS } from '../keys.ts';
import { SPANS, spanValues } from '../read/spans.ts';

/** A series' full blocks are written again for late readings only up to this many readings; beyond, they stay beside them. */
const MAX_REWRITTEN = 200_000;
/** What is held at once. A kilobyte of text counts as four readings. */
export const READINGS_PER_STEP = 100_000;
export const WEIGHT = 'b.count + coalesce(octet_length(b.texts::text), 0) / 256';

const MERGED = `SELECT b.device_id, id, last_time, ${WEIGHT} AS weight FROM partitions.block_merged b
  WHERE b.device_id = s.device_id AND series_id = s.series AND NOT expired`;
const SAME_MONTH = 'last_time < partitions.month_end(s.until)';
const near = (blocks: string): string =>
  `SELECT s.key, s.device_id AS device, s.series, b.id, ${msSql('b.last_time')} AS last, b.weight FROM ${SPANS}, LATERAL (${blocks}) b`;

/** For each span, from its first reading to its last: the blocks that it overlaps, and the one on either side if that is not full. */
const NEIGHBOURS = `${near(`${MERGED} AND last_time >= s.since AND first_time <= s.until AND ${SAME_MONTH} OFFSET 0`)}
  UNION ALL ${near(`${MERGED} AND last_time < s.since ORDER BY last_time DESC LIMIT 1`)}
    WHERE b.weight < ${FULL_BLOCK} AND partitions.month_end(b.last_time) > s.since
  UNION ALL ${near(`${MERGED} AND last_time > s.until AND first_time > s.until AND ${SAME_MONTH} ORDER BY last_time LIMIT 1`)}
    WHERE b.weight < ${FULL_BLOCK}`;

const taking = (deletion: string): string =>
  `WITH taken AS (${deletion} RETURNING b.*) SELECT series_id AS series, id, merged, ${CONTENT} FROM taken b`;
const BLOCK_KEYS = listed({ device: 'text', series: 'int4', last: 'float8', id: 'float8' });
const TAKE_SMALL = taking(`
  DELETE FROM partitions.block_small b USING ${SERIES_KEYS.sql} w
  WHERE b.device_id = w.device AND b.series_id = w.series`);

export type BlockKey = Record<'series' | 'id' | 'last', number> & { device: string };
type Neighbour = BlockKey & Record<'key' | 'weight', number>;
type Taken = ContentRow & { id: number; series: number; merged: boolean };

/** Deletes blocks, and gives them. */
export async function takeBlocks(tx: Transaction, keys: BlockKey[], table = 'block'): Promise<Taken[]> {
  const deletion = `DELETE FROM ${table} b USING ${BLOCK_KEYS.sql} w
    WHERE b.device_id = w.device AND b.series_id = w.series AND b.last_time = ${timeSql('w.last')} AND b.id = w.id`;
  return keys.length > 0 ? rows<Taken>(tx, taking(deletion), ...BLOCK_KEYS.of(keys)) : [];
}

const joined = (older: Taken[], fresh: SeriesColumns): SeriesColumns => ({
  ...fresh,
  ...inOrder(concat([...older.sort((a, b) => a.id - b.id).map(unpack), fresh])),
});

/** Takes the small blocks of these series out of their table, and gives each series with them. */
export async function withSmallBlocks(tx: Transaction, all: SeriesColumns[]): Promise<SeriesColumns[]> {
  const small = groupBy(await rows<Taken>(tx, TAKE_SMALL, ...SERIES_KEYS.of(all)), ({ series }) => series);
  return all.map((fresh) => joined(small.get(fresh.series) ?? [], fresh));
}

function* byMonth(all: SeriesColumns[]): Generator<SeriesColumns> {
  for (const columns of all) {
    for (let start = 0, end = 0; start < columns.times.length; start = end) {
      end = placeOf(columns.times, monthOf(columns.times[start] as number).to);
      yield { ...columns, ...slice(columns, start, end) };
    }
  }
}

/** Each stretch of one month with its neighbours taken in, as many at once as may be held. */
async function* withNeighbours(tx: Transaction, stretches: SeriesColumns[]): AsyncGenerator<SeriesColumns[]> {
  const spans = stretches.map((one) => ({ ...one, from: one.times[0] as number, to: one.times.at(-1) as number }));
  const neighbours = groupBy(await rows<Neighbour>(tx, NEIGHBOURS, ...spanValues(spans)), ({ key }) => key);
  const weightOf = (blocks: Neighbour[]): number => blocks.reduce((total, { weight }) => total + weight, 0);
  for (let start = 0, end = 0; start < stretches.length; start = end) {
    const wanted: Neighbour[] = [];
    for (let weight = 0; end < stretches.length && weight < READINGS_PER_STEP; end++) {
      const all = neighbours.get(end) ?? [];
      const own = weightOf(all) <= MAX_REWRITTEN ? all : all.filter((block) => block.weight < FULL_BLOCK);
      wanted.push(...own);
      weight += weightOf(own) + (stretches[end]?.times.length ?? 0);
    }
    const keyById = new Map(wanted.map(({ id, key }) => [id, key]));
    const taken = await takeBlocks(tx, wanted, 'partitions.block_merged');
    const byKey = groupBy(taken, ({ id }) => keyById.get(id));
    yield stretches.slice(start, end).map((fresh, n) => joined(byKey.get(start + n) ?? [], fresh));
  }
}

/**
 * Each series comes once, in order, and the caller may take its blocks away. With `keepTails`, a series' last block
 * stays a small one unless it is full; the result has their sizes.
 */
export async function mergeIntoBlocks(
  tx: Transaction,
  all: SeriesColumns[],
  keepTails: boolean,
): Promise<Map<number, number>> {
  const ends = new Map(all.map(({ series, times }) => [series, times.at(-1) as number]));
  const tails = new Map<number, number>();
  for await (const some of withNeighbours(tx, [...byMonth(all)])) {
    const blocks = some.flatMap((columns) => {
      const own = rowsOf(columns, packBlocks(columns, 'thorough'), true);
      const last = own.at(-1);
      if (!keepTails || !last || last.count >= FULL_BLOCK || last.lastTime !== ends.get(columns.series)) return own;
      last.merged = false;
      tails.set(last.series, last.count);
      return own;
    });
    await copyBlocks(tx, blocks);
  }
  return tails;
}
