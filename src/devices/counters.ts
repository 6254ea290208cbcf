import { z } from 'zod';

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

export function countersView(counts: Record<string, number> | null): CountersView {
  const entries = Object.entries(counts ?? {});
  const { framesOk = 0, framesRejected = 0 } = counts ?? {};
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
