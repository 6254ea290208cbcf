// Chunks go into four partitions in turn. So the index that takes them stays small, and none has to be deleted.
import { type Database, LONG_TRANSACTION_MS, rows, type Sql } from '../../platform/database.ts';
import { compactAll, headsWithChunks, type Progress } from './compact.ts';
import { truncate } from './reclaim.ts';

export const PARTITIONS = 4;
/** The other chunks only wait for their partition to be emptied. */
export const UNCOMPACTED_CHUNKS = 'partitions.chunk_uncompacted';
/** Three partitions of this size hold more chunks than a head gets between two compactions. */
const FULL = { bytes: 64 * 1024 ** 2, bytesPerHead: 6000 };

async function currentPart(sql: Sql): Promise<number> {
  return (await rows<{ part: number }>(sql, 'SELECT part FROM partitions.chunk_current'))[0]?.part ?? 0;
}

/** Whether the current partition is full, or has taken chunks for so long. */
export async function isTimeToRotate(sql: Sql, ageMs: number): Promise<boolean> {
  const due = await rows(
    sql,
    `SELECT FROM partitions.chunk_current, pg_class head WHERE head.oid = 'head'::regclass
       AND (abs(date_part('epoch', now() - since)) * 1000 >= $1
         OR pg_table_size(('partitions.chunk_' || part)::regclass) > greatest(${FULL.bytes}, ${FULL.bytesPerHead} * reltuples))`,
    ageMs,
  );
  return due.length > 0;
}

/** Compacts what is left in the oldest partition, empties it, and makes it the current one. False if a reader is in the way. */
export async function rotate(db: Database, onProgress?: Progress): Promise<boolean> {
  const part = await currentPart(db);
  const next = (part + 1) % PARTITIONS;
  const table = `partitions.chunk_${next}`;
  if ((await rows(db, `SELECT FROM ${table} LIMIT 1`)).length > 0) {
    await compactAll(db, await db.transaction((tx) => headsWithChunks(tx, table), LONG_TRANSACTION_MS), onProgress);
    const emptied = await truncate(
      db,
      table,
      async (tx) => (await currentPart(tx)) === part && (await headsWithChunks(tx, table)).length === 0,
    );
    if (!emptied) return (await currentPart(db)) !== part;
  }
  await db.query('UPDATE partitions.chunk_current SET part = $2, since = now() WHERE part = $1', [part, next]);
  return true;
}
