// Rules as users write and see them.
import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import { notFound, Problem } from '../api/problem.ts';
import { changed } from '../api/route.ts';
import { iso, parseRfc3339 } from '../contract/instants.ts';
import { Mistake } from '../contract/mistake.ts';
import { gatewayOf, nameSchema } from '../contract/names.ts';
import { listOf } from '../contract/records.ts';
import { clock } from '../platform/clock.ts';
import { type Database, jsonb, rows, type Sql } from '../platform/database.ts';
import { END_OF_TIME } from '../storage/reading.ts';
import { seriesMeantSql } from '../storage/series-ids.ts';
import { latestTextSql } from '../storage/totals.ts';
import {
  conditionSchema,
  isAboutGateways,
  KINDS,
  kindOf,
  readRule,
  type Scope,
  SEVERITIES,
  scopeSchema,
} from './conditions.ts';
import { holdMuted, releaseHeld } from './delivery/notifications.ts';
import { watchStanding } from './judging/standing.ts';
import { Ledger } from './ledger.ts';
import { atTheDesk, COVERED } from './rules.ts';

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
  mutedUntil: instant.nullish().describe('Until then its alarms are raised, but not told'),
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
  warnings: z.array(z.string()).describe('Why it has nothing to judge so far'),
  createdAt: z.date(),
});
export type RuleView = z.output<typeof ruleSchema>;

type Row = Pick<RuleView, 'id' | 'severity' | 'notify' | 'createdAt'> &
  ReturnType<typeof readRule> & { mutedUntil: Date | null; covers: boolean; fed: boolean; unfit: boolean };

const anyCovered = (more: string): string =>
  COVERED.map((match) => `EXISTS (SELECT FROM device d WHERE ${match} AND ${more})`).join(' OR ');

/** The rule wants a number, or the same text in other capitals. */
const CANNOT_MATCH = `r.condition ?| '{above,below,equals}' AND EXISTS (
  SELECT FROM ${latestTextSql(seriesMeantSql('d.id', `r.condition ->> 'metric'`))} latest (text)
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
       ${anyCovered('true')} AS covers, ${anyCovered(`${seriesMeantSql('d.id', `r.condition ->> 'metric'`)} IS NOT NULL`)} AS fed,
       ${anyCovered(CANNOT_MATCH)} AS unfit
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
export async function checkNamed(sql: Sql, { device, gateway }: Scope): Promise<void> {
  const owner = gateway ?? gatewayOf(device ?? '');
  const [table, id] = owner ? ['gateway', owner] : ['device', device];
  if (id && (await rows(sql, `SELECT FROM ${table} WHERE id = $1`, id)).length === 0)
    throw new Mistake(`${device ? 'device' : 'gateway'}: there is no ${table} "${id}"`);
}

async function checkTargets(sql: Sql, notify: string[]): Promise<void> {
  const [unknown] = await rows<{ id: string }>(
    sql,
    'SELECT id FROM unnest($1::text[]) id EXCEPT SELECT id FROM alarm_target',
    notify,
  );
  if (unknown) throw new Mistake(`notify: there is no target "${unknown.id}"`);
}

/** The judge reads the rules anew, alarms that have lost their rule end, and a muting begins or ends. */
async function noteChange(tx: Sql): Promise<void> {
  await tx.query(
    'INSERT INTO alarm_desk AS d (version) VALUES (1) ON CONFLICT (id) DO UPDATE SET version = d.version + 1',
  );
  const ledger = new Ledger(clock.now());
  await ledger.endOrphans(tx);
  await ledger.write(tx);
  await releaseHeld(tx, ledger.now);
  await holdMuted(tx, ledger.now);
}

async function saveRule(
  tx: Sql,
  id: string,
  settings: RuleSettings,
  before?: ReturnType<typeof readRule>,
): Promise<RuleView> {
  const [{ scope, condition }, notify] = [readRule(settings), [...new Set(settings.notify)]];
  if (!isDeepStrictEqual(scope, before?.scope)) await checkNamed(tx, scope);
  await checkTargets(tx, notify);
  await tx.query(
    `INSERT INTO alarm_rule AS r (id, scope, condition, severity, notify, muted_until) VALUES ($1, $2, $3, $4, $5, $6)
     ON CONFLICT (id) DO UPDATE SET scope = $2, condition = $3, severity = $4, notify = $5, muted_until = $6,
       revision = CASE WHEN (r.scope, r.condition) = ($2, $3) THEN r.revision ELSE excluded.revision END`,
    [id, jsonb(scope), jsonb(condition), settings.severity ?? 'warning', notify, settings.mutedUntil],
  );
  await noteChange(tx);
  if (!isDeepStrictEqual({ scope, condition }, before)) await watchStanding(tx, { rule: id });
  return getRule(tx, id);
}

export function addRule(db: Database, id: string, settings: RuleSettings): Promise<RuleView> {
  return atTheDesk(db, async (tx) => {
    const [all] = await rows<{ count: number; taken: boolean }>(
      tx,
      'SELECT count(*), bool_or(id = $1) AS taken FROM alarm_rule',
      id,
    );
    if (all?.taken) throw new Problem(409, `an alarm rule is already named ${id}`);
    if ((all?.count ?? 0) >= MAX_RULES)
      throw new Problem(409, `there are already ${MAX_RULES} rules; a tag lets one serve many devices`);
    return saveRule(tx, id, settings);
  });
}

export function changeRule(db: Database, id: string, change: Record<string, unknown>): Promise<RuleView> {
  return atTheDesk(db, async (tx) => {
    const { id: _id, kind: _kind, warnings: _warnings, createdAt: _createdAt, ...before } = await getRule(tx, id);
    return saveRule(tx, id, changed(ruleSettingsSchema, before, change), readRule(before));
  });
}

export function deleteRule(db: Database, id: string): Promise<void> {
  return atTheDesk(db, async (tx) => {
    if (!(await tx.query('DELETE FROM alarm_rule WHERE id = $1', [id])).rowCount) throw notFound('alarm rule', id);
    await noteChange(tx);
  });
}
