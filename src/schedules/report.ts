// The usage report that a schedule mails.
import { randomUUID } from 'node:crypto';
import { z } from 'zod';
import { insertNotifications } from '../alarms/notify/notifications.ts';
import type { ReportMail } from '../alarms/notify/report-mail.ts';
import { timeOf } from '../api/range.ts';
import { localeKey } from '../api/tables.ts';
import { UserError } from '../base/errors.ts';
import { Zone } from '../base/zone.ts';
import { selectedKeys } from '../commands/batches/batches.ts';
import { ttlSchema } from '../commands/order.ts';
import { isMetricName, METRIC_RULE, nameSchema } from '../contract/names.ts';
import { listOf } from '../contract/records.ts';
import { selectionIn } from '../devices/selection.ts';
import { bucketSchema, bucketsOf } from '../history/buckets.ts';
import type { Sql } from '../platform/database.ts';

const metricKey = z.string().refine(isMetricName, METRIC_RULE);

export const reportSettingsSchema = z.strictObject({
  metric: z.union([metricKey, z.array(metricKey).min(1).max(100)], 'must be a metric, or a list of them'),
  ...selectedKeys,
  bucket: bucketSchema.default('1mo').describe('Each has a row'),
  period: bucketSchema.optional().describe('It covers the last whole one before its time; by default the bucket'),
  from: z.string().max(64).optional().describe('In place of a period, such as `-7d` before its time'),
  to: z.string().max(64).optional(),
  format: z.enum(['xlsx', 'csv'], 'must be xlsx or csv').default('xlsx'),
  locale: localeKey.describe('Writes a CSV file as spreadsheets in that language read it'),
  notify: listOf(nameSchema, 20)
    .refine((targets) => targets.length > 0, 'must name a target')
    .describe('The ids of mail targets'),
  ttl: ttlSchema.default(7 * 86_400).describe('Seconds after which a time that was missed is no longer made up for'),
});
type ReportSettings = z.output<typeof reportSettingsSchema>;

export function rangeAt(
  { bucket, period, from, to }: ReportSettings,
  tz: string,
  time: number,
): Record<'from' | 'to', number> {
  if (from === undefined ? to !== undefined : period) throw new UserError('report: takes a period, or from and to');
  if (from === undefined) {
    const periods = bucketsOf(period ?? bucket, new Zone(tz));
    return { from: periods.start(periods.start(time) - 1), to: periods.start(time) };
  }
  return { from: timeOf('report.from', from, tz, time), to: timeOf('report.to', to ?? 'now', tz, time) };
}

/** Puts it into the outbox, and gives the ids of its notifications. */
export async function mailReport(
  tx: Sql,
  { id: schedule, tz, time }: { id: string; tz: string; time: number },
  report: ReportSettings,
  now: number,
): Promise<string[]> {
  const { metric, bucket, format, locale, notify } = report;
  const query = { ...selectionIn(report), ...rangeAt(report, tz, time), metric: [metric].flat(), bucket, tz };
  const facts: ReportMail = { schedule, ...query, format, locale };
  const mails = [...new Set(notify)].map((target) => ({ id: randomUUID(), target, event: 'report' as const, facts }));
  await insertNotifications(tx, mails, now);
  return mails.map(({ id }) => id);
}
