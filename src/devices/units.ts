import { rows, type Sql } from '../platform/database.ts';
import { MAX_METRICS_PER_DEVICE, type Series } from '../storage/reading.ts';

/** SQL for a device's `merged` units, or the `kept` ones if that would be more than it can have metrics. */
export const boundedUnitsSql = (merged: string, kept: string): string =>
  `CASE WHEN (SELECT count(*) FROM jsonb_object_keys(${merged})) <= ${MAX_METRICS_PER_DEVICE} THEN ${merged} ELSE ${kept} END`;

export type Described = Series & Record<'label' | 'unit', string | null>;

/** Gives each series its unit, and its device's label. */
export async function describeSeries(sql: Sql, all: Series[]): Promise<Described[]> {
  const found = await rows<Pick<Described, 'label' | 'unit'>>(
    sql,
    `SELECT label, units ->> metric AS unit FROM unnest($1::text[], $2::text[]) WITH ORDINALITY w (id, metric, n)
     LEFT JOIN device USING (id) ORDER BY n`,
    all.map(({ device }) => device),
    all.map(({ metric }) => metric),
  );
  return all.map((one, place) => ({ ...one, ...(found[place] as (typeof found)[number]) }));
}
