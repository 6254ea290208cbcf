// Gives a reader the numbers of a series in order, with a rollup in place of each quarter of an hour that it can skip.
import type { Transaction } from '../platform/database.ts';
import { QUARTER_MS, quarterOf } from '../storage/calendar.ts';
import type { Columns } from '../storage/columns.ts';
import { scanReadings } from '../storage/read/scan.ts';
import type { Readable } from '../storage/read/spans.ts';
import type { Rollup } from '../storage/rollup.ts';

export interface Reader {
  see(time: number, value: number): void;
  skip(rollup: Rollup): void;
}

/** Rollups, and the stretches between them that are read. */
export type Plan = (Rollup | { from: number; to: number })[];

/** For [from, to). `rollups` are all that there are from the first of them to the last. */
export function planOf(rollups: Rollup[], skipped: boolean[], from: number, to: number): Plan {
  const plan: Plan = [];
  let start = from;
  for (const [place, rollup] of rollups.entries()) {
    if (!skipped[place]) continue;
    const quarter = quarterOf(rollup.firstTime);
    if (start < quarter && !skipped[place - 1]) plan.push({ from: start, to: quarter });
    plan.push(rollup);
    start = quarter + QUARTER_MS;
  }
  if (start < to) plan.push({ from: start, to });
  return plan;
}

function show(reader: Reader, { times, values }: Columns): void {
  for (let n = 0; n < times.length; n++) {
    const value = values[n];
    if (typeof value === 'number') reader.see(times[n] as number, value);
  }
}

export async function feed(tx: Transaction, feeds: { series: Readable; reader: Reader; plan: Plan }[]): Promise<void> {
  const all = feeds.map((one) => ({ ...one, next: 0 }));
  const skipUntil = (one: (typeof all)[number], end: number): void => {
    for (; one.next < end; one.next++) {
      const item = one.plan[one.next] as Plan[number];
      if ('count' in item) one.reader.skip(item);
    }
  };
  const spans = all.flatMap((owner) =>
    owner.plan.flatMap((item, place) => ('count' in item ? [] : { ...owner.series, ...item, owner, place })),
  );
  for await (const [span, columns] of scanReadings(tx, spans)) {
    const { owner, place } = spans[span] as (typeof spans)[number];
    skipUntil(owner, place);
    show(owner.reader, columns);
  }
  for (const one of all) skipUntil(one, one.plan.length);
}
