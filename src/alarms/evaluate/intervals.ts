import type { Outlook } from './thresholds.ts';

/** New readings, errors or losses from one time to another, both included, that a rule has yet to evaluate. */
export interface Interval extends Outlook {
  from: number;
  to: number;
  count: number;
  /** By how much its device's clock seems to be slow. */
  lagMs?: number;
}

const MOST_KEPT = 64;

export const joined = (a: Interval, b: Interval): Interval => ({
  from: Math.min(a.from, b.from),
  to: Math.max(a.to, b.to),
  count: a.count + b.count,
  mayBeBeyond: a.mayBeBeyond || b.mayBeBeyond,
});

export const inTimeOrder = (intervals: Interval[]): Interval[] => intervals.toSorted((a, b) => a.from - b.from);

function joinNeighbours(intervals: Interval[], belong: (last: Interval, next: Interval) => boolean): Interval[] {
  const found: Interval[] = [];
  for (const interval of inTimeOrder(intervals)) {
    const last = found.at(-1);
    if (last && belong(last, interval)) found[found.length - 1] = joined(last, interval);
    else found.push(interval);
  }
  return found;
}

/** For errors and losses: joins those that follow each other within `gapMs`. */
export const bursts = (intervals: Interval[], gapMs: number): Interval[] =>
  joinNeighbours(intervals, (last, next) => next.from - last.to <= gapMs);

/** For readings that have to wait: joins neighbours into some dozen intervals of about the same size. */
export function condensed(intervals: Interval[]): Interval[] {
  if (intervals.length <= MOST_KEPT) return intervals;
  const size = (4 * intervals.reduce((total, { count }) => total + count, 0)) / MOST_KEPT;
  return joinNeighbours(intervals, (last, next) => last.count + next.count <= size);
}

/** What lies before a time, and what does not. */
export function cutAt(intervals: Interval[], time: number): [Interval[], Interval[]] {
  return [
    intervals
      .filter(({ from }) => from < time)
      .map((interval) => ({ ...interval, to: Math.min(interval.to, time - 1) })),
    intervals.filter(({ to }) => to >= time).map((interval) => ({ ...interval, from: Math.max(interval.from, time) })),
  ];
}
