import { rows, type Sql } from '../platform/database.ts';
import { isoSql } from '../platform/time-range.ts';

/** The all-time figures of one metric. */
export interface Total {
  metric: string;
  count: number;
  min: number | null;
  max: number | null;
  mean: number | null;
  latest: number | string;
  latestTime: Date;
}

const LATEST_VALUE = 'coalesce(to_json(t.last_text), to_json(t.last_value))';

/** Postgres raises an error where a quotient is too small for a double, as that of 5e-324, 0 and 0 is. */
const meanSql = (sum: string, count: string): string =>
  `CASE WHEN ${count} = 0 THEN NULL WHEN abs(${sum}) * 2 <= ${count} * 5e-324::float8 THEN 0 ELSE ${sum} / ${count} END`;

/** A subquery for `{metric: {time, value, unit}}`, given the SQL for a device's id and for its units. */
export const latestValuesSql = (device: string, units: string): string =>
  `(SELECT coalesce(json_object_agg(s.metric, json_build_object('time', ${isoSql('t.last_time')},
      'value', ${LATEST_VALUE}, 'unit', ${units} ->> s.metric) ORDER BY s.metric), '{}')
    FROM series s JOIN series_total t ON t.series_id = s.id WHERE s.device_id = ${device})`;

export function readTotals(sql: Sql, device: string): Promise<Total[]> {
  return rows<Total>(
    sql,
    `SELECT s.metric, t.count, t.min, t.max, ${meanSql('t.sum', 't.numbers')} AS mean, ${LATEST_VALUE} AS latest, t.last_time AS "latestTime"
     FROM series s JOIN series_total t ON t.series_id = s.id WHERE s.device_id = $1 ORDER BY 1`,
    device,
  );
}

/** When any device was last heard; undefined if none ever was. */
export async function lastHeard(sql: Sql): Promise<number | undefined> {
  const [found] = await rows<{ time: Date | null }>(sql, 'SELECT max(seen_at) AS time FROM series_total');
  return found?.time?.getTime();
}
