import { type Database, LONG_TRANSACTION_MS, rows } from '../platform/database.ts';
import { LOCKS } from '../platform/locks.ts';
import { PARTITIONED, periodOf } from './partitions.ts';

/** Undefined keeps everything. */
export type RetentionDays = Record<(typeof PARTITIONED)[number], number | undefined>;

/** What goes together with the raw readings. */
const LOGS = [
  'error_event WHERE time',
  'counter_minute WHERE time',
  'set_aside WHERE time',
  'message_id WHERE stored_at',
  'command WHERE NOT open AND created_at',
];

/** Drops each month that lies wholly before the limit. */
export async function applyRetention(db: Database, days: RetentionDays, now: number): Promise<void> {
  for (const table of PARTITIONED) {
    const kept = days[table];
    if (kept === undefined) continue;
    const limit = now - kept * 86_400_000;
    const partitions = await rows<{ name: string }>(
      db,
      `SELECT tablename AS name FROM pg_tables WHERE schemaname = 'partitions' AND tablename ~ $1`,
      `^${table}_\\d{4}_\\d\\d$`,
    );
    for (const { name } of partitions) {
      if (periodOf(Date.parse(name.slice(-7).replace('_', '-'))).to > limit) continue;
      // Writers queue behind a waiting DROP, so it waits only briefly; the next round tries again.
      await db.transaction((tx) =>
        tx.query(
          `SELECT pg_advisory_xact_lock(${LOCKS.partitions}, 0); SET LOCAL lock_timeout = '2s'; DROP TABLE IF EXISTS partitions.${name}`,
        ),
      );
    }
    if (table !== 'reading') continue;
    for (const log of LOGS)
      await db.transaction((tx) => tx.query(`DELETE FROM ${log} < $1`, [new Date(limit)]), LONG_TRANSACTION_MS);
  }
}
