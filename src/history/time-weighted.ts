import { placeOf } from '../storage/columns.ts';
import type { Rollup } from '../storage/rollup.ts';
import type { Window } from './buckets.ts';

/** The mean of one series in each bucket, where a value holds until the next. It takes numbers in the order of their times. */
export class TimeWeighted {
  readonly #window: Window;
  readonly #buckets = new Map<number, { mean: number; heldMs: number }>();
  #previous: { time: number; value: number } | undefined;

  constructor(window: Window) {
    this.#window = window;
  }

  see(time: number, value: number): void {
    this.#holdUntil(time);
    this.#previous = { time, value };
    if (time < this.#window.from) return;
    // The last number stands in where no time has passed yet.
    const place = placeOf(this.#window.starts, time + 1) - 1;
    if (!this.#buckets.get(place)?.heldMs) this.#buckets.set(place, { mean: value, heldMs: 0 });
  }

  /** Takes numbers that lie within one bucket. */
  skip({ firstTime, mean, lastTime, last }: Rollup): void {
    this.see(firstTime, mean);
    this.see(lastTime, last);
  }

  /** A value is not known to hold beyond the present. */
  end(now: number): void {
    this.#holdUntil(Math.min(this.#window.to, now));
  }

  /** Undefined where it has seen no value. */
  of(place: number): number | undefined {
    return this.#buckets.get(place)?.mean;
  }

  #holdUntil(end: number): void {
    if (!this.#previous) return;
    const { starts, from } = this.#window;
    const { time, value } = this.#previous;
    for (let start = Math.max(time, from), place = placeOf(starts, start + 1) - 1; start < end; place++) {
      const [bucket, until] = [
        this.#buckets.get(place) ?? { mean: 0, heldMs: 0 },
        Math.min(end, starts[place + 1] ?? end),
      ];
      this.#buckets.set(place, bucket);
      bucket.heldMs += until - start;
      // A running mean cannot overflow, and leaves a constant as it is.
      bucket.mean += (value - bucket.mean) * ((until - start) / bucket.heldMs);
      start = until;
    }
  }
}
