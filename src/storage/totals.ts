import { prepared, rows, type Sql } from '../platform/database.ts';
import { isoSql, msSql } from '../platform/time-range.ts';
import type { SeriesName, Value } from './reading.ts';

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

/** A series whose readings all lie in the future has no latest value yet. */
const HAS_COME = '(t.due_at IS NULL OR t.last_time < t.due_at)';

/** Postgres raises an error where a quotient is too small for a double, as that of 5e-324, 0 and 0 is. */
const meanSql = (sum: string, count: string): string =>
  `CASE WHEN ${count} = 0 THEN NULL WHEN abs(${sum}) * 2 <= ${count} * 5e-324::float8 THEN 0 ELSE ${sum} / ${count} END`;

/** A subquery for `{metric: {time, value, unit}}`, given the SQL for a device's id and for its units. */
export const latestValuesSql = (device: string, units: string): string =>
  `(SELECT coalesce(json_object_agg(s.metric, json_build_object('time', ${isoSql('t.last_time')},
      'value', ${LATEST_VALUE}, 'unit', ${units} ->> s.metric) ORDER BY s.metric), '{}')
    FROM series s JOIN series_total t ON t.series_id = s.id WHERE s.device_id = ${device} AND ${HAS_COME})`;

/** A subquery with a row if the latest value of the series is a text. */
export const latestTextSql = (series: string): string =>
  `(SELECT last_text FROM series_total WHERE series_id = ${series} AND last_text IS NOT NULL)`;

export function readTotals(sql: Sql, device: string): Promise<Total[]> {
  return rows<Total>(
    sql,
    `SELECT s.metric, t.count, t.min, t.max, ${meanSql('t.sum', 't.numbers')} AS mean, ${LATEST_VALUE} AS latest, t.last_time AS "latestTime"
     FROM series s JOIN series_total t ON t.series_id = s.id WHERE s.device_id = $1 ORDER BY 1`,
    device,
  );
}

/** Of those series whose latest value is a number. */
export function latestNumbers(
  sql: Sql,
  wanted: Omit<SeriesName, 'series'>[],
): Promise<(Omit<SeriesName, 'series'> & { value: number; time: number })[]> {
  return rows(
    sql,
    `SELECT device_id AS device, metric, last_value AS value, ${msSql('last_time')} AS time
     FROM series JOIN series_total ON series_id = id
     WHERE (device_id, metric) IN (SELECT * FROM unnest($1::text[], $2::text[])) AND last_value IS NOT NULL`,
    wanted.map(({ device }) => device),
    wanted.map(({ metric }) => metric),
  );
}

/** The latest values of these series, where their device has sent them. */
export function heardLatest(sql: Sql, ids: number[]): Promise<{ series: number; time: number; value: Value }[]> {
  return rows(
    sql,
    `SELECT series_id AS series, ${msSql('last_time')} AS time, ${LATEST_VALUE} AS value FROM series_total t
     WHERE series_id = ANY ($1) AND last_time <= greatest(seen_at, '-infinity') + interval '1 min'`,
    ids,
  );
}

/** Where these series have readings whose time has not come. */
export function spansAhead(sql: Sql, ids: number[]): Promise<{ series: number; from: number; to: number }[]> {
  return rows(
    sql,
    `SELECT series_id AS series, ${msSql('due_at')} AS "from", ${msSql('greatest(last_time, end_time)')} AS "to"
     FROM series_total WHERE series_id = ANY ($1) AND due_at IS NOT NULL`,
    ids,
  );
}

/** When each of these series was last heard, if ever. */
export async function heardAt(sql: Sql, ids: number[]): Promise<Map<number, number>> {
  const found = await rows<{ id: number; time: number }>(
    sql,
    `SELECT series_id AS id, ${msSql('seen_at')} AS time FROM series_total
     WHERE series_id = ANY ($1) AND seen_at < now() + interval '1 day'`,
    ids,
  );
  return new Map(found.map(({ id, time }) => [id, time]));
}

/** For each series that has readings, the time of its last. */
export async function endsOf(sql: Sql, ids: number[]): Promise<Map<number, number>> {
  const found = await prepared<{ id: number; time: number }>(
    sql,
    'series-ends',
    `SELECT series_id AS id, ${msSql('greatest(last_time, end_time)')} AS time FROM series_total WHERE series_id = ANY ($1)`,
    ids,
  );
  return new Map(found.map(({ id, time }) => [id, time]));
}

/** When any device was last heard; undefined if none ever was. */
export async function lastHeard(sql: Sql): Promise<number | undefined> {
  const [found] = await rows<{ time: Date | null }>(sql, 'SELECT max(seen_at) AS time FROM series_total');
  return found?.time?.getTime();
}
