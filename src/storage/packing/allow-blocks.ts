import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf } from '../../base/errors.ts';
import type { Database, Sql } from '../../platform/database.ts';
import { lock } from '../../platform/locks.ts';
import type { Settings } from '../../platform/settings.ts';
import type { Packing } from '../write-readings.ts';
import { BRIEF_LOCKS, LOCK_NOT_AVAILABLE } from './reclaim.ts';

const RETRY_MS = 1000;

/** Has the views show blocks, without which the table takes none. */
async function showBlocks(tx: Sql): Promise<void> {
  await lock(tx, 'migrations');
  await tx.query('SELECT partitions.show_blocks()');
}

/** The first time, it needs a moment without readers. Others would queue behind it, so it tries again rather than wait. */
export async function allowBlocks(db: Database): Promise<void> {
  for (;;) {
    try {
      return await db.transaction((tx) => tx.query(BRIEF_LOCKS).then(() => showBlocks(tx)));
    } catch (error) {
      if (codeOf(error) !== LOCK_NOT_AVAILABLE) throw error;
      await sleep(RETRY_MS);
    }
  }
}

/** Call it before rows of a backup are put into a table. */
export async function allowRestoring(tx: Sql, table: string): Promise<void> {
  if (table === 'block') await showBlocks(tx);
}

/** How a process with these settings may write. */
export async function packingFor(db: Database, { packAfterMs }: Settings): Promise<Packing> {
  if (packAfterMs === undefined) return 'rows';
  await allowBlocks(db);
  return 'blocks';
}
