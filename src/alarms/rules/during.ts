// The weekdays and hours in which a rule applies.
import { z } from 'zod';
import { zoneKey } from '../../api/range.ts';
import { DAY_MS, HOUR_MS, MINUTE_MS } from '../../base/duration.ts';
import { Zone } from '../../base/zone.ts';

const DAYS = ['mon', 'tue', 'wed', 'thu', 'fri', 'sat', 'sun'] as const;
/** 1 January 1970 was a Thursday. */
const FIRST_WEEKDAY = DAYS.indexOf('thu');
const HOURS = /^(?:[01]\d|2[0-3]):[0-5]\d-(?:(?:[01]\d|2[0-3]):[0-5]\d|24:00)$/;
/** Each window comes again within a week, unless the clocks change in it. */
const SEARCH_DAYS = 16;

export const duringSchema = z.strictObject({
  days: z
    .array(z.enum(DAYS, `must be one of ${DAYS.join(', ')}`))
    .min(1)
    .max(7)
    .optional()
    .describe('By default all'),
  hours: z
    .array(z.string().regex(HOURS, 'must be like 06:30-22:00'), 'must be a list such as ["06:30-22:00"]')
    .min(1)
    .max(24)
    .optional()
    .describe('By default the whole day. Hours that go past midnight belong to the day on which they begin'),
  tz: zoneKey,
});
export type During = z.output<typeof duringSchema>;

/** When something that begins at a time has lasted so long, within one window. Infinity if none is that long. */
export type Timing = (startedAt: number, forMs: number) => number;

const msOf = (clock: string): number => Number(clock.slice(0, 2)) * HOUR_MS + Number(clock.slice(3)) * MINUTE_MS;

export function timingOf(during: During | undefined): Timing {
  if (!during) return (startedAt, forMs) => startedAt + forMs;
  const [{ days = DAYS, hours = ['00:00-24:00'] }, zone] = [during, new Zone(during.tz)];
  const ranges = hours
    .toSorted()
    .map((text) => text.split('-').map(msOf) as [number, number])
    .map(([from, to]) => [from, to > from ? to : to + DAY_MS]);
  return (startedAt, forMs) => {
    const first = Math.floor(zone.wallTime(startedAt) / DAY_MS) - 1;
    let open = { from: 0, to: -Infinity };
    for (let day = first; day < first + SEARCH_DAYS + forMs / DAY_MS; day++) {
      if (!days.includes(DAYS.at((day + FIRST_WEEKDAY) % 7) as 'mon')) continue;
      for (const range of ranges) {
        const [from = 0, to = 0] = range.map((ms) => zone.firstReaching(day * DAY_MS + ms));
        open = from <= open.to ? { from: open.from, to: Math.max(open.to, to) } : { from, to };
        // What ends just as a window opens has not been in it.
        const due = startedAt >= open.from ? startedAt + forMs : open.from + Math.max(forMs, 1);
        if (due < open.to) return due;
      }
    }
    return Infinity;
  };
}
