// Exchanges of meters, as users have recorded them.
import { groupBy } from '../../base/group-by.ts';
import { prepared, type Sql } from '../../platform/database.ts';
import { msSql } from '../../platform/time-range.ts';
import type { SeriesName } from '../../storage/series.ts';

export interface MeterChange {
  time: number;
  /** What the old meter showed when it was taken out, and the new one when it was put in. */
  oldFinal: number;
  newStart: number;
}

/** A reading at the very time of the change may be either meter's. */
export const isOfNewMeter = ({ time, oldFinal, newStart }: MeterChange, at: number, value: number): boolean =>
  at > time || (at === time && Math.abs(value - newStart) < Math.abs(value - oldFinal));

/** For each series, in order. */
export async function readMeterChanges(sql: Sql, all: SeriesName[]): Promise<MeterChange[][]> {
  const found = await prepared<MeterChange & SeriesName>(
    sql,
    `SELECT device_id AS device, metric, ${msSql('time')} AS time, old_final AS "oldFinal", new_start AS "newStart"
     FROM meter_change WHERE device_id = ANY ($1) ORDER BY 3`,
    all.map(({ device }) => device),
  );
  const keyOf = ({ device, metric }: SeriesName): string => `${device} ${metric}`;
  const bySeries = groupBy(found, keyOf);
  return all.map((one) => bySeries.get(keyOf(one)) ?? []);
}
