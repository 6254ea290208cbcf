// Rules as users write them.

import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import { audit } from '../../access/audit/audit.ts';
import { authorAfter } from '../../access/authors.ts';
import type { Actor } from '../../api/caller.ts';
import { notFound, Problem } from '../../api/problem.ts';
import { instantSchema } from '../../api/range.ts';
import { changed } from '../../api/route.ts';
import { UserError } from '../../base/errors.ts';
import { withoutSecrets } from '../../commands/order.ts';
import { nameSchema } from '../../contract/names.ts';
import { listOf } from '../../contract/records.ts';
import { checkNamed, type Scope, selectionIn } from '../../devices/selection.ts';
import { type Database, jsonb, type Models, type Sql } from '../../platform/database.ts';
import { type AlarmRule, Prisma } from '../../platform/generated/client.ts';
import { type Actions, actionKeys, checkActions } from '../act/actions.ts';
import { AlarmChanges } from '../evaluate/alarm-changes.ts';
import { evaluateCurrentValues } from '../evaluate/current-values.ts';
import { holdMuted, releaseHeld } from '../notify/notifications.ts';
import { checkOwnGateway, checkTargets } from './checks.ts';
import {
  type Condition,
  conditionSchema,
  duration,
  durationMs,
  isAboutGateways,
  kindOf,
  readRule,
  SEVERITIES,
  scopeSchema,
} from './conditions.ts';
import { getRule, type RuleView } from './rule-views.ts';
import { withRulesLock } from './rules.ts';

const MAX_RULES = { operator: 10_000, customer: 1000 };

export const ruleSettingsSchema = z.strictObject({
  ...scopeSchema.shape,
  ...conditionSchema.shape,
  severity: z.enum(SEVERITIES).optional().describe('By default warning'),
  notify: listOf(nameSchema, 20).optional().describe('The ids of targets'),
  mutedUntil: instantSchema.nullish().describe('Until then its alarms are raised, but no target is notified'),
  remindEvery: duration
    .refine((text) => durationMs(text) >= 1000, 'must be 1s or more')
    .optional()
    .describe('Its targets are told again so often, while an alarm is active and not acknowledged'),
  ...actionKeys,
});
type RuleSettings = z.output<typeof ruleSettingsSchema>;

/** The evaluator reads the rules anew, alarms that have lost their rule end, and a muting begins or ends. */
async function noteChange({ rulesVersion }: Models, sql: Sql, now: number): Promise<void> {
  await rulesVersion.upsert({ where: { id: true }, create: { version: 1 }, update: { version: { increment: 1 } } });
  const changes = new AlarmChanges(now);
  await changes.endOrphans(sql);
  await changes.write(sql);
  await releaseHeld(sql, now);
  await holdMuted(sql, now);
}

const namedBy = (rule: AlarmRule | null): string | undefined =>
  (rule?.scope as Scope)?.device ?? (rule?.scope as Scope)?.gateway;

function recordOf({ scope, condition, severity, notify, mutedUntil, remindEvery, actions }: AlarmRule): object {
  const commands = Object.entries((actions ?? {}) as Actions).map(([key, action]) => [key, withoutSecrets(action)]);
  const telling = { severity, notify, mutedUntil, remindEvery: remindEvery ?? undefined };
  return { ...(scope as Scope), ...(condition as Condition), ...telling, ...Object.fromEntries(commands) };
}

interface Saving {
  models: Models;
  sql: Sql;
  actor: Actor;
  now: number;
}

/** Its commands, and by whose rights they run. `before` is the rule as it was, if its scope and condition stay. */
async function actionsOf(
  { sql, actor, now }: Saving,
  [id, owner]: [id: string, owner: string | null],
  settings: RuleSettings,
  before: AlarmRule | null,
): Promise<Pick<Prisma.AlarmRuleCreateInput, 'actions' | 'author'>> {
  const [{ onRaise, onClear }, { scope, condition }] = [settings, readRule(settings)];
  if (!onRaise && !onClear) return { actions: Prisma.DbNull, author: Prisma.DbNull };
  const actions = JSON.parse(jsonb({ onRaise, onClear }));
  const doesTheSame = isDeepStrictEqual(actions, before?.actions);
  if (!doesTheSame) await checkActions(sql, actions, { scope, owner, hasDevices: !isAboutGateways(kindOf(condition)) });
  return { actions, author: await authorAfter(sql, ['alarm_rule', id], actor, { doesTheSame, now }) };
}

