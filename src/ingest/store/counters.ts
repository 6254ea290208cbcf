// Counters are stored as readings: each increase, under the minute in which it was counted.
import { MINUTE_MS } from '../../base/duration.ts';
import { COUNTER, type Series } from '../../storage/reading.ts';
import { named } from '../../storage/series.ts';
import type { Heads } from '../../storage/write/heads.ts';
import type { EventOf } from '../batch.ts';

/** A sign of life that counts nothing goes to a counter without a name. */
export function seriesOfCounters({ subject, counts, seen }: EventOf<'counters'>): Series[] {
  const names = Object.keys(counts);
  return (names.length === 0 && seen ? [''] : names).map((name) => named(subject, COUNTER + name));
}

export function addCounters(heads: Heads, { time, counts, seen, series: all = [] }: EventOf<'counters'>): void {
  for (const one of all)
    heads.add(one, time - (time % MINUTE_MS), 0, counts[one.metric.slice(COUNTER.length)] ?? 0, seen ? time : 0);
}
