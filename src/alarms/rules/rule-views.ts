import { z } from 'zod';
import { type Author, isAuthorizedSql, lapsed } from '../../access/authors.ts';
import { notFound } from '../../api/problem.ts';
import { IN_SCOPE } from '../../devices/selection.ts';
import { rows, type Sql } from '../../platform/database.ts';
import { latestTextSql } from '../../storage/read/latest.ts';
import { seriesMeantSql } from '../../storage/series.ts';
import { type Actions, actionKeys, MOST_PER_MINUTE, WAS_HELD } from '../act/actions.ts';
import {
  conditionSchema,
  isAboutGateways,
  KINDS,
  kindOf,
  type readRule,
  SEVERITIES,
  scopeSchema,
} from './conditions.ts';

export const ruleSchema = z.object({
  id: z.string(),
  kind: z.enum(KINDS),
  owner: z.string().nullable().describe('The customer that has made it, and alone sees it beside the operator'),
  ...scopeSchema.shape,
  ...conditionSchema.shape,
  severity: z.enum(SEVERITIES),
  notify: z.array(z.string()),
  mutedUntil: z.string().nullable(),
  remindEvery: z.string().optional(),
  ...actionKeys,
  warnings: z.array(z.string()).describe('Why it has nothing to evaluate so far, or does not command as it should'),
  createdAt: z.date(),
});
export type RuleView = z.output<typeof ruleSchema>;

type Row = Pick<RuleView, 'id' | 'owner' | 'severity' | 'notify' | 'createdAt'> &
  ReturnType<typeof readRule> & {
    mutedUntil: Date | null;
    remindEvery: string | null;
    actions: Actions | null;
    lapsedAuthor: Author | null;
  } & Record<'covers' | 'fed' | 'unfit' | 'wasHeld', boolean>;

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

function viewOf(row: Row): RuleView {
  const { id, scope, condition, covers, fed, unfit, wasHeld, lapsedAuthor, mutedUntil, remindEvery, actions, ...rest } =
    row;
  const kind = kindOf(condition);
  const warnings = [];
  if (!covers && !isAboutGateways(kind)) warnings.push('there is no such device so far');
  else if (condition.metric && !fed) warnings.push('no reading of this metric has come so far');
  else if (unfit)
    warnings.push(
      'the latest value of this metric is a text that the rule cannot match; give equals that text, as it is',
    );
  if (lapsedAuthor) warnings.push(`it sends no commands: ${lapsed(lapsedAuthor)}`);
  if (wasHeld) warnings.push(`it is flapping, and has been held to ${MOST_PER_MINUTE} commands a minute for a device`);
  const times = { mutedUntil: mutedUntil?.toISOString() ?? null, remindEvery: remindEvery ?? undefined };
  return { id, kind, ...scope, ...condition, ...rest, ...times, ...actions, warnings };
}

export async function findRules(
  sql: Sql,
  { id, customer, after, limit }: { id?: string; customer?: string[]; after?: string; limit: number },
): Promise<RuleView[]> {
  const found = await rows<Row>(
    sql,
    `SELECT id, r.customer_id AS owner, scope, condition, severity, notify, muted_until AS "mutedUntil", created_at AS "createdAt",
       remind_every AS "remindEvery", actions, actions IS NOT NULL AND ${WAS_HELD} AS "wasHeld",
       CASE WHEN actions IS NOT NULL AND NOT ${isAuthorizedSql('r')} THEN author END AS "lapsedAuthor",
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
