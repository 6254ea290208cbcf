// Schedules and their runs, as users see them.
import { z } from 'zod';
import { type Author, isAuthorizedSql, lapsed } from '../access/authors.ts';
import { notFound } from '../api/problem.ts';
import { iso } from '../base/time.ts';
import { countsSql } from '../commands/batches/batches.ts';
import { STATUSES } from '../commands/states.ts';
import { rows, type Sql } from '../platform/database.ts';
import { isoSql } from '../platform/time-range.ts';
import { firstTimes } from './cron.ts';
import { type Settings, settingsSchema } from './settings.ts';

const TIMES_SHOWN = 5;
const RUN_STATUSES = ['ran', 'missed', 'refused', 'unknown'] as const;
export type RunStatus = (typeof RUN_STATUSES)[number];

export const runSchema = z.object({
  time: z.string().describe('When it was to run'),
  status: z.enum(RUN_STATUSES).describe('`unknown` if a restore has taken its record away'),
  reason: z.string().nullable(),
  batch: z.uuid().nullable(),
  counts: z.partialRecord(z.enum(STATUSES), z.int()).nullable().describe("Its batch's commands, by their states"),
  mails: z.array(z.object({ target: z.string(), status: z.string(), error: z.string().nullable() })),
});
export type RunView = z.output<typeof runSchema>;

export const scheduleSchema = z.object({
  id: z.string(),
  customer: z.string().nullable(),
  ...settingsSchema.shape,
  next: z.array(z.string()).describe(`Its next ${TIMES_SHOWN} times; none unless it is enabled`),
  lastRun: runSchema.nullable(),
  author: z.string().describe('The key or user by whose rights it runs'),
  warnings: z.array(z.string()),
  createdAt: z.date(),
});
export type ScheduleView = z.output<typeof scheduleSchema>;

const runsSql = (where: string, limit: string): string => `
  SELECT ${isoSql('time')} AS time, status, reason, batch_id AS batch,
    ${countsSql('r.batch_id')} AS counts,
    (SELECT coalesce(json_agg(json_build_object('target', target_id, 'status', status, 'error', error) ORDER BY n), '[]')
     FROM alarm_notification WHERE id = ANY (r.notification_ids)) AS mails
  FROM schedule_run r WHERE ${where} ORDER BY r.time DESC LIMIT ${limit}`;

/** Newest first. */
export const findRuns = (sql: Sql, id: string, before: number | undefined, limit: number): Promise<RunView[]> =>
  rows<RunView>(sql, runsSql('schedule_id = $1 AND time < $2', '$3'), id, before ? iso(before) : 'infinity', limit);

type Row = Pick<ScheduleView, 'id' | 'customer' | 'lastRun' | 'createdAt'> & {
  settings: Settings;
  author: Author;
  isAuthorized: boolean;
};

export async function findSchedules(
  sql: Sql,
  { id, customer, after, limit }: { id?: string; customer?: string[]; after?: string; limit: number },
  now: number,
): Promise<ScheduleView[]> {
  const found = await rows<Row>(
    sql,
    `SELECT id, customer_id AS customer, settings, author, ${isAuthorizedSql('s')} AS "isAuthorized", created_at AS "createdAt",
       (SELECT to_json(last) FROM (${runsSql('schedule_id = s.id AND time <= planned_at', '1')}) last) AS "lastRun"
     FROM schedule s WHERE ($1::text IS NULL OR id = $1) AND ($2::text IS NULL OR id > $2)
       AND ($3::text[] IS NULL OR customer_id = ANY ($3)) ORDER BY id LIMIT $4`,
    ...[id, after, customer, limit],
  );
  return found.map(({ settings, author, isAuthorized, ...rest }) => ({
    ...rest,
    ...settings,
    next: settings.enabled ? firstTimes(settings, now, TIMES_SHOWN).map((time) => iso(time)) : [],
    author: author.name,
    warnings: isAuthorized ? [] : [`it does nothing: ${lapsed(author)}`],
  }));
}

export async function getSchedule(sql: Sql, id: string, now: number): Promise<ScheduleView> {
  return (await findSchedules(sql, { id, limit: 1 }, now))[0] ?? Promise.reject(notFound('schedule', id));
}
