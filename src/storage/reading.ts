import type { Sample } from '../contract/firmware/firmware.ts';

export type Value = number | string;

/** Where the readings of one metric of one device are. */
export interface SeriesKey {
  device: string;
  /** The ids of the series and of its head. They are 0 where there is no such series, or it is not looked up yet. */
  series: number;
  head: number;
}

export interface Series extends SeriesKey {
  metric: string;
}

/** A counter is a series too, of a device or a link. Its name begins with this, which no metric's can. */
export const COUNTER = '\x01';
export const isCounter = (metric: string): boolean => metric[0] === COUNTER;

/** One value of one metric, on its way into the tables. */
export interface Reading extends Series {
  time: number;
  value: Value;
  /** Orders the readings of one millisecond. */
  ord: number;
  /** When the device was heard; absent where it is no sign of life, as imported history is not. */
  seenAt?: number;
  /** Only where `time` is what tells a repeat. The readings of one sample share it. */
  own?: Pick<Sample, 'nanos' | 'timing' | 'echo' | 'uptime'> & {
    /** For Wireloom's own messages, where equal samples in one `message` are so many readings, and keep their `ord`. */
    message?: object;
  };
  /** The earlier values of its instant are to go. */
  overwrites?: boolean;
}

export const ORD_RANGE = 2 ** 31 - 1;
/** The `ord` of a reading that was imported before its time had come. It cannot have been measured, so rules pass it over. */
export const AHEAD_ORD = ORD_RANGE;
/** That of what a calculation has given. */
export const CALCULATED_ORD = AHEAD_ORD - 1;
export const MAX_METRICS_PER_DEVICE = 10_000;
/** Beyond any time that a reading or a query can have. */
export const END_OF_TIME = Date.UTC(10_000, 0) - 1;
