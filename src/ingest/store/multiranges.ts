import type { Range } from '../../contract/messages.ts';

export const toMultirange = (ranges: Range[]): string =>
  `{${ranges.map(([first, last]) => `[${first},${last}]`).join()}}`;

/** Postgres prints each range with its upper end excluded. */
export const fromMultirange = (text: string): Range[] =>
  [...text.matchAll(/\[(\d+),(\d+)\)/g)].map(([, first, end]) => [Number(first), Number(end) - 1]);
