// A meter's steps, shared out among buckets.
import { placeOf } from '../../storage/columns.ts';
import type { Window } from '../buckets.ts';
import { FLAGS, type Flag, type Step } from './steps.ts';

/** A double has 15 digits, of which a difference may lose the last. */
const DIGITS = 14;

/** What a meter has counted in a bucket; and what it showed at both ends of the part that its readings cover, and when. */
export interface Usage extends Record<'increase' | 'start' | 'end' | 'startTime' | 'endTime', number | null> {
  flags: Flag[];
}

export const NO_USAGE: Usage = { increase: null, flags: [], start: null, end: null, startTime: null, endTime: null };

/** The times of a meter's first and last number. */
type Life = Pick<Window, 'from' | 'to'>;

interface Bucket {
  use: number;
  /** The size of what the meter showed, by which `use` is exact. */
  level: number;
  /** Only where a new meter begins with it. */
  start?: number;
  end?: number;
  flags?: Set<Flag>;
}

export function rounded(value: number, level = Math.abs(value)): number {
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
      this.#buckets[place] ??= { use: 0, level: 0, start: undefined, end: undefined, flags: undefined };
      const bucket = this.#buckets[place] as Bucket;
      bucket.use += use * share;
      if (flag === 'meterChange' && from === this.#startOf(place)) bucket.start = after;
      if (isCount) bucket.level = Math.max(bucket.level, Math.abs(after), Math.abs(use));
      if (isCount) bucket.end = shownAt(this.#endOf(place));
      for (const own of [flag, long && share < 1 ? ('estimated' as const) : undefined])
        if (own) bucket.flags = (bucket.flags ?? new Set()).add(own);
    }
  }

  usage(life: Life): Usage[] {
    let end = this.#opening ?? this.first;
    return this.#window.starts.map((_, place) => {
      const { use = 0, level = 0, flags: found, start = end, end: last = start } = this.#buckets[place] ?? {};
      const [from, to] = [this.#startOf(place), this.#endOf(place)];
      end = last;
      if (to <= life.from || from > life.to) return NO_USAGE;
      const [increase, flags] = [rounded(use, level), found ? FLAGS.filter((flag) => found.has(flag)) : []];
      return { increase, flags, start, end, startTime: Math.max(from, life.from), endTime: Math.min(to, life.to) };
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
