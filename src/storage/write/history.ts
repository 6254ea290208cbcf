import type { Database } from '../../platform/database.ts';
import type { Columns } from '../columns.ts';
import { compactAll } from '../compact/compact.ts';
import { lockDevices } from '../locks.ts';
import type { Series, Value } from '../reading.ts';
import { Heads } from './heads.ts';

/** Stores readings that are no sign of life, in a transaction of its own, and then compacts them. */
export async function storeHistory(db: Database, all: (Series & Columns)[], present: number): Promise<void> {
  const due = await db.transaction(async (tx) => {
    await lockDevices(tx, 'heads', all);
    const heads = await Heads.of(tx, all, present);
    for (const one of all)
      for (const [place, time] of one.times.entries())
        heads.add(one, time, one.ords[place] as number, one.values[place] as Value, 0);
    return heads.write({ imported: true });
  });
  await compactAll(db, due);
}
