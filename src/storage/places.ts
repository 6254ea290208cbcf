import type { Database } from '../platform/database.ts';
import { Partitions } from './partitions.ts';
import type { SeriesName } from './reading.ts';
import { SensorNames } from './sensor-names.ts';
import { SeriesIds } from './series-ids.ts';

/** The series and the times of some readings. */
interface Wanted {
  names: SeriesName[];
  times: Iterable<number>;
}

/** Makes what readings need before they are written. That happens outside their transaction, so that it holds no lock meanwhile. */
export class Places {
  readonly sensors: SensorNames;
  readonly #series: SeriesIds;
  readonly #partitions: Partitions;

  constructor(db: Database) {
    this.#series = new SeriesIds(db);
    this.sensors = new SensorNames(db, this.#series);
    this.#partitions = new Partitions(db);
  }

  /** The devices must exist. A name's `series` stays 0 if its device has too many metrics. */
  async prepare(all: Wanted[]): Promise<void> {
    await this.#series.fillIn(([] as SeriesName[]).concat(...all.map(({ names }) => names)));
    for (const { times } of all) await this.#partitions.ensure(times);
  }

  /** Whether preparing them may take long. */
  areCostly({ names, times }: Wanted): boolean {
    return this.#partitions.lacksMany(times) || this.#series.lacksMany(names);
  }

  /** Another process may have deleted a device, or dropped a month. */
  forget(): void {
    this.#series.forget();
    this.sensors.forget();
    this.#partitions.forget();
  }
}
