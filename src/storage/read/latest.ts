import { rows, type Sql } from '../../platform/database.ts';
import { isoSql } from '../../platform/time-range.ts';
import { type Latest, LatestValues } from '../format/latest.ts';
import type { SeriesKey } from '../reading.ts';

/** For each series, what its head has of it, unless it has no readings. */
export async function readLatest(sql: Sql, all: SeriesKey[]): Promise<(Latest | undefined)[]> {
  if (all.length === 0) return [];
  const heads = await rows<{ id: number; latest: string }>(
    sql,
    `SELECT id, encode(latest, 'base64') AS latest FROM head WHERE id = ANY ($1) AND latest IS NOT NULL`,
    [...new Set(all.map(({ head }) => head))],
  );
  const byId = new Map(heads.map(({ id, latest }) => [id, new LatestValues(Buffer.from(latest, 'base64'))]));
  return all.map(({ head, series }) => byId.get(head)?.get(series));
}

/** A subquery for `{metric: {time, value, unit}}`, given the SQL for a device's id and for its units. */
export const latestValuesSql = (device: string, units: string): string =>
  `(SELECT coalesce(json_object_agg(metric, json_build_object('time', ${isoSql('time')},
      'value', coalesce(to_json(text), to_json(value)), 'unit', ${units} ->> metric) ORDER BY metric), '{}')
    FROM partitions.latest_of(${device}))`;

/** A subquery with a row if the latest value of a device's series is a text. */
export const latestTextSql = (device: string, series: string): string =>
  `(SELECT text FROM partitions.latest_of(${device}) WHERE series_id = ${series} AND text IS NOT NULL)`;

/** When any device was last heard; undefined if none ever was. */
export async function lastHeard(sql: Sql): Promise<number | undefined> {
  const [found] = await rows<{ time: Date | null }>(sql, 'SELECT max(seen_at) AS time FROM head');
  return found?.time?.getTime();
}
