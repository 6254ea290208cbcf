import { DAY_MS } from './duration.ts';

export const YEAR_2000 = Date.UTC(2000, 0, 1);
/** As seconds this is the year 5138; as milliseconds, 1973. */
const SECONDS_BELOW = 1e11;
const RFC_3339 = /^(\d{4})-(\d\d)-(\d\d)[Tt ](\d\d):(\d\d)(?::(\d\d)(?:[.,](\d+))?)? ?([Zz]|[+\- ]\d\d(?::?\d\d)?)?$/;

export type Instant = { time: number } | { reason: string };

export const iso = (time: number | Date): string => new Date(time).toISOString();

/** The instant of a date and time of day in UTC; undefined if the calendar has no such thing. */
export function utcTime(fields: number[]): number | undefined {
  const [year = 0, month = 1, day = 1, hour = 0, minute = 0, second = 0, ms = 0] = fields;
  const date = new Date(0);
  date.setUTCFullYear(year, month - 1, day);
  const real =
    date.getUTCMonth() === month - 1 && date.getUTCDate() === day && hour < 24 && minute < 60 && second <= 60;
  return real ? date.getTime() + ((hour * 60 + minute) * 60 + second) * 1000 + ms : undefined;
}

/** `Z`, `+01:00`, `-0330` or `+01`, in milliseconds. A `+` that a URL turned into a space still counts. */
export function offsetMs(zone: string): number | undefined {
  const digits = zone.replace(/\D/g, '');
  const [hours, minutes] = [Number(digits.slice(0, 2)), Number(digits.slice(2))];
  return hours < 24 && minutes < 60 ? (zone[0] === '-' ? -1 : 1) * (hours * 60 + minutes) * 60_000 : undefined;
}

export const fractionMs = (digits = ''): number => Number(digits.padEnd(3, '0').slice(0, 3));

export const epochMs = (epoch: number): number => Math.round(Math.abs(epoch) < SECONDS_BELOW ? epoch * 1000 : epoch);

export function parseRfc3339(text: string): Instant {
  const match = RFC_3339.exec(text);
  const shown = JSON.stringify(text.slice(0, 64));
  if (!match) return { reason: `${shown} is not a time; use RFC 3339, or seconds or milliseconds since 1970` };
  if (!match[8]) return { reason: `${shown} has no offset; end it with Z or one such as +01:00` };
  const local = utcTime([...match.slice(1, 7).map((field) => Number(field ?? 0)), fractionMs(match[7])]);
  const offset = offsetMs(match[8]);
  return local === undefined || offset === undefined
    ? { reason: `${shown} is not on the calendar` }
    : { time: local - offset };
}

/** Whether a reading can have been taken then. This also bounds the number of partitions. */
export function checkReadingTime(time: number, now: number): Instant {
  if (time >= 0 && time <= now + DAY_MS) return { time };
  const shown = Math.abs(time) < 2.5e14 ? iso(time) : time;
  return { reason: `the time ${shown} is ${time < 0 ? 'before 1970' : 'more than a day in the future'}` };
}

/** The time that a device or a file gives a reading. */
export function parseReadingTime(given: unknown, now: number): Instant {
  const value = typeof given === 'string' && /^\d+(\.\d+)?$/.test(given) ? Number(given) : given;
  if (typeof value === 'number') {
    const time = epochMs(value);
    if (time < YEAR_2000)
      return { reason: `the time ${value} is before the year 2000; is it an uptime, or a clock that was never set?` };
    return checkReadingTime(time, now);
  }
  if (typeof value !== 'string')
    return { reason: 'a time must be RFC 3339 text, or seconds or milliseconds since 1970' };
  const parsed = parseRfc3339(value);
  return 'time' in parsed ? checkReadingTime(parsed.time, now) : parsed;
}
