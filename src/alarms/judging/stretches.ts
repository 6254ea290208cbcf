import type { Outlook } from './levels.ts';

/** New readings, errors or losses from one time to another, both included, that a rule has yet to judge. */
export interface Stretch extends Outlook {
  from: number;
  to: number;
  count: number;
  /** By how much its device's clock seems to be slow. */
  lagMs?: number;
}

const MOST_KEPT = 64;

export const joined = (a: Stretch, b: Stretch): Stretch => ({
  from: Math.min(a.from, b.from),
  to: Math.max(a.to, b.to),
  count: a.count + b.count,
  mayBeBeyond: a.mayBeBeyond || b.mayBeBeyond,
});

export const inTimeOrder = (stretches: Stretch[]): Stretch[] => stretches.toSorted((a, b) => a.from - b.from);

function joinNeighbours(stretches: Stretch[], belong: (last: Stretch, next: Stretch) => boolean): Stretch[] {
  const found: Stretch[] = [];
  for (const stretch of inTimeOrder(stretches)) {
    const last = found.at(-1);
    if (last && belong(last, stretch)) found[found.length - 1] = joined(last, stretch);
    else found.push(stretch);
  }
  return found;
}

/** For errors and losses: joins those that follow each other within `gapMs`. */
export const bursts = (stretches: Stretch[], gapMs: number): Stretch[] =>
  joinNeighbours(stretches, (last, next) => next.from - last.to <= gapMs);

/** For readings that have to wait: joins neighbours into some dozen stretches of about the same size. */
export function condensed(stretches: Stretch[]): Stretch[] {
  if (stretches.length <= MOST_KEPT) return stretches;
  const size = (4 * stretches.reduce((total, { count }) => total + count, 0)) / MOST_KEPT;
  return joinNeighbours(stretches, (last, next) => last.count + next.count <= size);
}

/** What lies before a time, and what does not. */
export function cutAt(stretches: Stretch[], time: number): [Stretch[], Stretch[]] {
  return [
    stretches.filter(({ from }) => from < time).map((stretch) => ({ ...stretch, to: Math.min(stretch.to, time - 1) })),
    stretches.filter(({ to }) => to >= time).map((stretch) => ({ ...stretch, from: Math.max(stretch.from, time) })),
  ];
}
