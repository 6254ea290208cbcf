import { iso } from '../contract/instants.ts';

export interface TimeRange {
  from?: number;
  to?: number;
}

export function sqlBounds({ from, to }: TimeRange): [from: string, to: string] {
  return [from === undefined ? '-infinity' : iso(from), to === undefined ? 'infinity' : iso(to)];
}
