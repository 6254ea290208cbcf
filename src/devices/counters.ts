import { z } from 'zod';
import { groupBy } from '../base/group-by.ts';
import type { Transaction } from '../platform/database.ts';
import { COUNTER, type Series } from '../storage/reading.ts';
import { seriesOf } from '../storage/series.ts';
import { readTotals } from '../storage/totals.ts';

const COMMON = [
  'framesOk',
  'framesRejected',
  'framesUnmatched',
  'noiseBytes',
  'bytesIn',
  'bytesOut',
  'retries',
  'timeouts',
  'pollsSkipped',
  'reopenings',
  'heldBack',
] as const;
const REJECTED = 'rejected.';

export const countersSchema = z
  .looseObject({
    ...(Object.fromEntries(COMMON.map((name) => [name, z.int()])) as Record<(typeof COMMON)[number], z.ZodInt>),
    rejected: z.record(z.string(), z.int()).describe('framesRejected by reason'),
    errorRate: z.number().describe('The share of frames that were rejected, from 0 to 1'),
  })
  .describe('A driver may add counters of its own, such as stx and etx');
export type CountersView = z.output<typeof countersSchema>;

export function countersView(counts: Record<string, number> = {}): CountersView {
  const entries = Object.entries(counts);
  const { framesOk = 0, framesRejected = 0 } = counts;
  return {
    ...(Object.fromEntries(COMMON.map((name) => [name, 0])) as Record<(typeof COMMON)[number], number>),
    ...Object.fromEntries(entries.filter(([name]) => !name.startsWith(REJECTED))),
    rejected: Object.fromEntries(
      entries
        .filter(([name]) => name.startsWith(REJECTED))
        .map(([name, count]) => [name.slice(REJECTED.length), count]),
    ),
    errorRate: framesRejected && framesRejected / (framesOk + framesRejected),
  };
}

/** The all-time counts of some devices or links, by their names. `tx` must be a snapshot. */
export async function readCounts(tx: Transaction, subjects: string[]): Promise<Map<string, Record<string, number>>> {
  const all = await counterSeries(tx, subjects);
  const totals = await readTotals(tx, all);
  const counts = all.map(({ device, metric }, n) => ({ device, entry: [counterName(metric), totals[n]?.sum] }));
  const bySubject = [...groupBy(counts, ({ device }) => device)];
  return new Map(bySubject.map(([subject, own]) => [subject, Object.fromEntries(own.map(({ entry }) => entry))]));
}

export const counterName = (metric: string): string => metric.slice(COUNTER.length);

/** The one without a name only stands for signs of life. */
export async function counterSeries(tx: Transaction, subjects: string[]): Promise<Series[]> {
  return (await seriesOf(tx, subjects, 'counters')).filter(({ metric }) => counterName(metric));
}
