// A mailed report waits in the outbox as its query, and is worked out when it is sent.
import { buffer } from 'node:stream/consumers';
import { limited } from '../../api/body.ts';
import { tableFile } from '../../api/tables.ts';
import { UserError } from '../../base/errors.ts';
import { Zone } from '../../base/zone.ts';
import { readUsageReport, type UsageQuery, usageTable } from '../../history/usage-report.ts';
import type { Database } from '../../platform/database.ts';
import type { Message } from './message.ts';
import { timeText } from './wording.ts';

/** In base64, that is below the 20 or 25 MB that mail servers commonly take. */
const MAX_BYTES = 14 * 1024 * 1024;

export interface ReportMail extends UsageQuery {
  schedule: string;
  format: 'csv' | 'xlsx';
  locale?: string;
}

export async function reportMessage(db: Database, id: string, report: ReportMail): Promise<Message> {
  const { schedule, metric, from, to, tz } = report;
  const items = await readUsageReport(db, report);
  const { filename, type, body } = await tableFile(usageTable(report, items));
  const tooLarge = (): Error => new UserError(`its file is larger than ${MAX_BYTES >> 20} MiB`);
  const content = await buffer(limited(body, MAX_BYTES, tooLarge));
  const [meters, zone] = [new Set(items.map(({ device, metric }) => `${device} ${metric}`)), new Zone(tz)];
  const flagged = items.filter(({ flags, use }) => flags.length > 0 || use === null).length;
  const lines = [
    `The use of ${metric.join(', ')} from ${timeText(from, zone)} to ${timeText(to, zone)} is attached.`,
    `Meters: ${meters.size}. Rows: ${items.length}, of which ${flagged} have a flag or no value.`,
  ];
  return { id, title: `Usage report: ${schedule}`, lines, attachment: { filename, contentType: type, content } };
}
