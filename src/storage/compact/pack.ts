import { type Database, LONG_TRANSACTION_MS, rows } from '../../platform/database.ts';
import { noColumns } from '../columns.ts';
import { lockForRewrite } from '../locks.ts';
import { seriesById } from '../series.ts';
import { addBlocks, compactAll, headsWithChunks, type Progress, STEP_LIMIT_MS } from './compact.ts';
import { PARTITIONS, rotate } from './partitions.ts';
import { fitPeriods } from './periods.ts';
import { truncate, vacuumBlocks } from './reclaim.ts';
import { deleteBuried } from './remove.ts';
import { upgrade } from './upgrade.ts';

const SMALL = 'partitions.block_small';
const WITH_SMALL_BLOCKS = `SELECT DISTINCT series_id AS id FROM ${SMALL} WHERE series_id > $1 ORDER BY 1 LIMIT 200`;

async function mergeSmallBlocks(db: Database, onProgress: Progress): Promise<void> {
  for (let last: number | undefined = 0; last !== undefined; onProgress(0)) {
    const ids: number[] = (await rows<{ id: number }>(db, WITH_SMALL_BLOCKS, last)).map(({ id }) => id);
    last = ids.at(-1);
    await db.transaction(async (tx) => {
      await lockForRewrite(tx, await seriesById(tx, ids));
      // One may have been deleted before the lock was granted.
      const all = (await seriesById(tx, ids)).map((one) => ({ ...one, ...noColumns() }));
      await addBlocks(tx, all, true);
    }, STEP_LIMIT_MS);
  }
}

/** Does at once all that would be done in time, and gives the space back. False if a reader holds some of that. */
export async function packEverything(db: Database, onProgress: Progress): Promise<boolean> {
  let freed = await upgrade(db, onProgress);
  await deleteBuried(db);
  await compactAll(db, await db.transaction((tx) => headsWithChunks(tx, 'chunk'), LONG_TRANSACTION_MS), onProgress);
  for (let left = PARTITIONS; left > 0 && freed; left--) freed = await rotate(db, onProgress);
  await mergeSmallBlocks(db, onProgress);
  if (freed) await truncate(db, SMALL, async (tx) => (await rows(tx, `SELECT FROM ${SMALL} LIMIT 1`)).length === 0);
  await vacuumBlocks(db);
  await fitPeriods(db);
  return freed;
}