async function saveRule(saving: Saving, id: string, settings: RuleSettings): Promise<RuleView> {
  const { models, sql, actor, now } = saving;
  const [{ scope, condition }, notify] = [readRule(settings), [...new Set(settings.notify)]];
  const before = await models.alarmRule.findUnique({ where: { id } });
  const customerId = before ? before.customerId : actor.customer;
  if (customerId && scope.customer !== customerId) throw new UserError(`customer: the rule belongs to ${customerId}`);
  const sameScope = isDeepStrictEqual(scope, before?.scope);
  if (!sameScope) await checkNamed(sql, selectionIn(scope), { forLater: true });
  await checkTargets(models, notify, customerId, scope);
  // As it is stored, where -0 is 0.
  const isSame = sameScope && isDeepStrictEqual(JSON.parse(JSON.stringify(condition)), before?.condition);
  if (!isSame && isAboutGateways(kindOf(condition))) await checkOwnGateway(models, scope);
  const { severity = 'warning', mutedUntil = null, remindEvery = null } = settings;
  const commanding = await actionsOf(saving, [id, customerId], settings, isSame ? before : null);
  const data = { severity, notify, mutedUntil, remindEvery, ...commanding };
  // A new row has a new revision.
  if (!isSame) await models.alarmRule.deleteMany({ where: { id } });
  const create = { ...data, id, customerId, scope, condition, createdAt: before?.createdAt };
  const after = await (isSame
    ? models.alarmRule.update({ where: { id }, data })
    : models.alarmRule.create({ data: create }));
  await audit(sql, actor, {
    action: before ? 'rule.update' : 'rule.create',
    subject: id,
    devices: [after, before].map(namedBy),
    customer: customerId,
    before: before ? recordOf(before) : undefined,
    after: recordOf(after),
  });
  await noteChange(models, sql, now);
  if (!isSame) await evaluateCurrentValues(sql, { rule: id });
  return getRule(sql, id);
}

export function addRule(
  db: Database,
  actor: Actor,
  id: string,
  settings: RuleSettings,
  now: number,
): Promise<RuleView> {
  return withRulesLock(db, async (models, sql) => {
    if (await models.alarmRule.count({ where: { id } })) throw new Problem(409, `an alarm rule is already named ${id}`);
    const most = actor.customer ? MAX_RULES.customer : MAX_RULES.operator;
    if ((await models.alarmRule.count({ where: { customerId: actor.customer } })) >= most)
      throw new Problem(409, `there are already ${most} rules; a tag lets one serve many devices`);
    return saveRule({ models, sql, actor, now }, id, settings);
  });
}

export function changeRule(
  db: Database,
  actor: Actor,
  id: string,
  change: Record<string, unknown>,
  now: number,
): Promise<RuleView> {
  return withRulesLock(db, async (models, sql) => {
    const {
      id: _id,
      kind: _kind,
      owner: _owner,
      warnings: _warnings,
      createdAt: _createdAt,
      ...before
    } = await getRule(sql, id);
    return saveRule({ models, sql, actor, now }, id, changed(ruleSettingsSchema, before, change));
  });
}

export function deleteRule(db: Database, actor: Actor, id: string, now: number): Promise<void> {
  return withRulesLock(db, async (models, sql) => {
    const rule = await models.alarmRule.findUnique({ where: { id } });
    if (!rule) throw notFound('alarm rule', id);
    await models.alarmRule.delete({ where: { id } });
    await audit(sql, actor, {
      action: 'rule.delete',
      subject: id,
      devices: [namedBy(rule)],
      customer: rule.customerId,
      before: recordOf(rule),
    });
    await noteChange(models, sql, now);
  });
}
