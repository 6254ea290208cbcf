import { iso } from '../base/time.ts';
import { type Database, LONG_TRANSACTION_MS, rows, type Sql, type Transaction } from '../platform/database.ts';
import { lock } from '../platform/locks.ts';
import { quartersOf } from './blocks/block.ts';
import { CONTENT, type Content, unpack } from './blocks/table.ts';
import { type PARTITIONED, periodOf, storedMonths } from './partitions.ts';
import { rollUp } from './summaries.ts';

const EXPIRED_PER_COMMIT = 200;
const NO_READINGS = 'count = 0, bits = NULL, numbers = NULL, texts = NULL';
/** By leaps through the index. It also finds those of a deletion that was cut short. */
const SERIES_WITH_BLOCKS = `WITH RECURSIVE found (id) AS (SELECT min(series_id) FROM block
  UNION ALL SELECT (SELECT min(series_id) FROM block WHERE series_id > found.id) FROM found WHERE id IS NOT NULL) TABLE found`;

/** Packing would else put back what it has read before the change. */
const besidePacking = <Result>(db: Database, work: (tx: Transaction) => Promise<Result>): Promise<Result> =>
  db.transaction(async (tx) => {
    await lock(tx, 'packing');
    return work(tx);
  }, LONG_TRANSACTION_MS);

async function dropMonths(db: Database, table: (typeof PARTITIONED)[number], limit: number): Promise<void> {
  for (const month of await storedMonths(db)) {
    const { suffix, to } = periodOf(Date.parse(month));
    if (to > limit) continue;
    // Writers queue behind a waiting DROP, so it waits only briefly; the next round tries again.
    await besidePacking(db, async (tx) => {
      await lock(tx, 'partitions');
      await tx.query(`SET LOCAL lock_timeout = '2s'; DROP TABLE IF EXISTS partitions.${table}_${suffix}`);
    });
  }
}

/** Leaves of some blocks only the figures of their quarters, and tells whether there may be more. */
async function expireBlocks(tx: Transaction, before: string): Promise<boolean> {
  const blocks = await rows<Content & { id: number; series: number; last: Date }>(
    tx,
    `SELECT id, series_id AS series, last_time AS last, ${CONTENT}
     FROM block b WHERE last_time < $1 AND count > 0 ORDER BY last_time LIMIT ${EXPIRED_PER_COMMIT}`,
    before,
  );
  for (const block of blocks) {
    const quarters = quartersOf(rollUp(block.series, unpack(block)));
    const which = 'WHERE series_id = $1 AND last_time = $2 AND id = $3';
    const key = [block.series, block.last, block.id];
    // As text, since JavaScript prints -0 as 0.
    const figures = quarters.map((figure) => (Object.is(figure, -0) ? '-0' : figure));
    if (quarters.length === 0) await tx.query(`DELETE FROM block ${which}`, key);
    else await tx.query(`UPDATE block SET ${NO_READINGS}, loose = false, quarters = $4 ${which}`, [...key, figures]);
  }
  return blocks.length === EXPIRED_PER_COMMIT;
}

/** Drops the readings of each month that lies wholly before the limit. Their rollups stay. */
export async function dropReadingsBefore(db: Database, limit: number): Promise<void> {
  await dropMonths(db, 'reading', limit);
  while (await besidePacking(db, (tx) => expireBlocks(tx, iso(periodOf(limit).from))));
}

/** The same for rollups, which must not go before their readings may. */
export async function dropRollupsBefore(db: Database, limit: number): Promise<void> {
  await dropMonths(db, 'rollup', limit);
  await besidePacking(db, (tx) =>
    tx.query(`DELETE FROM block WHERE series_id = ANY (ARRAY(${SERIES_WITH_BLOCKS})) AND last_time < $1`, [
      iso(periodOf(limit).from),
    ]),
  );
}

/**
 * Ends the devices' series at once, so that nothing more is stored under them.
 * The result deletes their readings, which takes long; call it after the commit.
 */
export async function endSeriesOf(tx: Sql, devices: string[]): Promise<(db: Database) => Promise<void>> {
  const gone = await rows<{ id: number }>(tx, 'DELETE FROM series WHERE device_id = ANY ($1) RETURNING id', devices);
  return (db) =>
    besidePacking(db, async (later) => {
      for (const table of ['reading', 'rollup', 'block'])
        await later.query(`DELETE FROM ${table} WHERE series_id = ANY ($1)`, [gone.map(({ id }) => id)]);
    });
}
