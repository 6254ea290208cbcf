// Deletes a device's series. A tombstone says whose readings are yet to go, since that takes long.
import { type Database, LONG_TRANSACTION_MS, rows, type Sql } from '../../platform/database.ts';
import { lockForRewrite } from '../locks.ts';
import { countMetricsSql } from '../series.ts';

const TOMBSTONES_PER_STEP = 100;

/** The devices or links whose names begin so, and which have series. */
export async function ownersLike(sql: Sql, prefix: string): Promise<string[]> {
  const found = await rows<{ id: string }>(
    sql,
    'SELECT device_id AS id FROM head WHERE starts_with(device_id, $1) AND place = 0',
    prefix,
  );
  return found.map(({ id }) => id);
}

/** Nothing more is read from these series, or stored under them. The caller holds the lock of their heads. */
export async function buryDevices(tx: Sql, devices: string[]): Promise<void> {
  await tx.query('DELETE FROM head WHERE device_id = ANY ($1)', [devices]);
  await tx.query(
    `WITH changed AS (DELETE FROM series WHERE device_id = ANY ($1) RETURNING *), buried AS (
       INSERT INTO tombstone (device_id, heads, series)
       SELECT device_id, array_agg(DISTINCT head_id), array_agg(id) FROM changed GROUP BY 1) ${countMetricsSql('-')}`,
    [devices],
  );
  await tx.query('DELETE FROM metric WHERE devices = 0');
}

export async function deleteBuried(db: Database): Promise<void> {
  type Tombstone = { id: number; device: string; heads: number[]; series: number[] };
  const oldest = `SELECT id, device_id AS device, heads, series FROM tombstone ORDER BY id LIMIT ${TOMBSTONES_PER_STEP}`;
  for (let found = await rows<Tombstone>(db, oldest); found.length > 0; found = await rows<Tombstone>(db, oldest)) {
    const [devices, series] = [found.map(({ device }) => device), found.flatMap(({ series }) => series)];
    await db.transaction(async (tx) => {
      await lockForRewrite(tx, found);
      const ofDevices = 'WHERE device_id = ANY ($1) AND';
      await tx.query(`DELETE FROM chunk ${ofDevices} head_id = ANY ($2)`, [
        devices,
        found.flatMap(({ heads }) => heads),
      ]);
      for (const table of ['block', 'undo_block', 'overwrite', 'total'])
        await tx.query(`DELETE FROM ${table} ${ofDevices} series_id = ANY ($2)`, [devices, series]);
      await tx.query('DELETE FROM tombstone WHERE id = ANY ($1)', [found.map(({ id }) => id)]);
    }, LONG_TRANSACTION_MS);
  }
}
