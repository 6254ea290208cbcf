// Finds series by their names.

import { prepared, rows, type Sql } from '../platform/database.ts';
import { listed } from '../platform/postgres/binary.ts';
import { COUNTER, type Series } from './reading.ts';

export type SeriesName = Pick<Series, 'device' | 'metric'>;

export const SERIES = 's.device_id AS device, s.metric, s.id AS series, s.head_id AS head';
const IS_COUNTER = `starts_with(s.metric, '${COUNTER}')`;
export const KINDS = { metrics: `NOT ${IS_COUNTER}`, numbers: 's.has_numbers', counters: IS_COUNTER };
const NAMES = listed({ device: 'text', metric: 'text' });
const SPACES = `' \u00a0'`;

/** A series that is yet to be looked up. */
export const named = (device: string, metric: string): Series => ({ device, metric, series: 0, head: 0 });

/** Those of one kind, where `numbers` are the metrics that have some. */
export function seriesOf(
  sql: Sql,
  devices: string[],
  kind: keyof typeof KINDS,
  { metrics, limit }: { metrics?: string[]; limit?: number } = {},
): Promise<Series[]> {
  return prepared(
    sql,
    `SELECT ${SERIES} FROM series s
     WHERE device_id = ANY ($1) AND ${KINDS[kind]} AND ($2::text[] IS NULL OR metric = ANY ($2)) ORDER BY metric LIMIT $3`,
    ...[devices, metrics, limit],
  );
}

export const seriesById = (sql: Sql, ids: number[]): Promise<Series[]> =>
  rows(sql, `SELECT ${SERIES} FROM series s WHERE id = ANY ($1)`, ids);

/** Those of these ids whose series have not been deleted. */
export const existingSeries = async (sql: Sql, ids: number[]): Promise<Set<number>> =>
  new Set(ids.length > 0 ? (await seriesById(sql, ids)).map(({ series }) => series) : []);

const exactlySql = (device: string, metric: string): string =>
  `(SELECT s.id FROM series s WHERE s.device_id = ${device} AND s.metric = ${metric})`;

/** SQL for the id of a device's series of this name, or else of one whose name differs only by spaces at its ends. */
export const seriesMeantSql = (device: string, metric: string): string =>
  `coalesce(${exactlySql(device, metric)},
     (SELECT min(s.id) FROM series s WHERE s.device_id = ${device} AND btrim(s.metric, ${SPACES}) = btrim(${metric}, ${SPACES})))`;

const finding =
  (idSql: typeof exactlySql) =>
  async (sql: Sql, wanted: SeriesName[]): Promise<Series[]> => {
    if (wanted.length === 0) return [];
    return rows(
      sql,
      `SELECT w.device, w.metric, coalesce(f.id, 0) AS series, coalesce(f.head_id, 0) AS head
       FROM ${NAMES.sql} w
       LEFT JOIN LATERAL (SELECT * FROM series WHERE id = ${idSql('w.device', 'w.metric')} OFFSET 0) f ON true ORDER BY key`,
      ...NAMES.of(wanted),
    );
  };

/** These two give a series for each name, whose ids are 0 if there is none. */
export const findSeries = finding(exactlySql);
export const seriesMeant = finding(seriesMeantSql);

/** SQL for whether a device has a metric, given the SQL for both. */
export const hasMetricSql = (device: string, metric: string): string =>
  `EXISTS (SELECT FROM series s WHERE s.device_id = ${device} AND s.metric = ${metric} AND ${KINDS.metrics})`;

/** The metrics that have numbers, by name, each with how many devices have it. */
export function numericMetrics(
  sql: Sql,
  { devices, search = '', after = '', limit }: { devices?: string[]; search?: string; after?: string; limit: number },
): Promise<{ metric: string; devices: number }[]> {
  const ofDevices = `(SELECT metric AS name, count(*) AS devices FROM series WHERE has_numbers AND device_id = ANY ($4) GROUP BY 1)`;
  return rows(
    sql,
    `SELECT name AS metric, devices FROM ${devices ? ofDevices : 'metric'} m
     WHERE strpos(lower(name), lower($1)) > 0 AND name > $2 ORDER BY 1 LIMIT $3`,
    ...[search, after, limit, ...(devices ? [devices] : [])],
  );
}

/** SQL that counts the `changed` series, which have numbers, into or out of their metrics. */
export const countMetricsSql = (sign: '+' | '-'): string =>
  `INSERT INTO metric AS m SELECT metric, ${sign}count(*) FROM changed WHERE has_numbers GROUP BY 1 ORDER BY 1
   ON CONFLICT (name) DO UPDATE SET devices = m.devices + excluded.devices`;

/** For series that have got their first number, or lost their last. */
export async function noteNumbers(tx: Sql, series: number[], hasNumbers: boolean): Promise<void> {
  if (series.length === 0) return;
  await tx.query(
    `WITH changed AS (UPDATE series s SET has_numbers = $2 FROM unnest((SELECT $1::int[])) n (id)
       WHERE s.id = n.id AND ${KINDS.metrics} RETURNING metric, true AS has_numbers) ${countMetricsSql(hasNumbers ? '+' : '-')}`,
    [series, hasNumbers],
  );
  if (!hasNumbers) await tx.query('DELETE FROM metric WHERE devices = 0');
}
