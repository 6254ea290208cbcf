// Alarms as users see them.

import { z } from 'zod';
import { ownedParams } from '../api/ownership.ts';
import { valueSchema } from '../api/route.ts';
import { knownGatewaysSql, type Selection, selectedRowsSql } from '../devices/selection.ts';
import { type Found, firstRows, rows, type Sql } from '../platform/database.ts';
import { isoSql, sqlBounds, type TimeRange } from '../platform/time-range.ts';
import { actionViewSchema, actionViewsSql } from './act/actions.ts';
import { conditionSchema, KINDS, SEVERITIES, type Severity } from './rules/conditions.ts';

export const END_REASONS = ['cleared', 'withdrawn', 'rule changed'] as const;
const EVENTS = ['raised', 'ended', 'past', 'withdrawn', 'reminder'] as const;
export type AlarmEvent = (typeof EVENTS)[number];

const factsSchema = z.object({
  id: z.string(),
  rule: z.string(),
  onlyFor: z
    .string()
    .nullable()
    .describe('The customer that its rule selects, if any; no other sees it. Empty once that is deleted'),
  kind: z.enum(KINDS),
  severity: z.enum(SEVERITIES),
  device: z.string().nullable(),
  gateway: z.string().nullable(),
  label: z.string().nullable(),
  metric: z.string().nullable(),
  unit: z.string().nullable(),
  condition: conditionSchema.describe("The rule's, when the alarm was raised"),
  active: z.boolean(),
  past: z.boolean().describe('It was over when it was raised'),
  startedAt: z.string(),
  endedAt: z.string().nullable(),
  endReason: z.enum(END_REASONS).nullable(),
  raisedAt: z.string(),
  worst: valueSchema.nullable(),
  count: z.int().nullable().describe('Of errors, or of lost records'),
  readingsChanged: z.boolean().describe('Readings of its time have since been corrected or overwritten'),
  acknowledgedAt: z.string().nullable(),
  acknowledgedBy: z.string().nullable(),
});
/** What notifications and the live stream say of an alarm. */
export type Facts = z.output<typeof factsSchema>;

const notificationSchema = z.object({
  id: z.string(),
  target: z.string(),
  event: z.enum(EVENTS),
  status: z.enum(['pending', 'delivered', 'failed', 'held', 'muted', 'cancelled']),
  attempts: z.int(),
  error: z.string().nullable().describe('Of the latest attempt'),
  createdAt: z.string(),
  finishedAt: z.string().nullable(),
});
export const alarmSchema = factsSchema.extend({
  notifications: z.array(notificationSchema),
  commands: z.array(actionViewSchema),
});
export type AlarmView = z.output<typeof alarmSchema>;

const FACTS = `a.id, a.rule_id AS rule, a.only_for AS "onlyFor", a.kind, a.severity, a.device_id AS device, a.gateway_id AS gateway,
  CASE WHEN a.only_for IS NULL OR a.only_for = d.customer_id THEN d.label END AS label,
  a.condition ->> 'metric' AS metric, d.units ->> (a.condition ->> 'metric') AS unit, a.condition,
  a.ended_at IS NULL AS active, a.past, ${isoSql('a.started_at')} AS "startedAt", ${isoSql('a.ended_at')} AS "endedAt",
  a.end_reason AS "endReason", ${isoSql('a.raised_at')} AS "raisedAt", a.worst, a.count, coalesce(cardinality(a.changed_by), 0) > 0 AS "readingsChanged",
  ${isoSql('a.acknowledged_at')} AS "acknowledgedAt", a.acknowledged_by AS "acknowledgedBy"`;
/** Customers are shown only those to their own targets. */
const notificationsSql = (
  customers: string,
): string => `(SELECT coalesce(json_agg(json_build_object('id', n.id, 'target', n.target_id, 'event', n.event,
    'status', n.status, 'attempts', n.attempts, 'error', n.error, 'createdAt', ${isoSql('n.created_at')},
    'finishedAt', ${isoSql('n.finished_at')}) ORDER BY n.n), '[]')
  FROM alarm_notification n WHERE n.alarm_id = a.id AND (${customers} IS NULL
    OR EXISTS (SELECT FROM alarm_target t WHERE t.id = n.target_id AND t.customer_id = ANY (${customers}) AND t.created_at <= n.created_at)))`;
