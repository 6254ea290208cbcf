import type { Transaction } from '../../platform/database.ts';
import type { Change } from '../changes.ts';
import { type Columns, noColumns, placeOf, push } from '../columns.ts';
import { beforeLast } from '../read/numbers.ts';
import { scanReadings } from '../read/scan.ts';
import { AHEAD_ORD, END_OF_TIME, type SeriesKey, type Value } from '../reading.ts';
import { noteNumbers } from '../series.ts';
import { readTotals } from '../totals.ts';
import type { Heads } from '../write/heads.ts';
import { lastRemoved } from './undo-blocks.ts';

/** Those of ordered readings that decide about a latest value. */
function decisive({ times, ords }: Columns, present: number, isHeard: boolean): number[] {
  const next = placeOf(times, present + 1);
  // What was imported ahead does not push aside what the device says itself.
  const last = ords.findLastIndex((ord, place) => place < next && (ord !== AHEAD_ORD || !isHeard));
  return [last, next, next < times.length ? times.length - 1 : -1].filter((place) => place in times);
}

/** Reads the latest values of these series anew, where the changes may bear on them. `tx` holds the lock of the heads. */
export async function renewLatest(
  tx: Transaction,
  heads: Heads,
  changed: (SeriesKey & Change)[],
  present: number,
): Promise<void> {
  const totals = await readTotals(tx, changed);
  const all = changed.flatMap((one, place) => {
    const [old, hasNumbers] = [heads.get(one).latest.get(one.series), Boolean(totals[place]?.numbers)];
    const stands = old && !old.dueAt && one.last < old.time && typeof old.value === 'number';
    return stands ? [] : { ...one, hasNumbers, isHeard: Boolean(old?.seenAt), from: present + 1, found: noColumns() };
  });
  if (all.length === 0) return;
  const [starts, ends] = [await beforeLast(tx, 'reading', all), await lastRemoved(tx, all)];
  const spans = all.map((one, place) => ({ ...one, from: starts[place] as number, to: END_OF_TIME }));
  for await (const [span, columns] of scanReadings(tx, spans)) {
    const { found, isHeard } = spans[span] as (typeof spans)[number];
    for (const place of decisive(columns, present, isHeard))
      push(found, columns.times[place] as number, columns.ords[place] as number, columns.values[place] as Value);
    ends[span] = Math.max(ends[span] as number, columns.times.at(-1) as number);
  }
  const flipped = all.filter(({ found, hasNumbers, ...key }, place) => {
    const { latest } = heads.get(key);
    const hadNumbers = latest.clear(key.series, ends[place] as number, hasNumbers);
    for (const [n, time] of found.times.entries())
      latest.include(key.series, time, found.ords[n] as number, found.values[n] as Value, 0, present);
    return hadNumbers !== hasNumbers;
  });
  for (const hasNumbers of [true, false]) {
    const ids = flipped.flatMap((one) => (one.hasNumbers === hasNumbers ? one.series : []));
    await noteNumbers(tx, ids, hasNumbers);
  }
}
