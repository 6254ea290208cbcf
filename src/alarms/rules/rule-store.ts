// Rules as users write and see them.

import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import { audit } from '../../access/audit/audit.ts';
import { requireCustomer } from '../../access/customers/customers.ts';
import type { Actor } from '../../api/caller.ts';
import { notFound, Problem } from '../../api/problem.ts';
import { instantSchema } from '../../api/range.ts';
import { changed } from '../../api/route.ts';
import { UserError } from '../../base/errors.ts';
import { gatewayOf, nameSchema } from '../../contract/names.ts';
import { listOf } from '../../contract/records.ts';
import type { Regrouped } from '../../devices/change.ts';
import { firstUnknown, IN_SCOPE, type Scope, selectionOf } from '../../devices/selection.ts';
import { type Database, type Models, rows, type Sql } from '../../platform/database.ts';
import type { AlarmRule } from '../../platform/generated/client.ts';
import { latestTextSql } from '../../storage/read/latest.ts';
import { seriesMeantSql } from '../../storage/series.ts';
import { AlarmChanges } from '../evaluate/alarm-changes.ts';
import { evaluateCurrentValues } from '../evaluate/current-values.ts';
import { holdMuted, releaseHeld } from '../notify/notifications.ts';
import {
  type Condition,
  conditionSchema,
  isAboutGateways,
  KINDS,
  kindOf,
  readRule,
  SEVERITIES,
  scopeSchema,
} from './conditions.ts';
import { withRulesLock } from './rules.ts';

const MAX_RULES = { operator: 10_000, customer: 1000 };

export const ruleSettingsSchema = z.strictObject({
  ...scopeSchema.shape,
  ...conditionSchema.shape,
  severity: z.enum(SEVERITIES).optional().describe('By default warning'),
  notify: listOf(nameSchema, 20).optional().describe('The ids of targets'),
  mutedUntil: instantSchema.nullish().describe('Until then its alarms are raised, but no target is notified'),
});
type RuleSettings = z.output<typeof ruleSettingsSchema>;

export const ruleSchema = z.object({
  id: z.string(),
  kind: z.enum(KINDS),
  owner: z.string().nullable().describe('The customer that has made it, and alone sees it beside the operator'),
  ...scopeSchema.shape,
  ...conditionSchema.shape,
  severity: z.enum(SEVERITIES),
  notify: z.array(z.string()),
  mutedUntil: z.string().nullable(),
  warnings: z.array(z.string()).describe('Why it has nothing to evaluate so far'),
  createdAt: z.date(),
});
export type RuleView = z.output<typeof ruleSchema>;

type Row = Pick<RuleView, 'id' | 'owner' | 'severity' | 'notify' | 'createdAt'> &
  ReturnType<typeof readRule> & { mutedUntil: Date | null; covers: boolean; fed: boolean; unfit: boolean };

/** Of so many of a rule's devices, the latest values are looked at for a warning. */
const SAMPLED_DEVICES = 200;

const anyCovered = (more: string, most: number | 'ALL' = 'ALL'): string =>
  IN_SCOPE.map(
    (match) => `EXISTS (SELECT FROM (SELECT * FROM device d WHERE ${match} LIMIT ${most}) d WHERE ${more})`,
  ).join(' OR ');

/** The rule wants a number, or the same text in other capitals. */
const CANNOT_MATCH = `EXISTS (
  SELECT FROM ${latestTextSql('d.id', seriesMeantSql('d.id', `r.condition ->> 'metric'`))} latest (text)
  WHERE jsonb_typeof(r.condition -> 'equals') IS DISTINCT FROM 'string'
    OR lower(text) = lower(r.condition ->> 'equals') AND text <> r.condition ->> 'equals')`;

function viewOf({ id, scope, condition, covers, fed, unfit, mutedUntil, ...rest }: Row): RuleView {
  const kind = kindOf(condition);
  const warnings = [];
  if (!covers && !isAboutGateways(kind)) warnings.push('there is no such device so far');
  else if (condition.metric && !fed) warnings.push('no reading of this metric has come so far');
  else if (unfit)
    warnings.push(
      'the latest value of this metric is a text that the rule cannot match; give equals that text, as it is',
    );
  return { id, kind, ...scope, ...condition, ...rest, mutedUntil: mutedUntil?.toISOString() ?? null, warnings };
}

