// A value holds until the next reading, so a rule that begins to cover a device looks at the one that stands.

import { MINUTE_MS } from '../../base/duration.ts';
import { gatewayOf } from '../../contract/names.ts';
import { IN_SCOPE } from '../../devices/selection.ts';
import { jsonb, rows, type Sql } from '../../platform/database.ts';
import { lockDevices } from '../../storage/locks.ts';
import { readLatest } from '../../storage/read/latest.ts';
import { seriesMeant } from '../../storage/series.ts';
import type { Condition } from '../rules/conditions.ts';
import { thresholdOf } from './thresholds.ts';

const covered = (match: string): string => `
  SELECT r.revision, r.condition, d.id AS device, r.condition ->> 'metric' AS metric FROM alarm_rule r JOIN device d ON ${match}
  WHERE r.condition ?| '{above,below,equals}' AND (r.id = $1
    OR d.id = ANY ($2) AND (r.scope ->> 'tag' = ANY ($3) OR r.scope ->> 'customer' = ANY ($4)))`;

/** For a rule that is new or changed, or for the rules of tags and customers that devices have got. The caller holds the evaluation lock. */
export async function evaluateCurrentValues(
  tx: Sql,
  { rule, devices, tags, customers }: { rule?: string; devices?: string[]; tags?: string[]; customers?: string[] },
): Promise<void> {
  const pairs = await rows<{ revision: number; condition: Condition; device: string; metric: string }>(
    tx,
    IN_SCOPE.map(covered).join(' UNION ALL '),
    ...[rule, devices, tags, customers],
  );
  // A writer that is under way may not tell the rules of these metrics yet.
  await lockDevices(tx, 'heads', pairs);
  const all = await readLatest(tx, await seriesMeant(tx, pairs));
  const interval = (from: number, to: number): object[] => [{ from, to, count: 1, mayBeBeyond: true }];
  const states = pairs.flatMap(({ revision, condition, device }, place) => {
    const latest = all[place];
    if (latest?.value === undefined) return [];
    const { time, value, seenAt, dueAt } = latest;
    // What was imported raises no alarm.
    const isBeyond = time <= seenAt + MINUTE_MS && thresholdOf(condition).zoneOf(value) === 'beyond';
    if (!isBeyond && !dueAt) return [];
    const state = {
      waiting: isBeyond ? interval(time, time) : [],
      ahead: dueAt ? interval(dueAt, latest.end) : undefined,
    };
    return [{ revision, device, gateway: gatewayOf(device), state }];
  });
  await tx.query(
    `INSERT INTO alarm_state (revision, device_id, gateway_id, state, subject, due_at)
     SELECT *, device, 'epoch' FROM jsonb_to_recordset($1) AS w (revision int, device text, gateway text, state jsonb)
     ON CONFLICT DO NOTHING`,
    [jsonb(states)],
  );
}
