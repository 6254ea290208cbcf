import type { Columns } from './columns.ts';
import type { Value } from './reading.ts';

/** Every time zone in use is a whole number of these off UTC, so calendar buckets can be made of them. */
export const ROLLUP_MS = 15 * 60_000;

export const quarterOf = (time: number): number => Math.floor(time / ROLLUP_MS) * ROLLUP_MS;

/** The figures of some readings of one series. */
export class Summary {
  readonly series: number;
  count = 0;
  numbers = 0;
  min = Number.POSITIVE_INFINITY;
  max = Number.NEGATIVE_INFINITY;
  sum = 0;
  firstTime = Number.POSITIVE_INFINITY;
  firstOrd = 0;
  first: Value = 0;
  lastTime = Number.NEGATIVE_INFINITY;
  lastOrd = 0;
  last: Value = 0;

  constructor(series: number) {
    this.series = series;
  }

  include(time: number, ord: number, value: Value): void {
    this.count++;
    if (time < this.firstTime || (time === this.firstTime && ord < this.firstOrd)) {
      this.firstTime = time;
      this.firstOrd = ord;
      this.first = value;
    }
    if (time > this.lastTime || (time === this.lastTime && ord >= this.lastOrd)) {
      this.lastTime = time;
      this.lastOrd = ord;
      this.last = value;
    }
    if (typeof value !== 'number') return;
    this.numbers++;
    this.sum += value;
    if (value < this.min) this.min = value;
    if (value > this.max) this.max = value;
  }
}

export function totalOf(series: number, { times, ords, values }: Columns): Summary {
  const total = new Summary(series);
  for (let place = 0; place < times.length; place++)
    total.include(times[place] as number, ords[place] as number, values[place] as Value);
  return total;
}

/** The numbers of ordered columns, by the quarter of an hour or by the stretches that `endOf` ends. */
export function rollUp(
  series: number,
  { times, ords, values }: Columns,
  endOf = (time: number): number => quarterOf(time) + ROLLUP_MS,
): Summary[] {
  const rollups: Summary[] = [];
  let end = Number.NEGATIVE_INFINITY;
  for (let place = 0; place < times.length; place++) {
    const time = times[place] as number;
    const value = values[place];
    if (typeof value !== 'number') continue;
    if (time >= end) {
      rollups.push(new Summary(series));
      end = endOf(time);
    }
    (rollups[rollups.length - 1] as Summary).include(time, ords[place] as number, value);
  }
  return rollups;
}
