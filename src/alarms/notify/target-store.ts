// Targets as users write them.

import { audit } from '../../access/audit/audit.ts';
import { requireCustomer } from '../../access/customers/customers.ts';
import type { Actor } from '../../api/caller.ts';
import { notFound, Problem } from '../../api/problem.ts';
import { changed } from '../../api/route.ts';
import { UserError } from '../../base/errors.ts';
import type { Database, Models, Sql } from '../../platform/database.ts';
import type { Cipher, Vault } from '../../platform/vault.ts';
import { withRulesLock } from '../rules/rules.ts';
import { NOT_PRIVATE } from './addresses.ts';
import type { TargetView } from './target-views.ts';
import {
  decryptTarget,
  encryptTarget,
  isPrivate,
  MAX_TARGETS,
  newSecret,
  type Settings,
  settingsSchema,
  shownUrl,
  type Target,
} from './targets.ts';

interface OpenTarget extends Target {
  customer: string | null;
  publicOnly: boolean;
}

/** With its secrets. */
export async function openTarget({ alarmTarget }: Models, id: string, cipher: Cipher): Promise<OpenTarget> {
  const stored = await alarmTarget.findUnique({ where: { id }, include: { customer: true } });
  if (!stored) throw notFound('target', id);
  const target = decryptTarget({ ...stored, settings: stored.settings as Settings }, cipher);
  return { ...target, customer: stored.customerId, publicOnly: stored.customer?.privateTargets === false };
}

/** For the audit log. A path may be a secret too, so only the server is named. */
function recordOf(settings: Settings): object {
  const [{ type, from, to }, { protocol, host }] = [
    settings as Settings & Pick<TargetView, 'from' | 'to'>,
    new URL(settings.url),
  ];
  return { type, server: `${protocol}//${host}`, from, to, tz: settings.tz };
}

/** Audits a change that has been written, and takes it back if the address is one that the target cannot have. */
async function conclude(
  models: Models,
  sql: Sql,
  actor: Actor,
  id: string,
  cipher: Cipher,
  before?: Settings,
): Promise<void> {
  const { settings, customer, publicOnly } = await openTarget(models, id, cipher);
  if (publicOnly && isPrivate(settings)) throw new UserError(`url: ${NOT_PRIVATE}`);
  const action = before ? 'target.update' : 'target.create';
  const hasChanged = (key: string): true | undefined =>
    (before && Object(before)[key] !== Object(settings)[key]) || undefined;
  const after = { ...recordOf(settings), urlChanged: hasChanged('url'), tokenChanged: hasChanged('token') };
  await audit(sql, actor, { action, subject: id, customer, before: before && recordOf(before), after });
}

export function addTarget(
  db: Database,
  vault: Vault,
  actor: Actor,
  target: Target,
  customerId: string | null,
): Promise<void> {
  const [{ id }, most] = [target, customerId ? MAX_TARGETS.customer : MAX_TARGETS.operator];
  return withRulesLock(db, async (models, sql) => {
    const [{ alarmTarget }, cipher] = [models, await vault.open(sql)];
    await requireCustomer(sql, customerId);
    if (await alarmTarget.count({ where: { id } })) throw new Problem(409, `a target is already named ${id}`);
    if ((await alarmTarget.count({ where: { customerId } })) >= most)
      throw new Problem(409, `there are already ${most} targets`);
    await alarmTarget.create({ data: { ...encryptTarget(target, cipher), customerId } });
    await conclude(models, sql, actor, id, cipher);
  });
}

/** What waits for it is tried at once. */
export function changeTarget(
  db: Database,
  vault: Vault,
  actor: Actor,
  id: string,
  change: Record<string, unknown>,
): Promise<void> {
  return withRulesLock(db, async (models, sql) => {
    const cipher = await vault.open(sql);
    const { settings, secret } = await openTarget(models, id, cipher);
    // A client that sends back what it was shown does not mean to replace the secrets with stars.
    const { url, ...rest } = change;
    const given = url === undefined || url === shownUrl(settings) ? rest : change;
    const target = encryptTarget({ id, settings: changed(settingsSchema, settings, given), secret }, cipher);
    await models.alarmTarget.update({
      where: { id },
      data: { ...target, retryAt: null, notBefore: null, disabled: null },
    });
    await models.alarmNotification.updateMany({
      where: { targetId: id, status: 'pending', retryAt: { not: null } },
      data: { retryAt: null },
    });
    await conclude(models, sql, actor, id, cipher, settings);
  });
}

/** Gives the new one. */
export function replaceSecret(db: Database, vault: Vault, actor: Actor, id: string): Promise<string> {
  return withRulesLock(db, async (models, sql) => {
    const [cipher, secret] = [await vault.open(sql), newSecret()];
    const target = await openTarget(models, id, cipher);
    if (target.settings.type !== 'webhook') throw new Problem(409, 'only a webhook has a secret');
    await models.alarmTarget.update({ where: { id }, data: encryptTarget({ ...target, secret }, cipher) });
    await audit(sql, actor, { action: 'target.renewSecret', subject: id, customer: target.customer });
    return secret;
  });
}

/** A target that has passed its test is sent to again. */
export function noteTest(db: Database, actor: Actor, { id, customer }: OpenTarget, delivered: boolean): Promise<void> {
  return db.prismaTransaction(async ({ alarmTarget }, sql) => {
    if (delivered) await alarmTarget.updateMany({ where: { id }, data: { disabled: null, notBefore: null } });
    await audit(sql, actor, { action: 'target.test', subject: id, customer, after: { delivered } });
  });
}

export function deleteTarget(db: Database, actor: Actor, id: string, now: number): Promise<void> {
  return withRulesLock(db, async ({ alarmTarget, alarmRule, alarmNotification, schedule }, sql) => {
    const rules = await alarmRule.findMany({ where: { notify: { has: id } }, orderBy: { id: 'asc' }, take: 20 });
    const names = rules.map((rule) => (actor.customer && !rule.customerId ? "one of the operator's" : rule.id));
    if (rules.length > 0) throw new Problem(409, `first take it out of the rules that notify it: ${names.join(', ')}`);
    const mailing = await schedule.findFirst({
      where: { settings: { path: ['report', 'notify'], array_contains: [id] } },
    });
    const name = actor.customer && !mailing?.customerId ? "one of the operator's" : mailing?.id;
    if (mailing) throw new Problem(409, `first take it out of the schedule that mails it a report: ${name}`);
    const target = await alarmTarget.findUnique({ where: { id } });
    if (!target) throw notFound('target', id);
    await alarmTarget.delete({ where: { id } });
    await alarmNotification.updateMany({
      where: { targetId: id, status: { in: ['pending', 'held'] } },
      data: { status: 'cancelled', finishedAt: new Date(now) },
    });
    const before = recordOf(target.settings as Settings);
    await audit(sql, actor, { action: 'target.delete', subject: id, customer: target.customerId, before });
  });
}
