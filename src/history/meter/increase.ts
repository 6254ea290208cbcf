// A meter's steps, shared out among buckets.
import { placeOf } from '../../storage/columns.ts';
import type { Rollup } from '../../storage/rollup.ts';
import type { Window } from '../buckets.ts';
import type { Run } from './rate.ts';
import { extend, FLAGS, type Flag, type Step, stepsOf } from './steps.ts';

/** So many runs are held in memory, beside those that later steps depend on. */
const RUNS_AT_ONCE = 200_000;
/** A double has 15 digits, of which a difference may lose the last. */
const DIGITS = 14;

export interface Increase {
  increase: number | null;
  flags: Flag[];
}

interface Bucket {
  use: number;
  level: number;
  flags: Set<Flag>;
}

/** Takes the numbers of one series in the order of their times, from before a window to after it. */
export class Meter {
  readonly #window: Window;
  readonly #runsAtOnce: number;
  readonly #buckets: (Bucket | undefined)[];
  readonly #runs: Run[] = [];
  #moreBefore: boolean;
  #full: number;
  /** The times of its first and last number. */
  readonly #life = { from: Infinity, to: -Infinity };
  /** The steps that begin from `#sureFrom` until `#sureUntil` have been shared out. */
  #sureFrom: number | undefined;
  #sureUntil = -Infinity;
  /** Its last number, if that was a rollup's. */
  #skipped: number | undefined;

  constructor(window: Window, moreBefore: boolean, runsAtOnce = RUNS_AT_ONCE) {
    [this.#window, this.#moreBefore] = [window, moreBefore];
    [this.#runsAtOnce, this.#full] = [runsAtOnce, runsAtOnce];
    this.#buckets = new Array(window.starts.length);
  }

  see(time: number, value: number): void {
    if (this.#skipped !== undefined) this.#rise(this.#skipped, time, value);
    this.#skipped = undefined;
    extend(this.#runs, time, value);
    this.#life.from = Math.min(this.#life.from, time);
    this.#life.to = time;
    if (this.#runs.length >= this.#full) this.#evaluate(true);
  }

  /** Takes a quarter that is smooth, as are the steps to and from it, and on which no other step depends. */
  skip({ firstTime, first, lastTime, last }: Rollup): void {
    const before = this.#skipped ?? this.#runs.at(-1)?.value ?? first;
    if (this.#skipped === undefined) this.#sureFrom = this.#evaluate(false).from;
    [this.#runs.length, this.#moreBefore, this.#sureUntil] = [0, false, -Infinity];
    this.#rise(before, firstTime, first);
    this.#rise(first, lastTime, last);
    this.#life.from = Math.min(this.#life.from, firstTime);
    this.#skipped = last;
  }

  /** Tells whether it has seen enough on both sides of the window to be sure. */
  end(moreAfter: boolean): boolean {
    const { from, to } = this.#evaluate(moreAfter);
    return from <= this.#window.from && to >= this.#window.to;
  }

  of(place: number): Increase {
    if (this.#endOf(place) <= this.#life.from || this.#startOf(place) > this.#life.to)
      return { increase: null, flags: [] };
    const { use = 0, level = 0, flags } = this.#buckets[place] ?? {};
    const decimals = Math.min(Math.max(DIGITS - Math.ceil(Math.log10(level)), 0), 100);
    return { increase: Number(use.toFixed(decimals)) + 0, flags: FLAGS.filter((flag) => flags?.has(flag)) };
  }

  #evaluate(after: boolean): { from: number; to: number } {
    const { steps, from, to, spent } = stepsOf(this.#runs, { before: this.#moreBefore, after });
    const now = { from: this.#sureFrom ?? from, to };
    const done = Math.max(this.#sureUntil, now.from);
    for (const step of steps) if (step.from >= done && step.from < to) this.#shareOut(step);
    this.#runs.splice(0, spent);
    this.#moreBefore ||= spent > 0;
    this.#full = this.#runs.length + this.#runsAtOnce;
    if (done < to) [this.#sureFrom, this.#sureUntil] = [now.from, to];
    return now;
  }

  /** From its last number, with nothing to find out about the way there. */
  #rise(before: number, to: number, value: number): void {
    const [from, use] = [this.#life.to, value - before];
    if (use > 0) this.#shareOut({ from, to, use, level: Math.max(Math.abs(value), use), flag: undefined, long: false });
    this.#life.to = to;
  }

  #startOf(place: number): number {
    return Math.max(this.#window.from, this.#window.starts[place] as number);
  }

  #endOf(place: number): number {
    const { starts, to } = this.#window;
    return place + 1 < starts.length ? (starts[place + 1] as number) : to;
  }

  #shareOut({ from, to: end, use, flag, long, level }: Step): void {
    const { starts } = this.#window;
    // A step between two readings of one millisecond lies in that.
    const to = Math.max(end, from + 1);
    let place = Math.max(0, placeOf(starts, from + 1) - 1);
    for (; place < starts.length && (starts[place] as number) < to; place++) {
      const share = (Math.min(to, this.#endOf(place)) - Math.max(from, this.#startOf(place))) / (to - from);
      if (share <= 0) continue;
      this.#buckets[place] ??= { use: 0, level: 0, flags: new Set() };
      const bucket = this.#buckets[place] as Bucket;
      bucket.use += use * share;
      bucket.level = Math.max(bucket.level, level);
      if (flag) bucket.flags.add(flag);
      if (long && share < 1) bucket.flags.add('estimated');
    }
  }
}
