import { LRUCache } from 'lru-cache';
import { groupBy } from '../../base/group-by.ts';
import { MAX_COUNTERS } from '../../contract/records.ts';
import { type Database, rows, type Transaction } from '../../platform/database.ts';
import { listed } from '../../platform/postgres/binary.ts';
import { lockDevices } from '../locks.ts';
import { logChanges } from '../log.ts';
import { isCounter, MAX_METRICS_PER_DEVICE, type Series } from '../reading.ts';
import { Deleted } from './heads.ts';

/** A head is written whole, and a chunk is read whole, so a device with more series has several. */
const SERIES_PER_HEAD = 16;
const MAX_CACHED = 3_000_000;
/** What a device takes in the cache beside its series, counted in series. */
const DEVICE_WEIGHT = 4;
const MANY = 2000;

/** A device's series, in the order in which they were made. */
interface Entry {
  /** Each metric's place in the two lists. Devices with the same metrics share it. */
  places: Map<string, number>;
  ids: number[];
  heads: number[];
}

const OWNERS = `SELECT w.id FROM unnest($1::text[]) w (id) WHERE CASE WHEN strpos(w.id, '/') > 0
  THEN EXISTS (SELECT FROM gateway WHERE id = split_part(w.id, '/', 1)) ELSE EXISTS (SELECT FROM device WHERE id = w.id OFFSET 0) END`;
const LOAD = `SELECT w.device, s.* FROM unnest($1::text[]) w (device), LATERAL (
  SELECT string_agg(metric, E'\\n') AS metrics, json_agg(id) AS ids, json_agg(head_id) AS heads
  FROM (SELECT * FROM series WHERE device_id = w.device ORDER BY id) s) s WHERE s.ids IS NOT NULL`;

const FRESH = listed({ device: 'text', metric: 'text', place: 'int4' });
/** The update that changes nothing is what gives the ids of the heads that are there. */
const CREATE = `WITH heads AS (
    INSERT INTO head (device_id, place) SELECT device, place FROM ${FRESH.sql} w GROUP BY 1, 2 ORDER BY min(key)
    ON CONFLICT (device_id, place) DO UPDATE SET place = excluded.place RETURNING device_id AS device, place, id)
  INSERT INTO series (device_id, metric, head_id) SELECT device, metric, id FROM ${FRESH.sql} w JOIN heads USING (device, place) ORDER BY key`;

/** Fills in what `entryOf` knows, and gives the others. */
function resolve(all: Series[], entryOf: (device: string) => Entry | undefined): Series[] {
  const unknown: Series[] = [];
  let device: string | undefined;
  let entry: Entry | undefined;
  for (const one of all) {
    if (one.device !== device) entry = entryOf(one.device);
    device = one.device;
    const place = entry?.places.get(one.metric);
    one.series = place === undefined ? 0 : (entry?.ids[place] as number);
    one.head = place === undefined ? 0 : (entry?.heads[place] as number);
    if (place === undefined) unknown.push(one);
  }
  return unknown;
}

/** Those of a device's new series that it has room for, each with the place of its head. */
function admit(wanted: Series[], entry: Entry | undefined): { device: string; metric: string; place: number }[] {
  const known = [...(entry?.places.keys() ?? [])];
  const counters = known.filter(isCounter).length;
  const room = { counters: MAX_COUNTERS - counters, metrics: MAX_METRICS_PER_DEVICE - known.length + counters };
  const { device } = wanted[0] as Series;
  return [...new Set(wanted.map(({ metric }) => metric))]
    .filter((metric) => room[isCounter(metric) ? 'counters' : 'metrics']-- > 0)
    .sort()
    .map((metric, n) => ({ device, metric, place: Math.floor((known.length + n) / SERIES_PER_HEAD) }));
}

/** Creates series and their heads when they first appear, and remembers their ids. */
export class Catalog {
  readonly #db: Database;
  readonly #devices = new LRUCache<string, Entry>({
    maxSize: MAX_CACHED,
    sizeCalculation: ({ ids }) => ids.length + DEVICE_WEIGHT,
  });
  readonly #places = new LRUCache<string, Entry['places']>({ maxSize: 100_000, sizeCalculation: ({ size }) => size });

  constructor(db: Database) {
    this.#db = db;
  }

  forget(): void {
    this.#devices.clear();
  }

  /** Whether `fillIn` may have to make very many. */
  lacksMany(all: Series[]): boolean {
    if (all.length <= MANY) return false;
    const lacking = resolve(all, (device) => this.#devices.get(device));
    return new Set(lacking.map(({ device, metric }) => `${device} ${metric}`)).size > MANY;
  }

  /** The ids stay 0 where a device has too many series. It throws `Deleted` if a device is not there. */
  async fillIn(all: Series[]): Promise<void> {
    const missing = resolve(all, (device) => this.#devices.get(device));
    if (missing.length === 0) return;
    const entries = await this.#db.transaction(async (tx) => {
      await lockDevices(tx, 'heads', missing);
      const found = await this.#load(tx, missing);
      const wanted = groupBy(
        resolve(missing, (device) => found.get(device)),
        ({ device }) => device,
      );
      const fresh = [...wanted].flatMap(([device, own]) => admit(own, found.get(device)));
      if (fresh.length === 0) return found;
      await create(tx, fresh);
      return new Map([...found, ...(await this.#load(tx, fresh))]);
    });
    for (const [device, entry] of entries) this.#devices.set(device, entry);
    resolve(missing, (device) => entries.get(device));
  }

  async #load(tx: Transaction, all: { device: string }[]): Promise<Map<string, Entry>> {
    const devices = [...new Set(all.map(({ device }) => device))];
    const found = await rows<Omit<Entry, 'places'> & { device: string; metrics: string }>(tx, LOAD, devices);
    const entries = found.map(({ device, metrics, ids, heads }): [string, Entry] => {
      const places = this.#places.get(metrics) ?? new Map(metrics.split('\n').map((metric, n) => [metric, n]));
      this.#places.set(metrics, places);
      return [device, { places, ids, heads }];
    });
    return new Map(entries);
  }
}

async function create(tx: Transaction, fresh: ReturnType<typeof admit>): Promise<void> {
  const devices = [...new Set(fresh.map(({ device }) => device))];
  if ((await rows(tx, OWNERS, devices)).length < devices.length) throw new Deleted();
  await tx.query(CREATE, FRESH.of(fresh));
  await logChanges(tx, devices);
}
