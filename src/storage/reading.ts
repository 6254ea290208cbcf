import type { Sample } from '../contract/firmware/firmware.ts';

/** One value of one metric, on its way into the tables. */
export interface Reading {
  device: string;
  metric: string;
  time: number;
  value: number | string;
  /** Orders the readings of one millisecond. */
  ord: number;
  /** The id of its device and metric: 0 until `Places.prepare` has found it. */
  series: number;
  /** When the device was heard; absent for imported history. */
  seenAt?: number;
  /** Only where `time` is the sender's own, and is what tells a repeat. */
  own?: Pick<Sample, 'nanos' | 'timing'>;
}

export const ORD_RANGE = 2 ** 31;
export const MAX_METRICS_PER_DEVICE = 10_000;
