import { type Database, LONG_TRANSACTION_MS, rows, type Sql } from '../platform/database.ts';
import { LOCKS } from '../platform/locks.ts';
import { type PARTITIONED, periodOf, storedMonths } from './partitions.ts';

/** Drops each month that lies wholly before the limit. */
export async function dropBefore(db: Database, table: (typeof PARTITIONED)[number], limit: number): Promise<void> {
  for (const month of await storedMonths(db)) {
    const { suffix, to } = periodOf(Date.parse(month));
    if (to > limit) continue;
    // Writers queue behind a waiting DROP, so it waits only briefly; the next round tries again.
    await db.transaction((tx) =>
      tx.query(
        `SELECT pg_advisory_xact_lock(${LOCKS.partitions}, 0); SET LOCAL lock_timeout = '2s'; DROP TABLE IF EXISTS partitions.${table}_${suffix}`,
      ),
    );
  }
}

/**
 * Ends the devices' series at once, so that nothing more is stored under them.
 * The result deletes their readings, which takes long; call it after the commit.
 */
export async function endSeriesOf(tx: Sql, devices: string[]): Promise<(db: Database) => Promise<void>> {
  const gone = await rows<{ id: number }>(tx, 'DELETE FROM series WHERE device_id = ANY ($1) RETURNING id', devices);
  return (db) =>
    db.transaction(async (later) => {
      for (const table of ['reading', 'rollup'])
        await later.query(`DELETE FROM ${table} WHERE series_id = ANY ($1)`, [gone.map(({ id }) => id)]);
    }, LONG_TRANSACTION_MS);
}
