import { type Database, rows, type Sql } from '../platform/database.ts';
import { MAX_METRICS_PER_DEVICE, type SeriesName } from './reading.ts';

const MAX_CACHED = 300_000;
const MANY = 2000;

/** Creates series when they first appear, and remembers their ids. */
export class SeriesIds {
  readonly #db: Database;
  #devices = new Map<string, Map<string, number>>();
  #size = 0;

  constructor(db: Database) {
    this.#db = db;
  }

  forget(): void {
    this.#devices = new Map();
    this.#size = 0;
  }

  /** Whether `fillIn` may have to make very many. */
  lacksMany(names: SeriesName[]): boolean {
    if (names.length <= MANY) return false;
    const lacking = new Set<string>();
    return names.some(
      ({ device, metric }) => !this.#devices.get(device)?.has(metric) && lacking.add(`${device} ${metric}`).size > MANY,
    );
  }

  async fillIn(names: SeriesName[]): Promise<void> {
    if (this.#size > MAX_CACHED) this.forget();
    const missing: SeriesName[] = [];
    for (const name of names) {
      name.series = this.#devices.get(name.device)?.get(name.metric) ?? 0;
      if (!name.series) missing.push(name);
    }
    if (missing.length === 0) return;
    const key = ({ device, metric }: SeriesName): string => `${device} ${metric}`;
    const found = await this.#create([...new Map(missing.map((name) => [key(name), name])).values()]);
    for (const { device, metric, series } of found)
      this.#devices.set(device, (this.#devices.get(device) ?? new Map()).set(metric, series));
    this.#size += found.length;
    const ids = new Map(found.map((series) => [key(series), series.series]));
    for (const name of missing) name.series = ids.get(key(name)) ?? 0;
  }

  async #create(wanted: SeriesName[]): Promise<SeriesName[]> {
    const columns = [wanted.map(({ device }) => device), wanted.map(({ metric }) => metric)];
    await this.#db.query(
      `WITH wanted AS (
         SELECT device, metric, row_number() OVER (PARTITION BY device ORDER BY n) AS place
         FROM unnest($1::text[], $2::text[]) WITH ORDINALITY w (device, metric, n)
         WHERE NOT EXISTS (SELECT FROM series s WHERE s.device_id = w.device AND s.metric = w.metric)
       ), taken AS (
         SELECT device_id AS device, count(*) FROM series WHERE device_id IN (SELECT device FROM wanted) GROUP BY 1
       )
       INSERT INTO series (device_id, metric)
       SELECT device, metric FROM wanted LEFT JOIN taken USING (device)
       WHERE place + coalesce(taken.count, 0) <= $3 ORDER BY 1, 2 ON CONFLICT DO NOTHING`,
      [...columns, MAX_METRICS_PER_DEVICE],
    );
    return findSeries(this.#db, wanted);
  }
}

/** Those that exist, with their ids. */
export function findSeries(sql: Sql, wanted: Omit<SeriesName, 'series'>[]): Promise<SeriesName[]> {
  return rows<SeriesName>(
    sql,
    `SELECT device_id AS device, metric, id AS series
     FROM series JOIN unnest($1::text[], $2::text[]) w (device_id, metric) USING (device_id, metric)`,
    wanted.map(({ device }) => device),
    wanted.map(({ metric }) => metric),
  );
}

const SPACES = `' \u00a0'`;

/** SQL for the id of a device's series of this name, or else of one whose name differs only by spaces at its ends. */
export const seriesMeantSql = (device: string, metric: string): string =>
  `coalesce((SELECT s.id FROM series s WHERE s.device_id = ${device} AND s.metric = ${metric}),
     (SELECT min(s.id) FROM series s WHERE s.device_id = ${device} AND btrim(s.metric, ${SPACES}) = btrim(${metric}, ${SPACES})))`;

/** For each, the id of the series that is meant, or 0. */
export async function seriesMeant(sql: Sql, wanted: Omit<SeriesName, 'series'>[]): Promise<number[]> {
  if (wanted.length === 0) return [];
  const found = await rows<{ id: number | null }>(
    sql,
    `SELECT ${seriesMeantSql('w.device', 'w.metric')} AS id
     FROM unnest($1::text[], $2::text[]) WITH ORDINALITY w (device, metric, n) ORDER BY n`,
    wanted.map(({ device }) => device),
    wanted.map(({ metric }) => metric),
  );
  return found.map(({ id }) => id ?? 0);
}

export function namesOfSeries(sql: Sql, ids: number[]): Promise<SeriesName[]> {
  return rows<SeriesName>(sql, 'SELECT device_id AS device, metric, id AS series FROM series WHERE id = ANY ($1)', ids);
}

/** The metrics that have numbers, by name, each with how many devices have it. */
export function numericMetrics(
  sql: Sql,
  { devices, search = '', after = '', limit }: { devices?: string[]; search?: string; after?: string; limit: number },
): Promise<{ metric: string; devices: number }[]> {
  return rows(
    sql,
    `SELECT metric, count(*) AS devices FROM series JOIN series_total ON series_id = id
     WHERE numbers > 0 AND strpos(lower(metric), lower($1)) > 0 AND metric > $2
       AND ($4::text[] IS NULL OR device_id = ANY ($4)) GROUP BY 1 ORDER BY 1 LIMIT $3`,
    ...[search, after, limit, devices],
  );
}

/** SQL for whether a device has a metric, given the SQL for both. */
export const hasMetricSql = (device: string, metric: string): string =>
  `EXISTS (SELECT FROM series s WHERE s.device_id = ${device} AND s.metric = ${metric})`;
