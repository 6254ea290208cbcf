// A calculation gives a reading at each time at which one of its inputs has one.
import { HOUR_MS } from '../base/duration.ts';
import { valueProblem } from '../contract/values.ts';
import { tidy, type Value } from '../protocols/expressions/operators.ts';
import { type Columns, noColumns, placeOf, push } from '../storage/columns.ts';
import { CALCULATED_ORD } from '../storage/reading.ts';
import type { Formula } from './formula.ts';

/** The inputs as time passes. Each holds its last value, until that is too old. */
class Inputs {
  readonly values: Value[];
  readonly #all: Columns[];
  readonly #maxAges: number[];
  readonly #next: number[];
  /** The last time at which each value holds. */
  readonly #ends: number[];

  /** It begins with the last reading of each before `from`. */
  constructor(all: Columns[], maxAges: number[], from: number) {
    [this.#all, this.#maxAges] = [all, maxAges];
    this.#next = all.map(({ times }) => Math.max(0, placeOf(times, from) - 1));
    this.#ends = all.map(() => Infinity);
    this.values = all.map(() => undefined);
  }

  get nextTime(): number {
    let time = Infinity;
    for (let n = 0; n < this.#all.length; n++) {
      const [{ times }, next] = [this.#all[n] as Columns, this.#next[n] as number];
      if (next < times.length) time = Math.min(time, times[next] as number);
    }
    return time;
  }

  get nextEnd(): number {
    return Math.min(...this.#ends);
  }

  moveTo(time: number): void {
    for (let n = 0; n < this.#all.length; n++) {
      const { times, values } = this.#all[n] as Columns;
      let next = this.#next[n] as number;
      for (; next < times.length && (times[next] as number) <= time; next++) {
        this.values[n] = values[next];
        this.#ends[n] = (times[next] as number) + (this.#maxAges[n] as number);
      }
      this.#next[n] = next;
      if ((this.#ends[n] as number) >= time) continue;
      this.values[n] = undefined;
      this.#ends[n] = Infinity;
    }
  }
}

/** The integral between two times, from one reading of the inputs to the next. */
function areaOf({ evaluate }: Formula, inputs: Inputs, from: number, to: number): number {
  let area = 0;
  for (let start = from; ; ) {
    const end = Math.min(inputs.nextEnd, to);
    const value = Number(evaluate(inputs.values));
    if (Number.isFinite(value)) area += (value * (end - start)) / HOUR_MS;
    if (end === to) return area;
    start = end;
    inputs.moveTo(end + 0.5);
  }
}

/** The results in [from, to). Each input must be in order. `total` is an integral's last result before. */
export function compute(formula: Formula, all: Columns[], from: number, to: number, total = 0): Columns {
  const [inputs, results] = [new Inputs(all, formula.maxAges, from), noColumns()];
  for (let before: number | undefined, time = inputs.nextTime; time < to; before = time, time = inputs.nextTime) {
    const area = formula.isIntegral && before !== undefined && time >= from ? areaOf(formula, inputs, before, time) : 0;
    inputs.moveTo(time);
    if (time < from) continue;
    let value = formula.evaluate(inputs.values);
    if (formula.isIntegral) {
      const sum = tidy(total + area, Math.max(Math.abs(total), Math.abs(area)));
      value = area !== 0 || Number.isFinite(Number(value)) ? sum : undefined;
      if (!valueProblem(value)) total = sum;
    }
    if (value !== undefined && !valueProblem(value)) push(results, time, CALCULATED_ORD, value);
  }
  return results;
}
