import type { GatewayRecord } from '../../src/contract/records.ts';

/** Counters go along with other records. Faults never gather. What speaks of commands even overtakes. */
export const URGENCY = { counters: 0, reading: 1, fault: 2, overtaking: 3 } as const;
export type Urgency = (typeof URGENCY)[keyof typeof URGENCY];

/** How long counters wait for another record's commit, at the least. */
export const COUNTERS_COMMIT_MS = 1000;

export function urgencyOf(record: GatewayRecord): Urgency {
  if (Array.isArray(record)) return URGENCY.reading;
  if (record.type === 'counters') return URGENCY.counters;
  return record.type === 'error' || record.type === 'gap' ? URGENCY.fault : URGENCY.overtaking;
}
