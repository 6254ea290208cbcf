import type { Range } from '../contract/messages.ts';
import { mergeRanges, withoutRange } from '../contract/ranges.ts';
import { END_OF_TIME } from '../storage/reading.ts';

/** The times that a calculation has yet to compute. Results in `live` follow from what devices have sent, and rules hear of them. */
export type Backlog = Record<'all' | 'live', Range[]>;

const MOST_RANGES = 64;

export const NO_BACKLOG: Backlog = { all: [], live: [] };
export const EVERYTHING: Backlog = { all: [[0, END_OF_TIME]], live: [] };

/** Computing what lies between two ranges too changes nothing. */
function condensed(ranges: Range[]): Range[] {
  const merged = mergeRanges(ranges);
  if (merged.length <= MOST_RANGES) return merged;
  return condensed(merged.flatMap(([first, last], n): Range[] => (n % 2 ? [] : [[first, merged[n + 1]?.[1] ?? last]])));
}

export const withMore = (backlog: Backlog, more: Backlog): Backlog => ({
  all: condensed(backlog.all.concat(more.all)),
  live: condensed(backlog.live.concat(more.live)),
});

export const withoutDone = ({ all, live }: Backlog, done: Range): Backlog => ({
  all: withoutRange(all, done),
  live: withoutRange(live, done),
});
