import { DAY_MS } from '../base/duration.ts';
import { type Database, LONG_TRANSACTION_MS } from '../platform/database.ts';
import { monthOf } from '../storage/calendar.ts';
import type { Progress } from '../storage/compact/compact.ts';
import { compactBefore, dropReadingsBefore, dropRollupsBefore } from '../storage/compact/retention.ts';
import { dropKeptBefore } from '../storage/edit/undo-blocks.ts';

/** Undefined keeps everything. */
export type RetentionDays = Record<'reading' | 'rollup', number | undefined>;

/** What goes together with the raw readings. */
const LOGS = [
  'error_event WHERE time',
  'set_aside WHERE time',
  'message_id WHERE stored_at',
  'command WHERE NOT open AND created_at',
  'command_batch WHERE finished_at',
  'schedule_run WHERE time',
  'alarm_notification WHERE alarm_id IS NULL AND finished_at',
  `alarm a WHERE NOT EXISTS (SELECT FROM alarm_notification WHERE alarm_id = a.id AND status = 'pending') AND ended_at`,
];

/** `lastAt` is when this process has done it last. */
export async function applyRetention(
  db: Database,
  days: RetentionDays,
  now: number,
  { lastAt, onProgress }: { lastAt?: number; onProgress?: Progress } = {},
): Promise<void> {
  if (days.reading === undefined) return;
  const before = now - days.reading * DAY_MS;
  if (lastAt === undefined || before - (now - lastAt) < monthOf(before).from)
    await compactBefore(db, before, onProgress);
  if (days.rollup !== undefined) await dropRollupsBefore(db, now - days.rollup * DAY_MS);
  await db.transaction(async (tx) => {
    const shortened = await dropKeptBefore(tx, monthOf(before).from);
    await tx.query('UPDATE correction SET expired = true WHERE id = ANY ($1)', [shortened]);
  }, LONG_TRANSACTION_MS);
  await dropReadingsBefore(db, before, onProgress);
  for (const log of LOGS)
    await db.transaction((tx) => tx.query(`DELETE FROM ${log} < $1`, [new Date(before)]), LONG_TRANSACTION_MS);
}