const ALARMS = 'alarm a LEFT JOIN device d ON d.id = a.device_id';

/**
 * A customer has the alarms of its gateways, and those that stand in for the silence of its devices on another's.
 * The view `reporting.alarms` says the same.
 */
const deviceless = (among: string): string =>
  `a.gateway_id IN (SELECT id FROM gateway WHERE customer_id ${among})
   OR a.only_for ${among} AND a.gateway_id IN ${knownGatewaysSql(among)}`;

export const alarmParams = ownedParams({
  what: 'alarm',
  id: z.uuid(),
  sql: `SELECT FROM ${ALARMS} WHERE a.id = $1 AND coalesce(a.only_for = $2, true)
    AND (d.customer_id = $2 OR d.id IS NULL AND (${deviceless('= $2')}))`,
});

export const readFacts = (sql: Sql, ids: string[]): Promise<Facts[]> =>
  rows<Facts>(sql, `SELECT ${FACTS} FROM ${ALARMS} WHERE a.id = ANY ($1)`, ids);

export interface AlarmFilter extends TimeRange, Selection {
  id?: string;
  active?: boolean;
  acknowledged?: boolean;
  rule?: string[];
  severity?: Severity[];
  order?: 'asc' | 'desc';
  after?: [startedAt: number, id: string];
  limit: number;
}

export function findAlarms(sql: Sql, filter: AlarmFilter): Promise<Found<AlarmView>> {
  const { id, active, acknowledged, rule, severity, order = 'asc', after, limit } = filter;
  const values = [
    id,
    active,
    acknowledged,
    rule,
    severity,
    ...sqlBounds(filter),
    after && new Date(after[0]),
    after?.[1],
    filter.customer,
  ];
  const inOrder = `started_at ${order}, id ${order}`;
  const selected = selectedRowsSql(filter, values, {
    table: 'alarm a',
    where: `($1::uuid IS NULL OR id = $1) AND ($2::boolean IS NULL OR (ended_at IS NULL) = $2)
      AND ($3::boolean IS NULL OR (acknowledged_at IS NOT NULL) = $3)
      AND ($4::text[] IS NULL OR rule_id = ANY ($4)) AND ($5::text[] IS NULL OR severity = ANY ($5))
      AND (ended_at IS NULL OR ended_at >= $6) AND started_at < $7
      AND ($8::timestamptz IS NULL OR (started_at, id) ${order === 'asc' ? '>' : '<'} ($8, $9::uuid))
      AND ($10::text[] IS NULL OR only_for IS NULL OR only_for = ANY ($10))`,
    order: inOrder,
    limit,
    deviceless,
  });
  return firstRows<AlarmView>(
    sql,
    `SELECT ${FACTS}, ${notificationsSql('$10::text[]')} AS notifications, ${actionViewsSql('$10::text[]')} AS commands
     FROM ${selected} a LEFT JOIN device d ON d.id = a.device_id ORDER BY ${inOrder}`,
    values,
    limit,
  );
}

/** For `/metrics`: the active alarms of each severity, and the notifications that wait for each target. */
export async function countOpen(sql: Sql): Promise<Record<'active' | 'pending', Record<string, number>>> {
  const [counted] = await rows<Record<'active' | 'pending', Record<string, number>>>(
    sql,
    `SELECT (SELECT json_object_agg(name, (SELECT count(*) FROM alarm WHERE ended_at IS NULL AND severity = name))
             FROM unnest($1::text[]) name) AS active,
       (SELECT json_object_agg(t.id, (SELECT count(*) FROM alarm_notification WHERE status = 'pending' AND target_id = t.id))
        FROM alarm_target t) AS pending`,
    SEVERITIES,
  );
  return { active: counted?.active ?? {}, pending: counted?.pending ?? {} };
}
