import { QUARTER_MS, quarterOf } from './calendar.ts';
import type { Columns } from './columns.ts';

/** How some numbers go from the first to the last, so that a mean over time or a meter's count need not read them. */
export interface Trend {
  /** Where each holds until the next. NaN if that is not known. */
  mean: number;
  /** How often they rise, if they are smooth: they never fall, and no rise stands out. Else `ROUGH` or `FALLS`. */
  rises: number;
  /** The greatest rise that they keep up for three steps near their beginning. */
  pace: number;
  /** The milliseconds of their first rise or of their last, whichever are fewer. */
  interval: number;
}

/** The figures of some numbers of one series, as a rule those of a quarter of an hour. */
export interface Rollup extends Trend, Record<(typeof FIGURES)[number], number> {}

/** In the order in which they are stored. */
export const FIGURES = [
  ...['count', 'min', 'max', 'sum'],
  ...['firstTime', 'firstOrd', 'first', 'lastTime', 'lastOrd', 'last'],
] as const;

export const [ROUGH, FALLS] = [-1, -2];
export const UNKNOWN_TREND: Trend = { mean: Number.NaN, rises: FALLS, pace: 0, interval: 0 };

/** A rise stands out if it is over so many times all that is kept up within so many rises of it. */
const SMOOTH = { times: 3, near: 20 };

function keptUp(rises: number[], middle: number): number {
  if (middle < 1 || middle > rises.length - 2) return 0;
  return Math.min(rises[middle - 1] as number, rises[middle] as number, rises[middle + 1] as number);
}

function standsOut(rises: number[], place: number): boolean {
  const least = (rises[place] as number) / SMOOTH.times;
  for (let far = 1; far <= SMOOTH.near; far++)
    if (keptUp(rises, place - far) > least || keptUp(rises, place + far) > least) return false;
  return true;
}

/** Of the numbers from `start`, which is one, until `time`. Gives where they end. */
function summarize({ times, ords, values }: Columns, start: number, time: number, into: Rollup): number {
  const { first, firstTime } = into;
  const rises: number[] = [];
  let { sum, min, max } = into;
  let [count, area, last, falls, firstInterval, lastInterval, end] = [0, 0, start, false, 0, 0, start];
  for (; end < times.length && (times[end] as number) < time; end++) {
    const value = values[end];
    if (typeof value !== 'number') continue;
    const before = values[last] as number;
    const ms = (times[end] as number) - (times[last] as number);
    count++;
    sum += value;
    // Counted from the first, a constant stays as it is.
    area += (before - first) * ms;
    if (value < min) min = value;
    if (value > max) max = value;
    if (value < before) falls = true;
    else if (value > before && !falls) {
      if (rises.push(value - before) === 1) firstInterval = ms;
      lastInterval = ms;
    }
    last = end;
  }
  into.count = count;
  into.sum = sum;
  into.min = min;
  into.max = max;
  into.lastTime = times[last] as number;
  into.lastOrd = ords[last] as number;
  into.last = values[last] as number;
  into.mean = first + area / (into.lastTime - firstTime || 1);
  if (falls) return end;
  into.rises = rises.some((_, place) => standsOut(rises, place)) ? ROUGH : rises.length;
  for (let place = Math.min(SMOOTH.near, rises.length); place > 0; place--)
    into.pace = Math.max(into.pace, keptUp(rises, place));
  into.interval = Math.min(firstInterval, lastInterval);
  return end;
}

/** `figure` gives each of `FIGURES` by its place. */
export function rollupOf(figure: (place: number) => number, { mean, rises, pace, interval }: Trend): Rollup {
  const [count, min, max, sum] = [figure(0), figure(1), figure(2), figure(3)];
  const [firstTime, firstOrd, first] = [figure(4), figure(5), figure(6)];
  const [lastTime, lastOrd, last] = [figure(7), figure(8), figure(9)];
  return { count, min, max, sum, firstTime, firstOrd, first, lastTime, lastOrd, last, mean, rises, pace, interval };
}

/** The step from one rollup to a later one, counted as `rises` is. */
export function stepBetween(earlier: Rollup, later: Rollup): number {
  const rise = later.first - earlier.last;
  if (rise <= 0) return rise < 0 ? FALLS : 0;
  const isUsual = later.firstTime - earlier.lastTime <= SMOOTH.times * Math.min(earlier.interval, later.interval);
  return isUsual && rise < SMOOTH.times * later.pace ? 1 : ROUGH;
}

function joinTrends(a: Rollup, b: Rollup): Trend {
  if (a.lastTime >= b.firstTime) return UNKNOWN_TREND;
  const between = (a.last - a.mean) * (b.firstTime - a.lastTime);
  const counts = [a.rises, stepBetween(a, b), b.rises];
  return {
    mean: a.mean + (between + (b.mean - a.mean) * (b.lastTime - b.firstTime)) / (b.lastTime - a.firstTime),
    rises: Math.min(...counts) < 0 ? Math.min(...counts) : counts.reduce((total, count) => total + count),
    pace: a.pace,
    interval: Math.min(a.interval, b.interval),
  };
}

/** The rollups of one series. It takes readings, and rollups of them, in the order of their arrival. */
export class Rollups {
  /** By their ends. */
  readonly #all = new Map<number, Rollup>();
  readonly #endOf: (time: number) => number;

  /** Each covers a quarter of an hour, or else the stretch that `endOf` ends. */
  constructor(endOf = (time: number): number => quarterOf(time) + QUARTER_MS) {
    this.#endOf = endOf;
  }

  /** By time. */
  get all(): Rollup[] {
    return [...this.#all.values()].sort((a, b) => a.firstTime - b.firstTime);
  }

  /** The columns must be in order. */
  addReadings(columns: Columns): this {
    const { times, ords, values } = columns;
    for (let start = 0; start < times.length; ) {
      const [time, value] = [times[start] as number, values[start]];
      if (typeof value !== 'number') {
        start++;
        continue;
      }
      const end = this.#endOf(time);
      // The sum goes on, so that it rounds alike wherever the readings are cut.
      const figures = [0, value, value, this.#all.get(end)?.sum ?? 0, time, ords[start], value, time, 0, value];
      const rollup = rollupOf((place) => figures[place] as number, UNKNOWN_TREND);
      start = summarize(columns, start, end, rollup);
      this.add(rollup).sum = rollup.sum;
    }
    return this;
  }

  /** Takes `more` for its own, and gives the rollup that it has become a part of. */
  add(more: Rollup): Rollup {
    const end = this.#endOf(more.firstTime);
    const known = this.#all.get(end);
    if (!known) this.#all.set(end, more);
    else addTo(Object.assign(known, joinTrends(known, more)), more);
    return known ?? more;
  }
}

/** Adds all but the trend. Of ties, those of `more` count as the later. */
export function addTo(known: Rollup, more: Rollup): void {
  known.count += more.count;
  known.sum += more.sum;
  known.min = Math.min(known.min, more.min);
  known.max = Math.max(known.max, more.max);
  if ((more.firstTime - known.firstTime || more.firstOrd - known.firstOrd) < 0)
    [known.firstTime, known.firstOrd, known.first] = [more.firstTime, more.firstOrd, more.first];
  if ((more.lastTime - known.lastTime || more.lastOrd - known.lastOrd) >= 0)
    [known.lastTime, known.lastOrd, known.last] = [more.lastTime, more.lastOrd, more.last];
}
