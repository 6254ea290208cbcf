import { groupBy } from '../../base/group-by.ts';
import { prepared, rows, type Sql } from '../../platform/database.ts';
import { type Latest, LatestValues } from '../format/latest.ts';
import { DEVICES, HEADS, THEIR_HEADS } from '../keys.ts';
import type { SeriesKey, Value } from '../reading.ts';
import { KINDS } from '../series.ts';

/** For each series, what its head has of it, unless it has never had a reading. */
export async function readLatest(sql: Sql, all: SeriesKey[]): Promise<(Latest | undefined)[]> {
  if (all.length === 0) return [];
  const heads = await prepared<{ id: number; latest: string }>(
    sql,
    `SELECT id, encode(latest, 'base64') AS latest FROM ${HEADS.sql} ${THEIR_HEADS} WHERE latest IS NOT NULL`,
    ...HEADS.of([...new Map(all.map((one) => [one.head, one])).values()]),
  );
  const byId = new Map(heads.map(({ id, latest }) => [id, new LatestValues(Buffer.from(latest, 'base64'))]));
  return all.map(({ head, series }) => byId.get(head)?.get(series));
}

type Names = { key: number; metrics: string[]; ids: number[] };
type Shown = { metric: string; time: number; value: Value };

/** What an answer takes for each byte of a head's latest values, at most about. */
const GROWTH = 10;
const OF_DEVICES = `
  SELECT key, CASE WHEN ${GROWTH} * (sum(size) OVER (ORDER BY key) - sum(size) OVER (PARTITION BY key)) < $2 THEN latest END AS latest
  FROM (SELECT w.key, latest, octet_length(latest) AS size FROM ${DEVICES.sql} w JOIN head h ON h.device_id = w.device) sized
  WHERE size > 0 ORDER BY key`;
const NAMES = `SELECT w.key, s.* FROM ${DEVICES.sql} w, LATERAL (
  SELECT json_agg(metric) AS metrics, json_agg(id) AS ids FROM (
    SELECT * FROM series s WHERE device_id = w.device AND ${KINDS.metrics} ORDER BY metric) s) s WHERE s.ids IS NOT NULL`;

/**
 * For each device, the values whose time has come, by the names of their metrics. It stops after the device with which
 * they have grown to `maxBytes`.
 */
export async function readLatestOf(sql: Sql, devices: string[], maxBytes: number): Promise<Shown[][]> {
  const keys = devices.map((device) => ({ device }));
  const heads = await prepared<{ key: number; latest: Buffer | null }>(sql, OF_DEVICES, ...DEVICES.of(keys), maxBytes);
  const end = heads.find(({ latest }) => !latest)?.key ?? devices.length;
  const byDevice = groupBy(heads, ({ key }) => key);
  const shown = devices.slice(0, end).map((): Shown[] => []);
  for (const { key, metrics, ids } of await prepared<Names>(sql, NAMES, ...DEVICES.of(keys.slice(0, end)))) {
    const own = byDevice.get(key)?.map(({ latest }) => new LatestValues(latest)) ?? [];
    const headOf = new Map(own.flatMap((values) => values.series.map((series) => [series, values])));
    for (const [place, series] of ids.entries()) {
      const latest = headOf.get(series)?.get(series);
      if (latest?.value !== undefined && latest.time < (latest.dueAt || Infinity))
        shown[key]?.push({ metric: metrics[place] as string, time: latest.time, value: latest.value });
    }
  }
  return shown;
}

/** A subquery with a row if the latest value of a device's series is a text. */
export const latestTextSql = (device: string, series: string): string =>
  `(SELECT text FROM partitions.latest_of(${device}) WHERE series_id = ${series} AND text IS NOT NULL)`;

/** When any device was last heard; undefined if none ever was. */
export async function lastHeard(sql: Sql): Promise<number | undefined> {
  const [found] = await rows<{ time: Date | null }>(sql, 'SELECT max(seen_at) AS time FROM head');
  return found?.time?.getTime();
}
