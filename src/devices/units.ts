import { MAX_METRICS_PER_DEVICE } from '../storage/reading.ts';

/** SQL for a device's `merged` units, or the `kept` ones if that would be more than it can have metrics. */
export const boundedUnitsSql = (merged: string, kept: string): string =>
  `CASE WHEN (SELECT count(*) FROM jsonb_object_keys(${merged})) <= ${MAX_METRICS_PER_DEVICE} THEN ${merged} ELSE ${kept} END`;
