import { z } from 'zod';
import { DAY_MS, parseDuration } from '../base/duration.ts';
import type { Zone } from '../base/zone.ts';
import { QUARTER_MS, quarterOf } from '../storage/calendar.ts';

const FIRST_MONDAY = 4 * DAY_MS;
const LADDER = '1s 2s 5s 10s 15s 30s 1m 2m 5m 10m 15m 30m 1h 2h 3h 6h 12h 1d 2d 1w 1mo 3mo 6mo 12mo'.split(' ');
const LONGEST = '1200mo';

export interface Buckets {
  /** The start of the bucket that holds `time`. */
  start(time: number): number;
  /** The start of the one after. */
  next(time: number): number;
}

/** The usual length of a bucket, or for months the shortest. */
export function lengthOf(bucket: string): number {
  return /^\d+mo$/.test(bucket) ? Number.parseInt(bucket, 10) * 28 * DAY_MS : parseDuration(bucket);
}

/** A whole number of one unit, which comes to whole seconds. */
const isBucket = (text: string): boolean => /^[1-9]\d{0,4} ?[a-z]+$/.test(text) && lengthOf(text) % 1000 === 0;

export const bucketSchema = z
  .string()
  .refine(isBucket, 'must be like 30s, 5m, 1h, 1d, 1w or 1mo')
  .refine((text) => !/^\d{4,} ?(w|mo)$/.test(text) || text === LONGEST, 'is too long');

/** The finest round bucket that cuts a span into at most so many, partial ones at both ends included. */
export function bucketFor(spanMs: number, points: number): string {
  return LADDER.find((bucket) => Math.ceil(spanMs / lengthOf(bucket)) + 1 <= points) ?? LONGEST;
}

export function bucketsOf(bucket: string, zone: Zone): Buckets {
  const size = lengthOf(bucket);
  if (bucket.endsWith('mo')) {
    const months = Number.parseInt(bucket, 10);
    const indexOf = (wall: number): number =>
      Math.floor((new Date(wall).getUTCFullYear() * 12 + new Date(wall).getUTCMonth()) / months);
    return calendarBuckets(zone, indexOf, (index) => new Date(0).setUTCFullYear(0, index * months));
  }
  if (!/[dw]$/.test(bucket)) return clockBuckets(zone, size);
  const origin = bucket.endsWith('w') ? FIRST_MONDAY : 0;
  return calendarBuckets(
    zone,
    (wall) => Math.floor((wall - origin) / size),
    (index) => origin + index * size,
  );
}

/** Days, weeks and months begin once, whatever the clocks do around midnight. */
function calendarBuckets(zone: Zone, indexOf: (wall: number) => number, wallOf: (index: number) => number): Buckets {
  const startOf = (index: number): number => zone.firstReaching(wallOf(index));
  const indexAt = (time: number): number => {
    const index = indexOf(zone.wallTime(time));
    // Where clocks go back across midnight, the old date shows again after the new day has begun.
    return startOf(index + 1) <= time ? index + 1 : index;
  };
  return { start: (time) => startOf(indexAt(time)), next: (time) => startOf(indexAt(time) + 1) };
}

/** A bucket begins whenever the clock shows, or jumps over, a multiple of `size`. A repeated hour is thus two buckets. */
function clockBuckets(zone: Zone, size: number): Buckets {
  const beginsAt = (change: number): boolean => {
    const wall = zone.wallTime(change);
    return wall % size === 0 || Math.floor(wall / size) > Math.floor(zone.wallTime(change - 1) / size);
  };
  const start = (time: number): number => {
    const { from, offset } = zone.periodAt(time);
    const even = Math.floor((time + offset) / size) * size - offset;
    if (even >= from) return even;
    return beginsAt(from) ? from : start(from - 1);
  };
  const next = (time: number): number => {
    const { to, offset } = zone.periodAt(time);
    const even = (Math.floor((time + offset) / size) + 1) * size - offset;
    if (even < to) return even;
    return beginsAt(to) ? to : next(to);
  };
  return { start, next };
}

/** Some buckets in a row, and the range that they are cut to. */
export interface Window {
  /** Where the buckets begin. The first may begin before `from`. */
  starts: number[];
  from: number;
  to: number;
}

export type Range = Pick<Window, 'from' | 'to'>;

export const wholeQuarters = ({ from, to }: Range): Range => ({
  from: quarterOf(from + QUARTER_MS - 1),
  to: quarterOf(to),
});
export const around = ({ from, to }: Range, ms: number): Range =>
  wholeQuarters({ from: Math.max(0, from - ms), to: to + ms });
