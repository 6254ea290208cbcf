// Takes the numbers of a meter, and finds its steps.
import type { Rollup } from '../../storage/rollup.ts';
import type { Window } from '../buckets.ts';
import { isOfNewMeter, type MeterChange } from './changes.ts';
import type { Run } from './rate.ts';
import { extend, release, stepsOf } from './steps.ts';
import { type Usage, UseByBucket } from './use-by-bucket.ts';

/** So many runs are held in memory, beside those that later steps depend on; or four times those. */
const RUNS_AT_ONCE = 2000;

/** Takes the numbers of one series in the order of their times, from before a window to after it. */
export class Meter {
  readonly #window: Window;
  readonly #runsAtOnce: number;
  readonly #use: UseByBucket;
  /** Those that it has not passed yet, the next one last. */
  readonly #changes: MeterChange[];
  readonly #runs: Run[] = [];
  #moreBefore: boolean;
  #full: number;
  /** The times of its first and last number. */
  readonly #life = { from: Infinity, to: -Infinity };
  /** The steps that begin from `#sureFrom` until `#sureUntil` have been shared out. Those before reach up to `#unsureUntil`. */
  #sureFrom: number | undefined;
  #sureUntil = -Infinity;
  #unsureUntil = -Infinity;
  /** Its last number, if that was a rollup's. */
  #skipped: number | undefined;

  constructor(window: Window, moreBefore: boolean, changes: MeterChange[] = [], runsAtOnce = RUNS_AT_ONCE) {
    [this.#window, this.#moreBefore, this.#changes] = [window, moreBefore, changes.toReversed()];
    [this.#runsAtOnce, this.#full] = [runsAtOnce, runsAtOnce];
    this.#use = new UseByBucket(window);
  }

  see(time: number, value: number): void {
    if (this.#changes.length > 0) this.#passChanges(time, value);
    if (this.#skipped !== undefined) this.#rise(this.#skipped, time, value);
    this.#skipped = undefined;
    extend(this.#runs, time, value);
    if (time < this.#life.from) this.#begin(time, value);
    this.#life.to = time;
    if (this.#runs.length >= this.#full) this.#evaluate(true);
  }

  /** Takes a quarter that is smooth, as are the steps to and from it, and on which no other step depends. */
  skip({ firstTime, first, lastTime, last }: Rollup): void {
    const before = this.#skipped ?? this.#runs.at(-1)?.value ?? first;
    this.#passChanges(firstTime, first);
    if (this.#skipped === undefined) this.#closeRuns();
    if (firstTime < this.#life.from) this.#begin(firstTime, first);
    this.#rise(before, firstTime, first);
    this.#rise(first, lastTime, last);
    this.#skipped = last;
  }

  /** Tells whether it has seen enough on both sides of the window to be sure. */
  end(moreAfter: boolean): boolean {
    const { from, to } = this.#evaluate(moreAfter);
    release(this.#runs);
    return Math.max(from, this.#unsureUntil) <= this.#window.from && to >= this.#window.to;
  }

  /** For each bucket. */
  get usage(): Usage[] {
    return this.#use.usage(this.#life);
  }

  #begin(time: number, value: number): void {
    this.#life.from = time;
    this.#use.first = value;
  }

  /** The old meter ends with its final reading, and the new one begins with its own. Only a change between two readings counts. */
  #passChanges(at: number, value: number): void {
    for (let change = this.#changes.at(-1); change && isOfNewMeter(change, at, value); change = this.#changes.at(-1)) {
      this.#changes.pop();
      if (this.#runs.length === 0) continue;
      const { time, oldFinal, newStart } = change;
      extend(this.#runs, time, oldFinal, Math.abs(oldFinal - newStart));
      this.#closeRuns();
      this.#use.add({ from: time, to: time, use: 0, before: oldFinal, after: newStart, flag: 'meterChange' });
      extend(this.#runs, time, newStart, Math.abs(oldFinal - newStart));
    }
  }

  /** No later step depends on those so far. */
  #closeRuns(): void {
    this.#sureFrom = this.#evaluate(false).from;
    release(this.#runs);
    [this.#moreBefore, this.#sureUntil] = [false, -Infinity];
  }

  #evaluate(after: boolean): { from: number; to: number } {
    const done = Math.max(this.#sureUntil, this.#sureFrom ?? -Infinity);
    const { steps, from, to, spent } = stepsOf(
      this.#runs,
      { before: this.#moreBefore, after },
      { known: done, edgeAfter: (time) => this.#use.edgeAfter(time) },
    );
    const now = { from: this.#sureFrom ?? from, to };
    const start = Math.max(done, now.from);
    for (const step of steps) {
      if (step.from < now.from) this.#unsureUntil = Math.max(this.#unsureUntil, step.to);
      else if (step.from >= start && step.from < to) this.#use.add(step);
    }
    release(this.#runs, spent);
    this.#moreBefore ||= spent > 0;
    this.#full = this.#runs.length + Math.max(this.#runsAtOnce, 4 * this.#runs.length);
    if (start < to) [this.#sureFrom, this.#sureUntil] = [now.from, to];
    return now;
  }

  /** From its last number, with nothing to find out about the way there. */
  #rise(before: number, to: number, after: number): void {
    if (after > before) this.#use.add({ from: this.#life.to, to, use: after - before, before, after });
    this.#life.to = to;
  }
}
