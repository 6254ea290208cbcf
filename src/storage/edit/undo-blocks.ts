// What each correction has removed and added, so that it can be undone.
import { iso } from '../../base/time.ts';
import { fetchInTurn, rows, type Sql, type Transaction } from '../../platform/database.ts';
import { copyInto } from '../../platform/postgres/binary.ts';
import { msSql } from '../../platform/time-range.ts';
import type { SeriesColumns } from '../columns.ts';
import { packBlocks } from '../format/block.ts';
import { CONTENT, rowsOf } from '../format/block-rows.ts';
import { SERIES_KEYS } from '../keys.ts';
import { inSteps, mergeInOrder, type RankedBlock } from '../read/scan.ts';
import type { Series, SeriesKey } from '../reading.ts';
import { SERIES } from '../series.ts';

/**
 * A correction also counts on what it has `found`: an import on what it did not store since that was there, and any
 * other on its whole range. Of those, only both ends are kept. For the last two, see sent-since.ts.
 */
const SIDES = { removed: -1, found: 0, added: 1, repeated: 2, overwriting: 3 };
export type Side = keyof typeof SIDES;

export const IS_CHANGE = `side IN (${SIDES.removed}, ${SIDES.added})`;

/** Few, so that a process which also ingests is never busy with them for long. */
export const READINGS_AT_ONCE = 20_000;
export const BLOCKS_AT_ONCE = 16;

const BOTH = 'device_id, series_id, first_time, last_time, count, encoding, bits, numbers, texts';

/** SQL for one side of a correction, or of all, as stored blocks are read. Of ties, those of the first correction come last. */
export const keptSql = (side: Side, correction = 'correction_id'): string =>
  `(SELECT ${BOTH}, 2e15::float8 - id AS rank, false AS expired FROM undo_block WHERE side = ${SIDES[side]} AND correction_id = ${correction})`;

/** SQL for the stored blocks, and those of removed readings. A repeat is told by these. */
export const WITH_REMOVED = `(SELECT ${BOTH}, rank, expired FROM partitions.block_ranked UNION ALL ${keptSql('removed')})`;

/** Each must be in order. */
export async function keepForUndo(
  tx: Transaction,
  correction: number,
  side: Side,
  all: SeriesColumns[],
): Promise<void> {
  const blocks = all.flatMap((columns) => rowsOf(columns, packBlocks(columns, 'quick'), true));
  if (blocks.length === 0) return;
  const size = blocks.reduce((total, { bits }) => total + bits.length + 256, 0);
  await copyInto(tx, `undo_block (correction_id, side, ${BOTH})`, size, (writer) => {
    for (const block of blocks) {
      writer.row(11);
      writer.int4(correction);
      writer.int4(SIDES[side]);
      writer.text(block.device);
      writer.int4(block.series);
      writer.time(block.firstTime);
      writer.time(block.lastTime);
      writer.int4(block.count);
      writer.int4(block.encoding);
      writer.bytea(block.bits);
      writer.list('float8', block.numbers);
      writer.list('text', block.texts);
    }
  });
}

/** For each series that a correction has changed, and that is still there: where. */
export type Extent = Series & Record<'from' | 'to', number>;

export function extentsOf(sql: Sql, correction: number): Promise<Extent[]> {
  return rows(
    sql,
    `SELECT ${SERIES}, b.from, b.to FROM (
       SELECT series_id, ${msSql('min(first_time)')} AS "from", ${msSql('max(last_time)')} + 1 AS "to"
       FROM undo_block WHERE correction_id = $1 AND ${IS_CHANGE} GROUP BY 1) b JOIN series s ON s.id = b.series_id`,
    correction,
  );
}

/** One side of a correction, a few readings at a time. */
export function readKept(
  tx: Transaction,
  correction: number,
  side: Side,
  all: SeriesKey[],
): AsyncGenerator<SeriesColumns[]> {
  const blocks = fetchInTurn<RankedBlock>(
    tx,
    `SELECT w.key, ${msSql('b.first_time')} AS start, b.id AS rank, ${CONTENT} FROM ${SERIES_KEYS.sql} w
     JOIN undo_block b ON b.device_id = w.device AND b.series_id = w.series AND side = $3 AND correction_id = $4 ORDER BY key, start`,
    [...SERIES_KEYS.of(all), SIDES[side], correction],
    BLOCKS_AT_ONCE,
  );
  return inSteps(mergeInOrder(blocks), (key) => all[key] as SeriesKey, READINGS_AT_ONCE);
}

const hulls = (condition: string): string =>
  `(SELECT correction_id, series_id, side, min(first_time) AS first, max(last_time) AS last FROM undo_block WHERE ${condition} GROUP BY 1, 2, 3)`;

/** The latest of the later corrections that count on what this one has done. Two that only add readings do not. */
export async function laterOverlap(sql: Sql, correction: number, all: SeriesKey[]): Promise<number | undefined> {
  const [found] = await rows<{ id: number | null }>(
    sql,
    `SELECT max(b.correction_id) AS id FROM ${hulls(`correction_id = $1 AND ${IS_CHANGE}`)} a
     JOIN ${hulls(`correction_id > $1 AND series_id = ANY ($2) AND side <= ${SIDES.added}`)} b USING (series_id)
     WHERE a.first <= b.last AND b.first <= a.last AND least(a.side, b.side) < ${SIDES.added}`,
    correction,
    all.map(({ series }) => series),
  );
  return found?.id ?? undefined;
}

/** For each series, the time of the last reading that a correction has removed, or 0. */
export async function lastRemoved(sql: Sql, all: SeriesKey[]): Promise<number[]> {
  const found = await rows<{ time: number }>(
    sql,
    `SELECT coalesce((SELECT ${msSql('max(last_time)')} FROM undo_block
       WHERE device_id = w.device AND series_id = w.series AND side = ${SIDES.removed}), 0) AS time
     FROM ${SERIES_KEYS.sql} w ORDER BY key`,
    ...SERIES_KEYS.of(all),
  );
  return found.map(({ time }) => time);
}

export async function forgetKept(tx: Sql, correction: number, sides: Side[]): Promise<void> {
  const numbers = sides.map((side) => SIDES[side]);
  await tx.query('DELETE FROM undo_block WHERE correction_id = $1 AND side = ANY ($2)', [correction, numbers]);
}

/** For retention. Gives the corrections that have lost some. */
export async function dropKeptBefore(tx: Sql, time: number): Promise<number[]> {
  const found = await rows<{ id: number }>(
    tx,
    `WITH gone AS (DELETE FROM undo_block WHERE last_time < $1 RETURNING correction_id, side)
     SELECT DISTINCT correction_id AS id FROM gone WHERE ${IS_CHANGE}`,
    iso(time),
  );
  return found.map(({ id }) => id);
}
