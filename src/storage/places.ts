import type { Database } from '../platform/database.ts';
import { Partitions } from './partitions.ts';
import type { Reading } from './reading.ts';
import { SeriesIds } from './series-ids.ts';

const timesOf = (readings: Reading[]): number[] => readings.map(({ time }) => time);

/** Makes what readings need before they are written. That happens outside their transaction, so that it holds no lock meanwhile. */
export class Places {
  readonly #series: SeriesIds;
  readonly #partitions: Partitions;

  constructor(db: Database) {
    this.#series = new SeriesIds(db);
    this.#partitions = new Partitions(db);
  }

  /** The devices must exist. A reading's `series` stays 0 if its device has too many metrics. */
  async prepare(readings: Reading[]): Promise<void> {
    await this.#series.fillIn(readings);
    await this.#partitions.ensure(timesOf(readings));
  }

  /** Whether preparing them may take long. */
  areDear(readings: Reading[]): boolean {
    return this.#partitions.lacksMany(timesOf(readings)) || this.#series.lacksMany(readings);
  }

  /** Another process may have deleted a device, or dropped a month. */
  forget(): void {
    this.#series.forget();
    this.#partitions.forget();
  }
}
