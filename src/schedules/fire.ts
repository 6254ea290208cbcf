// A time's record, what it starts and the schedule's next time are one transaction. So each time fires once.
import { type Author, isAuthorizedSql, lapsed } from '../access/authors.ts';
import { UserError } from '../base/errors.ts';
import { iso } from '../base/time.ts';
import { startBatch } from '../commands/batches/start-batch.ts';
import { lastRollback, ROLLED_BACK } from '../commands/restored.ts';
import type { Task } from '../commands/tasks.ts';
import { CLOSE_MS } from '../platform/clock.ts';
import { jsonb, rows, type Sql } from '../platform/database.ts';
import { tryLock } from '../platform/locks.ts';
import { firstTimes } from './cron.ts';
import { mailReport } from './report.ts';
import type { RunStatus } from './schedules.ts';
import { confined, type Settings, workOf } from './settings.ts';

/** After a long outage, the last of so many records stands for the rest. */
const MOST_RECORDED = 100;

const CLOCK_WENT_BACK = `planned_at > $1::timestamptz + interval '${CLOSE_MS} ms'`;
const DUE = `FROM schedule s WHERE next_at <= $1 OR next_at IS NOT NULL AND ${CLOCK_WENT_BACK}`;

interface DueSchedule {
  id: string;
  settings: Settings;
  author: Author;
  owner: string | null;
  isAuthorized: boolean;
  nextAt: Date;
}

interface Run {
  time: number;
  status: RunStatus;
  reason?: string;
  batch?: string;
  notifications?: string[];
}

async function start(tx: Sql, schedule: DueSchedule, time: number, now: number): Promise<Run> {
  const { id, settings, author, owner } = schedule;
  const { command, report, tz } = settings;
  if (!schedule.isAuthorized) return { time, status: 'refused', reason: lapsed(author) };
  try {
    const origin = { requestedBy: author.name, cause: `schedule ${id}`, owner };
    const batch = command && (await startBatch(tx, { ...confined(command, owner), at: iso(time) }, origin, now));
    const notifications = report && (await mailReport(tx, { id, tz, time }, confined(report, owner), now));
    return { time, status: 'ran', batch, notifications };
  } catch (error) {
    if (error instanceof UserError) return { time, status: 'refused', reason: error.message };
    throw error;
  }
}

/** The records of its times from `first` on, up to and with `until`. */
function passOver(settings: Settings, first: number, until: number, why: Omit<Run, 'time'>): Run[] {
  const times = [first, ...firstTimes(settings, first, MOST_RECORDED)].filter((time) => time <= until);
  return times.slice(0, MOST_RECORDED).map((time, place) => {
    const standsForMore = place === MOST_RECORDED - 1 && times.length > MOST_RECORDED;
    return {
      time,
      ...why,
      ...(standsForMore && { reason: `${why.reason}; so are all its times until ${iso(until)}` }),
    };
  });
}

/** Gives the records, and the time up to which the schedule has been dealt with. */
async function dealWith(tx: Sql, schedule: DueSchedule, now: number): Promise<[Run[], until: number]> {
  const [{ id, settings }, time] = [schedule, Number(schedule.nextAt)];
  if (time > now) return [[], now];
  const [rolledBackAt, { ttl }] = [await lastRollback(tx, now), workOf(settings)];
  if (time < rolledBackAt)
    return [passOver(settings, time, rolledBackAt, { status: 'unknown', reason: ROLLED_BACK }), rolledBackAt];
  const tooLate = now - Math.ceil(ttl * 1000);
  const reason = `it is missed by more than its ttl of ${ttl} s`;
  if (time <= tooLate) return [passOver(settings, time, tooLate, { status: 'missed', reason }), tooLate];
  // A clock that has gone back brings a time round again.
  const earlier = `SELECT FROM schedule_run WHERE schedule_id = $1 AND time = $2 AND status <> 'missed'`;
  return [(await rows(tx, earlier, id, iso(time))).length > 0 ? [] : [await start(tx, schedule, time, now)], time];
}

async function fireNext(tx: Sql, now: number): Promise<boolean> {
  if (!(await tryLock(tx, 'schedules'))) return false;
  const [schedule] = await rows<DueSchedule>(
    tx,
    `SELECT id, settings, author, customer_id AS owner, next_at AS "nextAt", ${isAuthorizedSql('s')} AS "isAuthorized"
     ${DUE} ORDER BY next_at, id LIMIT 1 FOR NO KEY UPDATE`,
    iso(now),
  );
  if (!schedule) return false;
  const [runs, until] = await dealWith(tx, schedule, now);
  const [next] = firstTimes(schedule.settings, until, 1);
  await tx.query(
    `WITH recorded AS (
       INSERT INTO schedule_run AS r (schedule_id, time, status, reason, batch_id, notification_ids)
       SELECT $1, * FROM jsonb_to_recordset($2) AS n (time timestamptz, status text, reason text, batch uuid, notifications uuid[])
       ON CONFLICT (schedule_id, time) DO UPDATE SET status = excluded.status, reason = excluded.reason,
         batch_id = excluded.batch_id, notification_ids = excluded.notification_ids WHERE r.status = 'missed')
     UPDATE schedule SET next_at = $3, planned_at = $4 WHERE id = $1`,
    [schedule.id, jsonb(runs.map((run) => ({ ...run, time: iso(run.time) }))), next && iso(next), iso(now)],
  );
  return true;
}

export const SCHEDULES: Task = { due: DUE, step: (tx, _, now) => fireNext(tx, now) };
