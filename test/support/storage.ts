import { compactAll, headsWithChunks } from '../../src/storage/compact/compact.ts';
import { lockDevices } from '../../src/storage/locks.ts';
import { Catalog } from '../../src/storage/write/catalog.ts';
import { Heads } from '../../src/storage/write/heads.ts';

/** Stores `{device, metric, time, ord, value}` as chunks, in one commit, and fills in their series. */
export async function storeChunks(db, readings, catalog = new Catalog(db)) {
  await catalog.fillIn(readings);
  return db.transaction(async (tx) => {
    await lockDevices(tx, 'heads', readings);
    const heads = await Heads.of(tx, readings, Date.now());
    for (const reading of readings) heads.add(reading, reading.time, reading.ord, reading.value, 0);
    return heads.write();
  });
}

/** Leaves small blocks as they are. */
export const compactChunks = async (db) => compactAll(db, await db.transaction((tx) => headsWithChunks(tx, 'chunk')));
