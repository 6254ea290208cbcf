// Moves a head's chunks into a block for each of its series. That is one transaction, so it may be killed at any moment.

import { type Database, rows, type Transaction } from '../../platform/database.ts';
import { listed } from '../../platform/postgres/binary.ts';
import { inOrder, noColumns, push, type SeriesColumns } from '../columns.ts';
import { FULL_BLOCK, packBlocks } from '../format/block.ts';
import { copyBlocks, rowsOf } from '../format/block-rows.ts';
import { forEachReading } from '../format/chunk.ts';
import { HEADS, THEIR_HEADS } from '../keys.ts';
import { claimUncorrected, lockDevices } from '../locks.ts';
import type { SeriesKey } from '../reading.ts';
import { saveTotals, type Total, totalsWith } from '../totals.ts';
import { mergeIntoBlocks, withSmallBlocks } from './merge.ts';

/** With the size of its uncompacted chunks. */
export interface DueHead {
  device: string;
  head: number;
  bytes: number;
}

export const BYTES_PER_STEP = 512 * 1024;
const BYTES_PER_HEAD = 4 * 1024 * 1024;
/** Merging writes a series' last block again, which does not pay for fewer. */
const MANY_SMALL_BLOCKS = 24;
export const STEP_LIMIT_MS = 120_000;

const CHUNKS = `
  SELECT h.device_id AS device, h.id AS head, h.last, h.left, c.bytes, length(c.bytes) AS size FROM (
    SELECT h.device_id, h.id, compacted, uncompacted_bytes AS left,
      least(chunks, compacted + 1 + (chunks - compacted) * ${BYTES_PER_HEAD} / (uncompacted_bytes + 1)) AS last
    FROM ${HEADS.sql} ${THEIR_HEADS} WHERE chunks > compacted) h, LATERAL (
    SELECT string_agg(bytes, '' ORDER BY number) AS bytes FROM chunk c
    WHERE c.device_id = h.device_id AND c.head_id = h.id AND number > h.compacted AND number <= h.last) c`;
const MARKS = listed({ device: 'text', head: 'int4', last: 'float8', size: 'int4' });
const MARK = `
  UPDATE head h SET compacted = n.last, uncompacted_bytes = uncompacted_bytes - n.size
  FROM ${MARKS.sql} n WHERE h.device_id = n.device AND h.id = n.head`;

type Taken = Omit<DueHead, 'bytes'> & { last: number; left: number; bytes: Buffer; size: number };

function bySeries({ device, head, bytes }: Taken): SeriesColumns[] {
  const all: SeriesColumns[] = [];
  forEachReading(bytes, (series, time, ord, value) => {
    let place = 0;
    while (place < all.length && all[place]?.series !== series) place++;
    all[place] ??= { device, head, series, ...noColumns() };
    push(all[place] as SeriesColumns, time, ord, value);
  });
  return all.map((columns) => Object.assign(columns, inOrder(columns)));
}

/**
 * Few readings become a small block. Once a series has enough of those, they are merged, with `everything` at once. That
 * is put off while a correction is at work.
 */
export async function addBlocks(tx: Transaction, all: SeriesColumns[], everything = false): Promise<void> {
  const totals = await totalsWith(tx, all);
  const due = all.filter(({ times }, place) => {
    const { smallReadings, smallBlocks } = totals[place] as Total;
    return everything || smallReadings + times.length >= FULL_BLOCK || smallBlocks >= MANY_SMALL_BLOCKS;
  });
  const merging = new Set(everything ? due : await claimUncorrected(tx, due));
  const blocks = all.flatMap((columns, place) => {
    if (merging.has(columns)) return [];
    const [total, isSmall] = [totals[place] as Total, columns.times.length < FULL_BLOCK];
    total.smallBlocks += Number(isSmall);
    total.smallReadings += isSmall ? columns.times.length : 0;
    return rowsOf(columns, packBlocks(columns, 'quick'), !isSmall);
  });
  await copyBlocks(tx, blocks);
  if (merging.size > 0) {
    const tails = await mergeIntoBlocks(tx, await withSmallBlocks(tx, [...merging]), !everything);
    for (const [place, columns] of all.entries()) {
      const tail = tails.get(columns.series) ?? 0;
      if (merging.has(columns))
        Object.assign(totals[place] as Total, { smallBlocks: Math.sign(tail), smallReadings: tail });
    }
  }
  await saveTotals(tx, totals);
}

/** Gives the number of readings, and the heads that had too many for one step. */
export function compact(db: Database, heads: DueHead[]): Promise<{ readings: number; left: DueHead[] }> {
  return db.transaction(async (tx) => {
    await lockDevices(tx, 'blocks', heads);
    const taken = await rows<Taken>(tx, CHUNKS, ...HEADS.of(heads));
    const all = taken.flatMap(bySeries);
    if (all.length > 0) await addBlocks(tx, all);
    await lockDevices(tx, 'heads', taken);
    await tx.query(MARK, MARKS.of(taken));
    return {
      readings: all.reduce((total, { times }) => total + times.length, 0),
      left: taken.flatMap(({ device, head, left, size }) => (left > size ? { device, head, bytes: left - size } : [])),
    };
  }, STEP_LIMIT_MS);
}

/** Hears how many readings each step has moved, in an upgrade also in which month. It may throw to stop the work. */
export type Progress = (readings: number, month?: string) => void;

/** The same in as many steps as it takes. */
export async function compactAll(db: Database, heads: DueHead[], onProgress?: Progress): Promise<void> {
  const waiting = [...heads];
  for (let start = 0, end = 0; start < waiting.length; start = end) {
    for (let size = 0; end < waiting.length && size < BYTES_PER_STEP; end++) size += waiting[end]?.bytes ?? 0;
    const { readings, left } = await compact(db, waiting.slice(start, end));
    waiting.push(...left);
    onProgress?.(readings);
  }
}

/** Puts all that these series have by now into blocks. */
export async function compactSeries(db: Database, all: SeriesKey[]): Promise<void> {
  const heads = [...new Map(all.map((one) => [one.head, one])).values()];
  const due = `SELECT w.device, w.head, uncompacted_bytes AS bytes FROM ${HEADS.sql} ${THEIR_HEADS} WHERE chunks > compacted`;
  if (heads.length > 0) await compactAll(db, await rows<DueHead>(db, due, ...HEADS.of(heads)));
}

/** Those with an uncompacted chunk in `table` that meets the condition. It reads all of that. */
export const headsWithChunks = (tx: Transaction, table: string, condition = 'true'): Promise<DueHead[]> =>
  rows(
    tx,
    `SELECT h.device_id AS device, h.id AS head, h.uncompacted_bytes AS bytes FROM (
       SELECT device_id, head_id, max(number) AS last FROM ${table} WHERE ${condition} GROUP BY 1, 2) c
     JOIN head h ON h.device_id = c.device_id AND h.id = c.head_id WHERE c.last > h.compacted ORDER BY h.id`,
  );
