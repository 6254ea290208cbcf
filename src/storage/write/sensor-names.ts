import { LRUCache } from 'lru-cache';
import type { Place } from '../../contract/firmware/firmware.ts';
import { type Database, rows } from '../../platform/database.ts';
import { listed } from '../../platform/postgres/binary.ts';
import { named } from '../series.ts';
import type { Catalog } from './catalog.ts';

const MAX_CACHED = 300_000;

/** A metric that names a sensor by its id, and where that stands in a message. */
export interface Sensor {
  device: string;
  sensor: string;
  place: Place;
}

const WANTED = listed({ device: 'text', sensor: 'text', place: 'text' });
const FIND = `
  SELECT device, sensor, coalesce(
    (SELECT metric FROM series_sensor t JOIN series ON id = series_id WHERE t.device_id = device AND t.sensor = w.sensor),
    (SELECT metric FROM series WHERE device_id = device AND metric = sensor)) AS metric
  FROM ${WANTED.sql} w ORDER BY key`;
const TAKE = `
  INSERT INTO series_sensor (series_id, device_id, sensor)
  SELECT id, device, sensor FROM ${WANTED.sql} w JOIN series ON device_id = device AND metric = place
  ORDER BY key ON CONFLICT DO NOTHING`;

const keyOf = ({ device, sensor }: Omit<Sensor, 'place'>): string => `${device} ${sensor}`;
const columnsOf = (sensors: Sensor[]): Buffer[] =>
  WANTED.of(sensors.map((one) => ({ ...one, place: one.place.metric })));

/** Keeps each sensor to one series, wherever it comes to stand in its device's messages. */
export class SensorNames {
  readonly #db: Database;
  readonly #series: Catalog;
  readonly #names = new LRUCache<string, string>({ max: MAX_CACHED });

  constructor(db: Database, series: Catalog) {
    [this.#db, this.#series] = [db, series];
  }

  forget(): void {
    this.#names.clear();
  }

  /** The metric of each. Of several that are new and want one place, the first gets it. */
  async metricsOf(sensors: Sensor[]): Promise<string[]> {
    const fresh = await this.#find(sensors.filter((sensor) => !this.#names.has(keyOf(sensor))));
    if (fresh.length > 0) {
      const preferring = fresh.filter(({ place }) => place.preferred);
      await this.#series.fillIn(preferring.map(({ device, place }) => named(device, place.metric)));
      await this.#db.query(TAKE, columnsOf(fresh));
      await this.#find(fresh);
    }
    return sensors.map((sensor) => this.#names.get(keyOf(sensor)) ?? sensor.sensor);
  }

  /** Gives those that have no series. */
  async #find(sensors: Sensor[]): Promise<Sensor[]> {
    if (sensors.length === 0) return [];
    const found = await rows<Omit<Sensor, 'place'> & { metric: string | null }>(this.#db, FIND, ...columnsOf(sensors));
    for (const known of found) if (known.metric) this.#names.set(keyOf(known), known.metric);
    return sensors.filter((_, n) => !found[n]?.metric);
  }
}
