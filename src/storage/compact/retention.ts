// Retention goes by the calendar month, which no block reaches beyond.
import { groupBy } from '../../base/group-by.ts';
import { iso } from '../../base/time.ts';
import { type Database, LONG_TRANSACTION_MS, rows, type Transaction } from '../../platform/database.ts';
import { msSql } from '../../platform/time-range.ts';
import { monthOf } from '../calendar.ts';
import { noColumns } from '../columns.ts';
import { ENCODING } from '../format/block.ts';
import { type BlockRow, copyBlocks } from '../format/block-rows.ts';
import { packRollups } from '../format/rollups.ts';
import { lockForRewrite } from '../locks.ts';
import { readRollups } from '../read/rollups.ts';
import { overlappingSql, SPANS, type Span, spanValues } from '../read/spans.ts';
import { isCounter, type Series, type SeriesKey } from '../reading.ts';
import type { Rollup } from '../rollup.ts';
import { seriesById } from '../series.ts';
import { compactAll, headsWithChunks, type Progress, STEP_LIMIT_MS } from './compact.ts';
import { vacuumBlocks } from './reclaim.ts';

const SERIES_PER_STEP = 32;
/** What a block takes beside its content, with its place in the indexes. */
const ROW_BYTES = 140;
/** Once this share of the blocks' room has been written anew, the room of the old ones is freed. */
const VACUUM_SHARE = 0.02;

const OLDEST = `SELECT device_id AS device, series_id AS series, ${msSql('last_time')} AS time FROM block
  WHERE NOT expired AND last_time < $1 ORDER BY last_time LIMIT ${SERIES_PER_STEP}`;
const OF_THE_MONTH = 'device_id = ANY ($1) AND series_id = ANY ($2) AND last_time >= $3 AND last_time < $4';
const SIZES = `SELECT series_id AS series, sum(${ROW_BYTES} + octet_length(bits) + coalesce(pg_column_size(numbers), 0)
  + coalesce(pg_column_size(quarters), 0))::float8 AS bytes FROM block WHERE ${OF_THE_MONTH} GROUP BY 1`;

/** The rollups must be of one month. */
export function blockOfRollups({ device, series }: SeriesKey, rollups: Rollup[]): BlockRow {
  const [{ firstTime }, { lastTime }] = [rollups[0], rollups.at(-1)] as [Rollup, Rollup];
  const content = { ...packRollups(rollups), encoding: ENCODING.rollups, count: rollups.length };
  return { device, series, firstTime, lastTime, firstNumber: firstTime, merged: true, ...content };
}

/**
 * Leaves of a month of these series only the rollups, and gives the bytes that it has written. Where the readings are
 * so few or so alike that they take less room, they stand in for their rollups.
 */
async function expire(tx: Transaction, oldest: Omit<SeriesKey, 'head'>[], from: number, to: number): Promise<number> {
  await lockForRewrite(tx, oldest);
  const ids = oldest.map(({ series }) => series);
  const which = (some: number[]): unknown[] => [oldest.map(({ device }) => device), some, iso(from), iso(to)];
  const metrics = (await seriesById(tx, ids)).filter(({ metric }) => !isCounter(metric));
  const spans = metrics.map((one) => ({ ...one, from, to, uncompacted: noColumns() }));
  const blocks = (await readRollups(tx, spans)).flatMap((rollups, place) =>
    rollups.length > 0 ? blockOfRollups(metrics[place] as Series, rollups) : [],
  );
  const sizes = await rows<Record<'series' | 'bytes', number>>(tx, SIZES, ...which(ids));
  const bytesOf = ({ bits, numbers }: BlockRow): number => ROW_BYTES + bits.length + 8 * numbers.length;
  const kept = sizes
    .filter(({ series, bytes }) => blocks.some((one) => one.series === series && bytesOf(one) >= bytes))
    .map(({ series }) => series);
  await tx.query(
    `UPDATE block SET expired = true, merged = true, trends = NULL, texts = NULL WHERE ${OF_THE_MONTH} AND NOT expired`,
    which(kept),
  );
  await tx.query(`DELETE FROM block WHERE ${OF_THE_MONTH}`, which(ids.filter((id) => !kept.includes(id))));
  await copyBlocks(
    tx,
    blocks.filter(({ series }) => !kept.includes(series)),
  );
  return blocks.reduce((total, block) => total + bytesOf(block), 0);
}

/** Retention sees only blocks. This reads all chunks, so it is for when the limit has moved on to another month. */
export async function compactBefore(db: Database, limit: number, onProgress?: Progress): Promise<void> {
  const old = `first_time < '${iso(monthOf(limit).from)}'`;
  await compactAll(
    db,
    await db.transaction((tx) => headsWithChunks(tx, 'chunk', old), LONG_TRANSACTION_MS),
    onProgress,
  );
}

/** Drops the readings of each month that lies wholly before the limit. The rollups of metrics stay. */
export async function dropReadingsBefore(db: Database, limit: number, onProgress?: Progress): Promise<void> {
  const room = `SELECT ${VACUUM_SHARE} * pg_table_size('partitions.block_merged')::float8 AS bytes`;
  for (let written = 0; ; onProgress?.(0)) {
    const oldest = await rows<SeriesKey & { time: number }>(db, OLDEST, iso(monthOf(limit).from));
    if (written > (oldest.length > 0 ? ((await rows(db, room))[0]?.bytes ?? 0) : 0)) {
      await vacuumBlocks(db);
      written = 0;
    }
    if (oldest.length === 0) return;
    for (const [from, own] of groupBy(oldest, ({ time }) => monthOf(time).from))
      written += await db.transaction((tx) => expire(tx, own, from, monthOf(from).to), STEP_LIMIT_MS);
  }
}

/** The same with their rollups. */
export async function dropRollupsBefore(db: Database, limit: number): Promise<void> {
  const old = 'DELETE FROM block WHERE expired = ANY (ARRAY[true, false]) AND last_time < $1';
  await db.transaction((tx) => tx.query(old, [iso(monthOf(limit).from)]), LONG_TRANSACTION_MS);
}

/** The latest time of the spans' blocks that have only their rollups left, if there are such. */
export async function lastExpired(tx: Transaction, spans: Span[]): Promise<number | undefined> {
  const [found] = await rows<{ time: number | null }>(
    tx,
    `SELECT ${msSql('max(b.time)')} AS time FROM ${SPANS}, LATERAL (
       SELECT max(last_time) AS time FROM ${overlappingSql()} AND expired) b`,
    ...spanValues(spans),
  );
  return found?.time ?? undefined;
}
