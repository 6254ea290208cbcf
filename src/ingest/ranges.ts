import type { Range } from '../contract/messages.ts';

/** The same numbers, in as few sorted ranges as possible. */
export function mergeRanges(ranges: Range[]): Range[] {
  const merged: Range[] = [];
  for (const [first, last] of ranges.toSorted((a, b) => a[0] - b[0])) {
    const previous = merged.at(-1);
    if (previous && first <= previous[1] + 1) previous[1] = Math.max(previous[1], last);
    else merged.push([first, last]);
  }
  return merged;
}

/** Splits `ranges` into the part inside `cut` and the part outside it. */
export function splitRanges(ranges: Range[], [from, to]: Range): { inside: Range[]; outside: Range[] } {
  const inside: Range[] = [];
  const outside: Range[] = [];
  for (const [first, last] of ranges) {
    if (first < from) outside.push([first, Math.min(last, from - 1)]);
    if (first <= to && last >= from) inside.push([Math.max(first, from), Math.min(last, to)]);
    if (last > to) outside.push([Math.max(first, to + 1), last]);
  }
  return { inside, outside };
}

export function toMultirange(ranges: Range[]): string {
  return `{${ranges.map(([first, last]) => `[${first},${last}]`).join()}}`;
}

/** Postgres prints each range with its upper end excluded. */
export function fromMultirange(text: string): Range[] {
  return [...text.matchAll(/\[(\d+),(\d+)\)/g)].map(([, first, end]) => [Number(first), Number(end) - 1]);
}