export async function findRules(
  sql: Sql,
  { id, customer, after, limit }: { id?: string; customer?: string[]; after?: string; limit: number },
): Promise<RuleView[]> {
  const found = await rows<Row>(
    sql,
    `SELECT id, r.customer_id AS owner, scope, condition, severity, notify, muted_until AS "mutedUntil", created_at AS "createdAt",
       ${anyCovered('true')} AS covers,
       r.condition ? 'metric' AND (${anyCovered(`${seriesMeantSql('d.id', `r.condition ->> 'metric'`)} IS NOT NULL`)}) AS fed,
       r.condition ?| '{above,below,equals}' AND (${anyCovered(CANNOT_MATCH, SAMPLED_DEVICES)}) AS unfit
     FROM alarm_rule r WHERE ($1::text IS NULL OR id = $1) AND ($2::text IS NULL OR id > $2)
       AND ($4::text[] IS NULL OR r.customer_id = ANY ($4)) ORDER BY id LIMIT $3`,
    ...[id, after, limit, customer],
  );
  return found.map(viewOf);
}

export async function getRule(sql: Sql, id: string): Promise<RuleView> {
  const [rule] = await findRules(sql, { id, limit: 1 });
  if (!rule) throw notFound('alarm rule', id);
  return rule;
}

/** A gateway's device need not be there yet, since it appears only with its first record. */
export async function checkNamed(sql: Sql, scope: Scope): Promise<void> {
  await requireCustomer(sql, scope.customer);
  const { device, gateway, customer } = selectionOf(scope);
  const unknown = await firstUnknown(sql, { device, gateway, customer });
  if (!unknown) return;
  const host = gatewayOf(scope.device ?? '');
  const missing = host ? await firstUnknown(sql, { gateway: [host], customer }) : unknown;
  if (missing) throw new UserError(`${unknown[0]}: there is no ${missing[0]} "${missing[1]}"`);
}

/** A rule about a gateway itself would never fire for a customer that only has devices there. */
async function checkOwnGateway(models: Models, { gateway: id, customer: customerId }: Scope): Promise<void> {
  if (id && customerId && !(await models.gateway.count({ where: { id, customerId } })))
    throw new UserError(
      `gateway: ${id} is not a gateway of ${customerId}; a rule with silent watches the devices there`,
    );
}

/** A customer's target hears only of that customer's devices, and the operator's only from the operator's rules. */
async function checkTargets(
  { alarmTarget }: Models,
  notify: string[],
  owner: string | null,
  scope: Scope,
): Promise<void> {
  const targets = await alarmTarget.findMany({ where: { id: { in: notify }, customerId: owner ?? undefined } });
  for (const id of notify) {
    const target = targets.find((one) => one.id === id);
    if (!target) throw new UserError(`notify: there is no target "${id}"`);
    if (target.customerId && target.customerId !== scope.customer)
      throw new UserError(`notify: ${id} is a target of ${target.customerId}, so the rule needs that customer`);
  }
}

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

function recordOf({ scope, condition, severity, notify, mutedUntil }: AlarmRule): object {
  return { ...(scope as Scope), ...(condition as Condition), severity, notify, mutedUntil };
}

interface Saving {
  models: Models;
  sql: Sql;
  actor: Actor;
  now: number;
}

async function saveRule({ models, sql, actor, now }: Saving, id: string, settings: RuleSettings): Promise<RuleView> {
  const [{ scope, condition }, notify] = [readRule(settings), [...new Set(settings.notify)]];
  const before = await models.alarmRule.findUnique({ where: { id } });
  const customerId = before ? before.customerId : actor.customer;
  if (customerId && scope.customer !== customerId) throw new UserError(`customer: the rule belongs to ${customerId}`);
  const sameScope = isDeepStrictEqual(scope, before?.scope);
  if (!sameScope) await checkNamed(sql, scope);
  await checkTargets(models, notify, customerId, scope);
  // As it is stored, where -0 is 0.
  const isSame = sameScope && isDeepStrictEqual(JSON.parse(JSON.stringify(condition)), before?.condition);
  if (!isSame && isAboutGateways(kindOf(condition))) await checkOwnGateway(models, scope);
  const data = { severity: settings.severity ?? 'warning', notify, mutedUntil: settings.mutedUntil ?? null };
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

/** Ends the alarms of the tags and customers that devices have lost, and looks at their values for those that they have got. */
export async function noteRegrouped(db: Database, all: Regrouped[], now: number): Promise<void> {
  const devices = all.map(({ device }) => device);
  for (let done = false; !done; )
    done = await withRulesLock(db, async (_, sql) => {
      const changes = new AlarmChanges(now);
      const wasAll = await changes.endOrphans(sql, devices);
      await changes.write(sql);
      return wasAll;
    });
  const tags = new Set(all.flatMap(({ before, after }) => after.tags.filter((tag) => !before.tags.includes(tag))));
  const customers = new Set(
    all.flatMap(({ before, after }) => (after.customer !== before.customer && after.customer) || []),
  );
  if (tags.size + customers.size > 0)
    await withRulesLock(db, (_, sql) =>
      evaluateCurrentValues(sql, { devices, tags: [...tags], customers: [...customers] }),
    );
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
