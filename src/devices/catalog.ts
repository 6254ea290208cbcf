import { type Database, rows } from '../platform/database.ts';

export const MAX_METRICS_PER_DEVICE = 10_000;
const MAX_CACHED = 300_000;

export function gatewayOf(device: string): string | null {
  const dot = device.indexOf('.');
  return dot < 0 ? null : device.slice(0, dot);
}

interface Wanted {
  device: string;
  metric: string;
  /** Filled in; stays 0 if the device has too many metrics. */
  series: number;
}

/** Creates devices and series when they first appear, and remembers the series' ids. */
export class Catalog {
  readonly #db: Database;
  #devices = new Map<string, Map<string, number>>();
  #size = 0;

  constructor(db: Database) {
    this.#db = db;
  }

  /** Another process may have deleted a device. */
  forget(): void {
    this.#devices = new Map();
    this.#size = 0;
  }

  knows(device: string): boolean {
    return this.#devices.has(device);
  }

  /** With an outside broker whose operator manages the logins, this is how gateways appear. */
  async ensureGateways(ids: string[]): Promise<void> {
    if (ids.length === 0) return;
    await this.#db.query(
      'INSERT INTO gateway (id) SELECT DISTINCT unnest($1::text[]) ORDER BY 1 ON CONFLICT DO NOTHING',
      [ids],
    );
  }

  async ensureDevices(ids: string[]): Promise<void> {
    if (ids.length === 0) return;
    const gateways = ids.map(gatewayOf);
    await this.ensureGateways(gateways.filter((id) => id !== null));
    await this.#db.query(
      'INSERT INTO device (id, gateway_id) SELECT * FROM unnest($1::text[], $2::text[]) ORDER BY 1 ON CONFLICT DO NOTHING',
      [ids, gateways],
    );
    for (const id of ids) this.#seriesOf(id);
  }

  async resolve(readings: Wanted[]): Promise<void> {
    if (this.#size > MAX_CACHED) this.forget();
    const missing: Wanted[] = [];
    for (const reading of readings) {
      reading.series = this.#devices.get(reading.device)?.get(reading.metric) ?? 0;
      if (!reading.series) missing.push(reading);
    }
    if (missing.length === 0) return;
    const key = ({ device, metric }: Omit<Wanted, 'series'>): string => `${device} ${metric}`;
    const found = await this.#createSeries([...new Map(missing.map((reading) => [key(reading), reading])).values()]);
    for (const { device, metric, series } of found) this.#seriesOf(device).set(metric, series);
    this.#size += found.length;
    const ids = new Map(found.map((series) => [key(series), series.series]));
    for (const reading of missing) reading.series = ids.get(key(reading)) ?? 0;
  }

  #seriesOf(device: string): Map<string, number> {
    let series = this.#devices.get(device);
    if (!series) {
      series = new Map();
      this.#devices.set(device, series);
      this.#size++;
    }
    return series;
  }

  async #createSeries(wanted: Wanted[]): Promise<Wanted[]> {
    const columns = [wanted.map(({ device }) => device), wanted.map(({ metric }) => metric)];
    await this.ensureDevices([...new Set(columns[0])]);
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
    return rows<Wanted>(
      this.#db,
      `SELECT device_id AS device, metric, id AS series
       FROM series JOIN unnest($1::text[], $2::text[]) w (device_id, metric) USING (device_id, metric)`,
      ...columns,
    );
  }
}
