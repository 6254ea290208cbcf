// A value holds until the next reading, so a rule that begins to cover a device looks at the one that stands.
import { gatewayOf } from '../../contract/names.ts';
import { jsonb, rows, type Sql } from '../../platform/database.ts';
import { seriesMeantSql } from '../../storage/series-ids.ts';
import { heardLatest } from '../../storage/totals.ts';
import { type Condition, isAboutValues, kindOf } from '../conditions.ts';
import { COVERED } from '../rules.ts';
import { levelOf } from './levels.ts';

const covered = (match: string): string => `
  SELECT r.revision, r.condition, d.id AS device, ${seriesMeantSql('d.id', `r.condition ->> 'metric'`)} AS series
  FROM alarm_rule r JOIN device d ON ${match}
  WHERE r.condition ? 'metric' AND (r.id = $1 OR d.id = $2 AND r.scope ->> 'tag' = ANY ($3))`;

/** For a rule that is new or changed, or for the rules of tags that a device has got. The caller holds the desk. */
export async function watchStanding(
  tx: Sql,
  { rule, device, tags }: { rule?: string; device?: string; tags?: string[] },
): Promise<void> {
  const pairs = await rows<{ revision: number; condition: Condition; device: string; series: number | null }>(
    tx,
    COVERED.map(covered).join(' UNION ALL '),
    ...[rule, device, tags],
  );
  const found = await heardLatest(
    tx,
    pairs.flatMap(({ series }) => series ?? []),
  );
  const latest = new Map(found.map((reading) => [reading.series, reading]));
  const watches = pairs.flatMap(({ revision, condition, device, series }) => {
    const standing = isAboutValues(kindOf(condition)) ? latest.get(series ?? 0) : undefined;
    if (!standing || levelOf(condition).zoneOf(standing.value) !== 'beyond') return [];
    const waiting = [{ from: standing.time, to: standing.time, count: 1, mayBeBeyond: true }];
    return [{ revision, device, gateway: gatewayOf(device), state: { waiting } }];
  });
  await tx.query(
    `INSERT INTO alarm_watch (revision, device_id, gateway_id, state, subject, due_at)
     SELECT *, device, 'epoch' FROM jsonb_to_recordset($1) AS w (revision int, device text, gateway text, state jsonb)
     ON CONFLICT DO NOTHING`,
    [jsonb(watches)],
  );
}
