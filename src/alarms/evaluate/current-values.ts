// A value holds until the next reading, so a rule that begins to cover a device looks at the one that stands.

import { gatewayOf } from '../../contract/names.ts';
import { IN_SCOPE } from '../../devices/selection.ts';
import { jsonb, rows, type Sql } from '../../platform/database.ts';
import { seriesMeantSql } from '../../storage/series-ids.ts';
import { heardLatest, spansAhead } from '../../storage/totals.ts';
import { type Condition, isAboutValues, kindOf } from '../rules/conditions.ts';
import { thresholdOf } from './thresholds.ts';

const covered = (match: string): string => `
  SELECT r.revision, r.condition, d.id AS device, ${seriesMeantSql('d.id', `r.condition ->> 'metric'`)} AS series
  FROM alarm_rule r JOIN device d ON ${match}
  WHERE r.condition ? 'metric' AND (r.id = $1 OR d.id = $2 AND r.scope ->> 'tag' = ANY ($3))`;

/** For a rule that is new or changed, or for the rules of tags that a device has got. The caller holds the evaluation lock. */
export async function evaluateCurrentValues(
  tx: Sql,
  { rule, device, tags }: { rule?: string; device?: string; tags?: string[] },
): Promise<void> {
  const pairs = await rows<{ revision: number; condition: Condition; device: string; series: number | null }>(
    tx,
    IN_SCOPE.map(covered).join(' UNION ALL '),
    ...[rule, device, tags],
  );
  const onValues = pairs.filter(({ condition, series }) => series && isAboutValues(kindOf(condition)));
  const ids = onValues.map(({ series }) => series as number);
  const latest = new Map((await heardLatest(tx, ids)).map((reading) => [reading.series, reading]));
  const future = new Map((await spansAhead(tx, ids)).map(({ series, ...span }) => [series, span]));
  const interval = (span: { from: number; to: number }): object[] => [{ ...span, count: 1, mayBeBeyond: true }];
  const states = onValues.flatMap(({ revision, condition, device, series }) => {
    const [standing, ahead] = [latest.get(series as number), future.get(series as number)];
    const isBeyond = standing && thresholdOf(condition).zoneOf(standing.value) === 'beyond';
    if (!isBeyond && !ahead) return [];
    const waiting = isBeyond ? interval({ from: standing.time, to: standing.time }) : [];
    return [{ revision, device, gateway: gatewayOf(device), state: { waiting, ahead: ahead && interval(ahead) } }];
  });
  await tx.query(
    `INSERT INTO alarm_state (revision, device_id, gateway_id, state, subject, due_at)
     SELECT *, device, 'epoch' FROM jsonb_to_recordset($1) AS w (revision int, device text, gateway text, state jsonb)
     ON CONFLICT DO NOTHING`,
    [jsonb(states)],
  );
}
