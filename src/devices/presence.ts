import { type Database, rows } from '../platform/database.ts';
import { anyLiveReaders, emitEvents } from '../platform/events.ts';

/** Tells live readers of devices that came or went. Silence sends no message, so it has to be looked for. */
export async function announcePresence(db: Database): Promise<void> {
  if (!(await anyLiveReaders(db))) return;
  await db.transaction(async (tx) => {
    const changed = await rows<{ device: string; online: boolean }>(
      tx,
      `UPDATE device SET was_online = changed.online FROM (
         SELECT id, p.online FROM device d JOIN device_presence p USING (id) WHERE d.was_online <> p.online
         FOR NO KEY UPDATE OF d SKIP LOCKED) changed
       WHERE device.id = changed.id RETURNING device.id AS device, changed.online`,
    );
    await emitEvents(
      tx,
      changed.map((data) => ({ type: 'device', data })),
    );
  });
}
