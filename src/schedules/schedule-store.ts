// Schedules as users write them.
import { isDeepStrictEqual } from 'node:util';
import { audit } from '../access/audit/audit.ts';
import { authorAfter } from '../access/authors.ts';
import { requireCustomer } from '../access/customers/customers.ts';
import { checkTargets } from '../alarms/rules/checks.ts';
import { withRulesLock } from '../alarms/rules/rules.ts';
import type { Actor } from '../api/caller.ts';
import { notFound, Problem } from '../api/problem.ts';
import { changed } from '../api/route.ts';
import { UserError } from '../base/errors.ts';
import { refuseIfNoneTakes } from '../commands/batches/start-batch.ts';
import { findRecipients } from '../commands/check.ts';
import { withoutSecrets } from '../commands/order.ts';
import { checkNamed, selectionIn } from '../devices/selection.ts';
import { type Database, jsonb, type Models, type Sql } from '../platform/database.ts';
import type { Schedule } from '../platform/generated/client.ts';
import { firstTimes } from './cron.ts';
import { rangeAt } from './report.ts';
import { confined, type Settings, settingsSchema, workOf } from './settings.ts';

const MAX_SCHEDULES = { operator: 10_000, customer: 1000 };

interface Saving {
  models: Models;
  sql: Sql;
  actor: Actor;
  now: number;
}

function recordOf({ settings }: Schedule): object {
  const { command, ...rest } = settings as Settings;
  return { ...rest, command: command && withoutSecrets(command) };
}

/** Its selection may be empty so far, since it is looked up anew at each time. */
async function checkWork({ models, sql, now }: Saving, settings: Settings, owner: string | null): Promise<void> {
  const [{ command, report, tz }, given] = [settings, workOf(settings)];
  const within = command ? 'command' : 'report';
  if (owner && (given.customer ?? owner) !== owner)
    throw new UserError(`${within}.customer: the schedule belongs to ${owner}`);
  const work = confined(given, owner);
  await checkNamed(sql, selectionIn(work), { within });
  if (command) refuseIfNoneTakes(await findRecipients(sql, selectionIn(work), command));
  if (!report) return;
  const { from, to } = rangeAt(report, tz, now);
  if (from >= to) throw new UserError('report.to: must be later than from');
  await checkTargets(models, report.notify, owner, work);
  const other = await models.alarmTarget.findFirst({
    where: { id: { in: report.notify }, NOT: { settings: { path: ['type'], equals: 'email' } } },
  });
  if (other) throw new UserError(`report.notify: ${other.id} is no mail target, and only mail can carry a file`);
}

async function save(
  saving: Saving,
  id: string,
  given: Settings,
  owner: string | null,
  before?: Schedule,
): Promise<void> {
  const { models, sql, actor, now } = saving;
  const [settings, former] = [JSON.parse(jsonb(given)), before?.settings as Settings | undefined];
  const keeps = (...keys: (keyof Settings)[]): boolean =>
    keys.every((key) => isDeepStrictEqual(settings[key], former?.[key]));
  const [next] = firstTimes(given, now, 1);
  if (!next) throw new UserError('cron: has no time that is still to come');
  if (!before || !keeps('command', 'report')) await checkWork(saving, given, owner);
  const doesTheSame = keeps('cron', 'tz', 'command', 'report');
  const author = await authorAfter(sql, ['schedule', id], actor, { doesTheSame, now });
  const plan = { plannedAt: new Date(now), nextAt: given.enabled ? new Date(next) : null };
  const after = await models.schedule.upsert({
    where: { id },
    create: { id, settings, author, customerId: owner, createdAt: new Date(now), ...plan },
    update: { settings, author, ...(!keeps('cron', 'tz', 'enabled') && plan) },
  });
  await audit(sql, actor, {
    action: before ? 'schedule.update' : 'schedule.create',
    subject: id,
    customer: owner,
    before: before && recordOf(before),
    after: recordOf(after),
  });
}

/** The lock of the rules also keeps targets from being deleted. */
export function addSchedule(
  db: Database,
  actor: Actor,
  { id, customer = null, ...settings }: Settings & { id: string; customer?: string | null },
  now: number,
): Promise<void> {
  return withRulesLock(db, async (models, sql) => {
    await requireCustomer(sql, customer);
    if (await models.schedule.count({ where: { id } })) throw new Problem(409, `a schedule is already named ${id}`);
    const most = customer ? MAX_SCHEDULES.customer : MAX_SCHEDULES.operator;
    if ((await models.schedule.count({ where: { customerId: customer } })) >= most)
      throw new Problem(409, `there are already ${most} schedules; a tag lets one serve many devices`);
    await save({ models, sql, actor, now }, id, settings, customer);
  });
}

async function findSchedule({ schedule }: Models, id: string): Promise<Schedule> {
  return (await schedule.findUnique({ where: { id } })) ?? Promise.reject(notFound('schedule', id));
}

export function changeSchedule(db: Database, actor: Actor, id: string, change: object, now: number): Promise<void> {
  return withRulesLock(db, async (models, sql) => {
    const before = await findSchedule(models, id);
    const settings = changed(settingsSchema, before.settings as Settings, change);
    await save({ models, sql, actor, now }, id, settings, before.customerId, before);
  });
}

export function deleteSchedule(db: Database, actor: Actor, id: string): Promise<void> {
  return withRulesLock(db, async (models, sql) => {
    const before = await findSchedule(models, id);
    await models.schedule.delete({ where: { id } });
    await audit(sql, actor, {
      action: 'schedule.delete',
      subject: id,
      customer: before.customerId,
      before: recordOf(before),
    });
  });
}
