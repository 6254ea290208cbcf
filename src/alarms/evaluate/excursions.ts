import type { Columns } from '../../storage/columns.ts';
import { AHEAD_ORD, type Value } from '../../storage/reading.ts';
import type { Episode } from './alarm-changes.ts';
import type { Threshold } from './thresholds.ts';

export interface Excursion extends Episode {
  worst: Value;
}

/** Finds the excursions in readings that come in the order of their times. A value holds until the next one. */
export class ExcursionFinder {
  /** Those that have lasted long enough, and have ended. */
  readonly ended: Excursion[] = [];
  /** The one that the readings end in, however short. */
  open: Excursion | undefined;
  readonly #threshold: Threshold;
  readonly #dueAt: (startedAt: number) => number;
  /** When `open` has lasted long enough. */
  #due: number;
  readonly #most: number;

  /** After `most` excursions it is full, and reads no further. */
  constructor(threshold: Threshold, dueAt: (startedAt: number) => number, most: number, open?: Excursion) {
    this.#threshold = threshold;
    this.#dueAt = dueAt;
    this.#due = open ? dueAt(open.startedAt) : 0;
    this.#most = most;
    this.open = open;
  }

  /** The time of the last reading that it has read, once it is full. */
  fullAt: number | undefined;

  read({ times, ords, values }: Columns): void {
    for (let place = 0; place < times.length && this.fullAt === undefined; place++) {
      const time = times[place] as number;
      if (ords[place] !== AHEAD_ORD) this.#take(time, values[place] as Value);
      if (!this.open && this.ended.length >= this.#most && times[place + 1] !== time) this.fullAt = time;
    }
  }

  #take(time: number, value: Value): void {
    const [zone, open] = [this.#threshold.zoneOf(value), this.open];
    if (!open) {
      if (zone !== 'beyond') return;
      this.open = { startedAt: time, endedAt: null, lastAt: time, worst: value, count: null };
      this.#due = this.#dueAt(time);
      return;
    }
    const lasted = time >= this.#due;
    if (zone === 'beyond' || (zone === 'between' && lasted)) {
      open.lastAt = time;
      open.worst = this.#threshold.worseOf(open.worst, value);
    } else if (zone) {
      if (lasted) this.ended.push({ ...open, endedAt: time });
      this.open = undefined;
    }
  }
}
