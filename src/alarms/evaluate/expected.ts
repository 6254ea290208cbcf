// The devices that rules for silence expect to hear from.

import { DAY_MS } from '../../base/duration.ts';
import { IN_SCOPE } from '../../devices/selection.ts';
import { prepared, rows, type Sql } from '../../platform/database.ts';
import { msSql } from '../../platform/time-range.ts';
import { readLatest } from '../../storage/read/latest.ts';
import { seriesMeant } from '../../storage/series.ts';
import type { Rule } from '../rules/rules.ts';

/** One device under one rule. */
export interface Expected {
  rule: Rule;
  device: string;
  forMs: number;
  /** When the device, or the rule's metric, was last heard. */
  lastSeen: number | undefined;
}

const coveredSql = (columns: string, devices: string): string =>
  IN_SCOPE.map(
    (match) => `SELECT ${columns} FROM alarm_rule r JOIN ${devices} d ON ${match} WHERE r.condition ? 'silent'`,
  ).join(' UNION ALL ');

export async function coveredDevices(sql: Sql): Promise<string[]> {
  return (await rows<{ id: string }>(sql, coveredSql('d.id', 'device'))).map(({ id }) => id);
}

const EXPECTED = `
  WITH due AS MATERIALIZED (
    SELECT d.* FROM unnest($1::text[]) w (id), LATERAL (
      SELECT id, gateway_id, tags, gateway_tags, customer_id, silence_limit, last_seen
      FROM device JOIN device_presence USING (id) WHERE id = w.id OFFSET 0) d)
  ${coveredSql(`r.revision, d.id AS device, d.silence_limit AS limit, ${msSql('d.last_seen')} AS "lastSeen"`, 'due')}`;

export async function loadExpected(
  tx: Sql,
  rules: Map<number, Rule>,
  devices: string[],
  now: number,
): Promise<Expected[]> {
  const found = await prepared<{ revision: number; device: string; limit: number; lastSeen: number | null }>(
    tx,
    EXPECTED,
    devices,
  );
  const all = found.map(({ revision, device, limit, lastSeen }): Expected => {
    const rule = rules.get(revision) as Rule;
    return { rule, device, forMs: rule.spanMs || limit * 1000, lastSeen: lastSeen ?? undefined };
  });
  const onMetrics = all.filter(({ rule }) => rule.condition.metric);
  const names = onMetrics.map(({ device, rule }) => ({ device, metric: rule.condition.metric as string }));
  for (const [place, latest] of (await readLatest(tx, await seriesMeant(tx, names))).entries())
    (onMetrics[place] as Expected).lastSeen =
      latest?.seenAt && latest.seenAt < now + DAY_MS ? latest.seenAt : undefined;
  return all;
}
