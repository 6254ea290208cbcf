import { DAY_MS } from '../base/duration.ts';
import { type Database, LONG_TRANSACTION_MS } from '../platform/database.ts';
import { dropReadingsBefore, dropRollupsBefore } from '../storage/remove.ts';

/** Undefined keeps everything. */
export type RetentionDays = Record<'reading' | 'rollup', number | undefined>;

/** What goes together with the raw readings. */
const LOGS = [
  'error_event WHERE time',
  'counter_minute WHERE time',
  'set_aside WHERE time',
  'message_id WHERE stored_at',
  'command WHERE NOT open AND created_at',
  `alarm a WHERE NOT EXISTS (SELECT FROM alarm_notification WHERE alarm_id = a.id AND status = 'pending') AND ended_at`,
];

export async function applyRetention(db: Database, days: RetentionDays, now: number): Promise<void> {
  const limit = (kept: number): number => now - kept * DAY_MS;
  if (days.rollup !== undefined) await dropRollupsBefore(db, limit(days.rollup));
  if (days.reading === undefined) return;
  const before = limit(days.reading);
  await dropReadingsBefore(db, before);
  for (const log of LOGS)
    await db.transaction((tx) => tx.query(`DELETE FROM ${log} < $1`, [new Date(before)]), LONG_TRANSACTION_MS);
}
