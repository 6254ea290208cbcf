// A notification's row is the truth about it, and is written with its alarm.

import { randomUUID } from 'node:crypto';
import { iso } from '../../base/time.ts';
import { jsonb, prepared, rows, type Sql } from '../../platform/database.ts';
import { type AlarmEvent, type Facts, readFacts } from '../alarms.ts';

const MAX_PENDING = 100_000;

export interface Notice {
  event: AlarmEvent;
  facts: Facts;
  /** The latest time at which it is known to have gone on. */
  asOf: string;
  /** Of a new alarm. An end goes to those who were to hear of its start. */
  targets?: string[];
}

const isMuted = (rule: string, now: string): string =>
  `EXISTS (SELECT FROM alarm_rule r WHERE r.id = ${rule} AND r.muted_until > ${now})`;

async function toldOf(tx: Sql, alarms: string[]): Promise<Map<string, string[]>> {
  if (alarms.length === 0) return new Map();
  const found = await rows<{ alarm: string; targets: string[] }>(
    tx,
    `SELECT alarm_id AS alarm, array_agg(DISTINCT target_id) AS targets FROM alarm_notification
     WHERE alarm_id = ANY ($1) AND status <> 'muted' GROUP BY 1`,
    alarms,
  );
  return new Map(found.map(({ alarm, targets }) => [alarm, targets]));
}

/** They will be delivered in this order. Gives the targets that have some to deliver now. */
export async function addNotifications(tx: Sql, notices: Notice[], now: number): Promise<string[]> {
  const told = await toldOf(
    tx,
    notices.filter(({ targets }) => !targets).map(({ facts }) => facts.id),
  );
  const list = notices.flatMap(({ event, facts, asOf, targets = told.get(facts.id) ?? [] }) =>
    targets.map((target) => ({ id: randomUUID(), target, event, facts: { ...facts, asOf } })),
  );
  return insertNotifications(tx, list, now);
}

/** `facts` are an alarm's, or the query of a report. */
export async function insertNotifications(
  tx: Sql,
  notifications: { id: string; target: string; event: AlarmEvent | 'report'; facts: object }[],
  now: number,
): Promise<string[]> {
  const list = notifications.map((notification, place) => ({ ...notification, place }));
  if (list.length === 0) return [];
  const added = await rows<{ target: string }>(
    tx,
    `WITH t AS MATERIALIZED (
       SELECT id, coalesce(disabled, (SELECT '${MAX_PENDING} notifications were already waiting for the target' FROM alarm_notification
         WHERE status = 'pending' AND target_id = t.id HAVING count(*) >= ${MAX_PENDING})) AS obstacle
       FROM alarm_target t WHERE id = ANY ($3)
     ), added AS (
       INSERT INTO alarm_notification (id, alarm_id, target_id, event, facts, created_at, status, error)
       SELECT n.id, (facts ->> 'id')::uuid, t.id, event, facts, $2,
         CASE WHEN obstacle IS NOT NULL THEN 'failed' WHEN ${isMuted(`facts ->> 'rule'`, '$2')} THEN 'held' ELSE 'pending' END,
         obstacle
       FROM jsonb_to_recordset($1) AS n (id uuid, target text, event text, facts jsonb, place int) JOIN t ON t.id = n.target
       ORDER BY place RETURNING target_id, status)
     SELECT DISTINCT target_id AS target FROM added WHERE status = 'pending'`,
    ...[jsonb(list), iso(now), [...new Set(list.map(({ target }) => target))]],
  );
  return added.map(({ target }) => target);
}

/** A target hears of a gateway's absence by one alarm. When that has ended with its rule, or is muted, one that is left takes its place. */
export async function standIns(tx: Sql, gateways: (string | null)[], now: number): Promise<Notice[]> {
  if (gateways.length === 0) return [];
  const found = await rows<{ id: string; targets: string[] }>(
    tx,
    `WITH away AS (SELECT * FROM alarm WHERE gateway_id = ANY ($1) AND kind = 'offline' AND ended_at IS NULL)
     SELECT id, array_agg(target) AS targets FROM (
       SELECT DISTINCT ON (a.gateway_id, target) a.id, target FROM away a JOIN alarm_rule r USING (revision), unnest(r.notify) target
       WHERE NOT EXISTS (SELECT FROM away other JOIN alarm_notification n ON n.alarm_id = other.id
         WHERE other.gateway_id = a.gateway_id AND n.target_id = target AND (n.status <> 'held' OR r.muted_until > $2))
       ORDER BY a.gateway_id, target, r.muted_until NULLS FIRST) untold GROUP BY id`,
    ...[gateways, iso(now)],
  );
  const targetsOf = new Map(found.map(({ id, targets }) => [id, targets]));
  const alarms = await readFacts(tx, [...targetsOf.keys()]);
  return alarms.map((facts) => ({ event: 'raised', facts, asOf: iso(now), targets: targetsOf.get(facts.id) }));
}

/** What still waits to be delivered when its rule is muted. */
export async function holdMuted(tx: Sql, now: number): Promise<void> {
  const held = await rows<{ gateway: string | null; kind: string }>(
    tx,
    `UPDATE alarm_notification n SET status = 'held' FROM alarm a
     WHERE n.status = 'pending' AND a.id = n.alarm_id AND ${isMuted('a.rule_id', '$1')} RETURNING a.gateway_id AS gateway, a.kind`,
    iso(now),
  );
  const away = held.flatMap(({ gateway, kind }) => (kind === 'offline' ? [gateway] : []));
  await addNotifications(tx, await standIns(tx, away, now), now);
}

/** When a rule's muting is over, its targets learn of the alarms that still go on, and of the end of those that they knew. */
export async function releaseHeld(tx: Sql, now: number): Promise<void> {
  await prepared(
    tx,
    `UPDATE alarm_notification n SET status = CASE WHEN a.ended_at IS NULL OR n.event IN ('ended', 'withdrawn') AND NOT EXISTS (
         SELECT FROM alarm_notification start WHERE start.alarm_id = a.id AND start.target_id = n.target_id
           AND start.event IN ('raised', 'past') AND start.status IN ('held', 'muted') AND start.done_with = '{}') THEN 'pending' ELSE 'muted' END
     FROM alarm a WHERE n.status = 'held' AND a.id = n.alarm_id AND NOT ${isMuted('a.rule_id', '$1')}`,
    iso(now),
  );
}
