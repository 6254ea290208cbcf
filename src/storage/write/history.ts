import type { Database, Transaction } from '../../platform/database.ts';
import type { Columns } from '../columns.ts';
import { compactAll, type DueHead } from '../compact/compact.ts';
import { lockDevices } from '../locks.ts';
import type { Series, Value } from '../reading.ts';
import { Heads } from './heads.ts';

/** Stores readings that are no sign of life. Gives the heads to compact after the commit. */
export async function addHistory(tx: Transaction, all: (Series & Columns)[], present: number): Promise<DueHead[]> {
  await lockDevices(tx, 'heads', all);
  const heads = await Heads.of(tx, all, present);
  for (const one of all)
    for (const [place, time] of one.times.entries())
      heads.add(one, time, one.ords[place] as number, one.values[place] as Value, 0);
  return heads.write({ imported: true });
}

/** The same in a transaction of its own, and then it compacts them. */
export async function storeHistory(db: Database, all: (Series & Columns)[], present: number): Promise<void> {
  await compactAll(db, await db.transaction((tx) => addHistory(tx, all, present)));
}
