import type { Value } from './reading.ts';

type Key = Record<'time' | 'ord' | 'series', number>;

/** The first readings of some series in [from, to), in the given order. */
export interface Search {
  ids: number[];
  order: 'asc' | 'desc';
  from: number;
  to: number;
  /** Nothing before this is wanted. */
  start?: Key;
  wanted: number;
}

export interface Candidate extends Key {
  value: Value;
  /** Orders twins: by their block, and then by their place in it. Rows come last. */
  rank: number;
  place: number;
}

export const compareKeys = (a: Key, b: Key): number => a.time - b.time || a.ord - b.ord || a.series - b.series;

export function comparing(order: Search['order']): (a: Candidate, b: Candidate) => number {
  const sign = order === 'asc' ? 1 : -1;
  return (a, b) => sign * (compareKeys(a, b) || a.rank - b.rank || a.place - b.place);
}
