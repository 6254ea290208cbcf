// A meter's steps, shared out among buckets.
import { placeOf } from '../../storage/columns.ts';
import type { Window } from '../buckets.ts';
import { FLAGS, type Flag, type Step } from './steps.ts';

/** A double has 15 digits, of which a difference may lose the last. */
const DIGITS = 14;

export interface Increase {
  increase: number | null;
  flags: Flag[];
}

/** With what the meter showed at both ends of the part of the bucket that its readings cover, and when that was. */
export type Usage = Increase & Record<'start' | 'end' | 'startTime' | 'endTime', number | null>;

/** The times of a meter's first and last number. */
type Life = Pick<Window, 'from' | 'to'>;

interface Bucket {
  use: number;
  /** The size of what the meter showed, by which `use` is exact. */
  level: number;
  end?: number;
  flags?: Set<Flag>;
}

function rounded(value: number, level = Math.abs(value)): number {
  const decimals = Math.min(Math.max(DIGITS - Math.ceil(Math.log10(level)), 0), 100);
  return Number(value.toFixed(decimals)) + 0;
}

export class UseByBucket {
  /** The meter's first number. */
  first = Number.NaN;
  readonly #window: Window;
  readonly #buckets: (Bucket | undefined)[];
  /** What it showed at the start of the window. */
  #opening: number | undefined;

  constructor(window: Window) {
    this.#window = window;
    this.#buckets = new Array(window.starts.length);
  }

  /** The next time at which a bucket begins or ends. */
  edgeAfter(time: number): number {
    const { starts, from, to } = this.#window;
    if (time < from) return from;
    return time < to ? (starts[placeOf(starts, time + 1)] ?? to) : Infinity;
  }

  /** They must come in order, but for outliers. */
  add({ from, to: end, use, before, after, flag, long }: Step): void {
    const { starts, from: opensAt } = this.#window;
    // A step between two readings of one millisecond lies in that.
    const to = Math.max(end, from + 1);
    const shownAt = (time: number): number =>
      time >= to ? after : rounded(before + (use * (time - from)) / (to - from));
    const isCount = flag !== 'outlier';
    if (isCount) this.#opening = from < opensAt ? shownAt(opensAt) : (this.#opening ?? before);
    let place = Math.max(0, placeOf(starts, from + 1) - 1);
    for (; place < starts.length && (starts[place] as number) < to; place++) {
      const share = (Math.min(to, this.#endOf(place)) - Math.max(from, this.#startOf(place))) / (to - from);
      if (share <= 0) continue;
      this.#buckets[place] ??= { use: 0, level: 0, end: undefined, flags: undefined };
      const bucket = this.#buckets[place] as Bucket;
      bucket.use += use * share;
      if (isCount) bucket.level = Math.max(bucket.level, Math.abs(after), Math.abs(use));
      if (isCount) bucket.end = shownAt(this.#endOf(place));
      for (const own of [flag, long && share < 1 ? ('estimated' as const) : undefined])
        if (own) bucket.flags = (bucket.flags ?? new Set()).add(own);
    }
  }

  increaseOf(place: number, life: Life): Increase {
    if (this.#endOf(place) <= life.from || this.#startOf(place) > life.to) return { increase: null, flags: [] };
    const { use = 0, level = 0, flags } = this.#buckets[place] ?? {};
    return { increase: rounded(use, level), flags: FLAGS.filter((flag) => flags?.has(flag)) };
  }

  usage(life: Life): Usage[] {
    let end = this.#opening ?? this.first;
    return this.#window.starts.map((_, place) => {
      const [start, { increase, flags }] = [end, this.increaseOf(place, life)];
      end = this.#buckets[place]?.end ?? start;
      if (increase === null) return { increase, flags, start: null, end: null, startTime: null, endTime: null };
      const [startTime, endTime] = [Math.max(this.#startOf(place), life.from), Math.min(this.#endOf(place), life.to)];
      return { increase, flags, start, end, startTime, endTime };
    });
  }

  #startOf(place: number): number {
    return Math.max(this.#window.from, this.#window.starts[place] as number);
  }

  #endOf(place: number): number {
    const { starts, to } = this.#window;
    return place + 1 < starts.length ? (starts[place + 1] as number) : to;
  }
}
