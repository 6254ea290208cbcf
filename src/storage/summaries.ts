import type { Reading } from './reading.ts';

/** Every time zone in use is a whole number of these off UTC, so calendar buckets can be made of them. */
export const ROLLUP_MS = 15 * 60_000;

/** The figures of some readings of one series. */
export class Summary {
  readonly time: number;
  count = 0;
  numbers = 0;
  min = Number.POSITIVE_INFINITY;
  max = Number.NEGATIVE_INFINITY;
  sum = 0;
  seenAt = -1;
  first: Reading;
  last: Reading;

  constructor(time: number, any: Reading) {
    this.time = time;
    this.first = any;
    this.last = any;
  }

  include(reading: Reading): void {
    const { time, ord, value, seenAt } = reading;
    this.count++;
    if (time < this.first.time || (time === this.first.time && ord < this.first.ord)) this.first = reading;
    if (time > this.last.time || (time === this.last.time && ord >= this.last.ord)) this.last = reading;
    if (seenAt !== undefined && seenAt > this.seenAt) this.seenAt = seenAt;
    if (typeof value !== 'number') return;
    this.numbers++;
    this.sum += value;
    if (value < this.min) this.min = value;
    if (value > this.max) this.max = value;
  }
}

function rollUp(readings: Reading[]): Summary[] {
  const rollups = new Map<number, Summary>();
  let rollup: Summary | undefined;
  for (const reading of readings) {
    if (typeof reading.value !== 'number') continue;
    if (!rollup || reading.time < rollup.time || reading.time >= rollup.time + ROLLUP_MS) {
      const slot = Math.floor(reading.time / ROLLUP_MS);
      rollup = rollups.get(slot) ?? new Summary(slot * ROLLUP_MS, reading);
      rollups.set(slot, rollup);
    }
    rollup.include(reading);
  }
  return [...rollups.values()].sort((a, b) => a.time - b.time);
}

/** All three sorted by series: writers then lock rows in the same order, and a series' readings lie together on disk. */
export function summarize(readings: Reading[]): { bySeries: Reading[]; totals: Summary[]; rollups: Summary[] } {
  const groups = new Map<number, Reading[]>();
  for (const reading of readings) {
    const group = groups.get(reading.series);
    if (group) group.push(reading);
    else groups.set(reading.series, [reading]);
  }
  const [bySeries, totals, rollups] = [[], [], []] as [Reading[], Summary[], Summary[]];
  for (const series of Int32Array.from(groups.keys()).sort()) {
    const group = groups.get(series) as [Reading];
    const total = new Summary(0, group[0]);
    for (const reading of group) {
      total.include(reading);
      bySeries.push(reading);
    }
    totals.push(total);
    // As a rule they are all numbers of one quarter of an hour, and then the total is the rollup too.
    const time = total.first.time - (total.first.time % ROLLUP_MS);
    if (total.numbers === total.count && total.last.time < time + ROLLUP_MS)
      rollups.push(Object.assign(total, { time }));
    else for (const rollup of rollUp(group)) rollups.push(rollup);
  }
  return { bySeries, totals, rollups };
}
