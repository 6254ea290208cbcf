// Rules as users write and see them.

import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import { notFound, Problem } from '../../api/problem.ts';
import { changed } from '../../api/route.ts';
import { UserError } from '../../base/errors.ts';
import { iso, parseRfc3339 } from '../../base/time.ts';
import { gatewayOf, nameSchema } from '../../contract/names.ts';
import { listOf } from '../../contract/records.ts';
import { IN_SCOPE, type Scope } from '../../devices/selection.ts';
import { type Database, type Models, rows, type Sql } from '../../platform/database.ts';
import { latestTextSql } from '../../storage/read/latest.ts';
import { END_OF_TIME } from '../../storage/reading.ts';
import { seriesMeantSql } from '../../storage/series.ts';
import { AlarmChanges } from '../evaluate/alarm-changes.ts';
import { evaluateCurrentValues } from '../evaluate/current-values.ts';
import { holdMuted, releaseHeld } from '../notify/notifications.ts';
import { conditionSchema, isAboutGateways, KINDS, kindOf, readRule, SEVERITIES, scopeSchema } from './conditions.ts';
import { withRulesLock } from './rules.ts';

const MAX_RULES = 10_000;

const instant = z.string().transform((text, context) => {
  const parsed = parseRfc3339(text);
  if ('time' in parsed && parsed.time >= 0 && parsed.time <= END_OF_TIME) return iso(parsed.time);
  context.addIssue({ code: 'custom', message: 'must be a time such as 2026-12-24T18:00:00Z' });
  return z.NEVER;
});

export const ruleSettingsSchema = z.strictObject({
  ...scopeSchema.shape,
  ...conditionSchema.shape,
  severity: z.enum(SEVERITIES).optional().describe('By default warning'),
  notify: listOf(nameSchema, 20).optional().describe('The ids of targets'),
  mutedUntil: instant.nullish().describe('Until then its alarms are raised, but no target is notified'),
});
type RuleSettings = z.output<typeof ruleSettingsSchema>;

export const ruleSchema = z.object({
  id: z.string(),
  kind: z.enum(KINDS),
  ...scopeSchema.shape,
  ...conditionSchema.shape,
  severity: z.enum(SEVERITIES),
  notify: z.array(z.string()),
  mutedUntil: z.string().nullable(),
  warnings: z.array(z.string()).describe('Why it has nothing to evaluate so far'),
  createdAt: z.date(),
});
export type RuleView = z.output<typeof ruleSchema>;

type Row = Pick<RuleView, 'id' | 'severity' | 'notify' | 'createdAt'> &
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
  { id, after, limit }: { id?: string; after?: string; limit: number },
): Promise<RuleView[]> {
  const found = await rows<Row>(
    sql,
    `SELECT id, scope, condition, severity, notify, muted_until AS "mutedUntil", created_at AS "createdAt",
       ${anyCovered('true')} AS covers,
       r.condition ? 'metric' AND (${anyCovered(`${seriesMeantSql('d.id', `r.condition ->> 'metric'`)} IS NOT NULL`)}) AS fed,
       r.condition ?| '{above,below,equals}' AND (${anyCovered(CANNOT_MATCH, SAMPLED_DEVICES)}) AS unfit
     FROM alarm_rule r WHERE ($1::text IS NULL OR id = $1) AND ($2::text IS NULL OR id > $2) ORDER BY id LIMIT $3`,
    ...[id, after, limit],
  );
  return found.map(viewOf);
}

export async function getRule(sql: Sql, id: string): Promise<RuleView> {
  const [rule] = await findRules(sql, { id, limit: 1 });
  if (!rule) throw notFound('alarm rule', id);
  return rule;
}

/** A gateway's device need not be there yet, since it appears only with its first record. */
export async function checkNamed(models: Models, { device, gateway }: Scope): Promise<void> {
  const owner = gateway ?? gatewayOf(device ?? '');
  const where = { id: owner ?? device };
  if (!where.id || (await (owner ? models.gateway.count({ where }) : models.device.count({ where })))) return;
  throw new UserError(`${device ? 'device' : 'gateway'}: there is no ${owner ? 'gateway' : 'device'} "${where.id}"`);
}

async function checkTargets({ alarmTarget }: Models, notify: string[]): Promise<void> {
  const known = await alarmTarget.findMany({ where: { id: { in: notify } }, select: { id: true } });
  const unknown = notify.find((id) => !known.some((target) => target.id === id));
  if (unknown) throw new UserError(`notify: there is no target "${unknown}"`);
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

async function saveRule(models: Models, sql: Sql, id: string, settings: RuleSettings, now: number): Promise<RuleView> {
  const [{ scope, condition }, notify] = [readRule(settings), [...new Set(settings.notify)]];
  const before = await models.alarmRule.findUnique({ where: { id } });
  const sameScope = isDeepStrictEqual(scope, before?.scope);
  if (!sameScope) await checkNamed(models, scope);
  await checkTargets(models, notify);
  // As it is stored, where -0 is 0.
  const isSame = sameScope && isDeepStrictEqual(JSON.parse(JSON.stringify(condition)), before?.condition);
  const data = { severity: settings.severity ?? 'warning', notify, mutedUntil: settings.mutedUntil ?? null };
  if (isSame) await models.alarmRule.update({ where: { id }, data });
  else {
    // A new row has a new revision.
    await models.alarmRule.deleteMany({ where: { id } });
    await models.alarmRule.create({ data: { ...data, id, scope, condition, createdAt: before?.createdAt } });
  }
  await noteChange(models, sql, now);
  if (!isSame) await evaluateCurrentValues(sql, { rule: id });
  return getRule(sql, id);
}

/** Ends the alarms of the tags that a device has lost, and looks at its values for those that it has got. */
export function noteTags(db: Database, device: string, added: string[], now: number): Promise<void> {
  return withRulesLock(db, async (_, sql) => {
    const changes = new AlarmChanges(now);
    await changes.endOrphans(sql, device);
    await changes.write(sql);
    if (added.length > 0) await evaluateCurrentValues(sql, { device, tags: added });
  });
}

export function addRule(db: Database, id: string, settings: RuleSettings, now: number): Promise<RuleView> {
  return withRulesLock(db, async (models, sql) => {
    if (await models.alarmRule.count({ where: { id } })) throw new Problem(409, `an alarm rule is already named ${id}`);
    if ((await models.alarmRule.count()) >= MAX_RULES)
      throw new Problem(409, `there are already ${MAX_RULES} rules; a tag lets one serve many devices`);
    return saveRule(models, sql, id, settings, now);
  });
}

export function changeRule(db: Database, id: string, change: Record<string, unknown>, now: number): Promise<RuleView> {
  return withRulesLock(db, async (models, sql) => {
    const { id: _id, kind: _kind, warnings: _warnings, createdAt: _createdAt, ...before } = await getRule(sql, id);
    return saveRule(models, sql, id, changed(ruleSettingsSchema, before, change), now);
  });
}

export function deleteRule(db: Database, id: string, now: number): Promise<void> {
  return withRulesLock(db, async (models, sql) => {
    if (!(await models.alarmRule.deleteMany({ where: { id } })).count) throw notFound('alarm rule', id);
    await noteChange(models, sql, now);
  });
}
