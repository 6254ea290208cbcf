// Aggregates that depend on the reading before, which may lie in another bucket or before the range.
import type { Transaction } from '../platform/database.ts';
import { placeOf } from '../storage/columns.ts';
import { beforeLastNumbers } from '../storage/find-numbers.ts';
import { scanReadings } from '../storage/scan.ts';

export const AGGREGATES = ['increase', 'timeWeightedAvg'] as const;
export type Aggregate = (typeof AGGREGATES)[number];

/** A meter that falls below this share of what it showed was reset. One that falls less has only wavered. */
const RESET_BELOW = 0.9;

export interface Window {
  /** Where the buckets begin. The first may begin before `from`. */
  starts: number[];
  from: number;
  to: number;
}

/** Follows the numbers of one series through a window's buckets. */
export class Course {
  readonly #window: Window;
  /** A value is not known to hold beyond the present. */
  readonly #heldUntil: number;
  readonly #buckets = new Map<number, { increase: number; counted: boolean; mean: number; heldMs: number }>();
  #previous: { time: number; value: number } | undefined;

  constructor(window: Window, now: number) {
    [this.#window, this.#heldUntil] = [window, Math.min(window.to, now)];
  }

  /** In the order of their times. */
  see(time: number, value: number): void {
    const before = this.#previous?.value ?? value;
    this.#holdUntil(time);
    this.#previous = { time, value };
    if (time < this.#window.from) return;
    const bucket = this.#bucket(placeOf(this.#window.starts, time + 1) - 1);
    bucket.increase += value >= 0 && value < before * RESET_BELOW ? value : value - before;
    bucket.counted = true;
  }

  end(): void {
    this.#holdUntil(this.#heldUntil);
  }

  /** `last` is the bucket's last number, which stands in where no time has passed yet. */
  of(place: number, last: number | null): Record<Aggregate, number | null> {
    const bucket = this.#buckets.get(place);
    return {
      increase: bucket?.counted ? bucket.increase : null,
      timeWeightedAvg: bucket?.heldMs ? bucket.mean : bucket?.counted ? last : null,
    };
  }

  #holdUntil(end: number): void {
    if (!this.#previous) return;
    const { starts, from } = this.#window;
    const { time, value } = this.#previous;
    for (let start = Math.max(time, from), place = placeOf(starts, start + 1) - 1; start < end; place++) {
      const [bucket, until] = [this.#bucket(place), Math.min(end, starts[place + 1] ?? end)];
      bucket.heldMs += until - start;
      // A running mean cannot overflow, and leaves a constant as it is.
      bucket.mean += (value - bucket.mean) * ((until - start) / bucket.heldMs);
      start = until;
    }
  }

  #bucket(place: number): { increase: number; counted: boolean; mean: number; heldMs: number } {
    const known = this.#buckets.get(place);
    if (known) return known;
    const bucket = { increase: 0, counted: false, mean: 0, heldMs: 0 };
    this.#buckets.set(place, bucket);
    return bucket;
  }
}

/** For each series. It reads all their raw readings in the window. */
export async function readCourses(tx: Transaction, ids: number[], window: Window, now: number): Promise<Course[]> {
  const starts = await beforeLastNumbers(tx, ids, window.from);
  const spans = ids.map((series, place) => ({ series, from: starts[place] as number, to: window.to }));
  const courses = ids.map(() => new Course(window, now));
  for await (const [span, { times, values }] of scanReadings(tx, spans)) {
    const course = courses[span] as Course;
    for (let place = 0; place < times.length; place++) {
      const value = values[place];
      if (typeof value === 'number') course.see(times[place] as number, value);
    }
  }
  for (const course of courses) course.end();
  return courses;
}
