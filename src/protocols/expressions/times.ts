import { DAY_MS } from '../../base/duration.ts';

const OFFSET = /^([+-])(\d\d):?(\d\d)$/;
const MAX_ZONES = 16;
const calendars = new Map<string, Intl.DateTimeFormat>();

/** By how many milliseconds a zone's clocks are ahead of UTC at an instant. Throws if there is no such zone. */
export function zoneOffset(zone: string, instant: number): number {
  if (zone === 'UTC') return 0;
  const [, sign, hours, minutes] = OFFSET.exec(zone) ?? [];
  if (sign) return (sign === '-' ? -60_000 : 60_000) * (Number(hours) * 60 + Number(minutes));
  if (calendars.size >= MAX_ZONES) calendars.clear();
  const calendar = calendars.get(zone) ?? new Intl.DateTimeFormat('en', { timeZone: zone, timeZoneName: 'longOffset' });
  calendars.set(zone, calendar);
  return zoneOffset(/[+-]\d\d:\d\d/.exec(calendar.format(instant))?.[0] ?? 'UTC', instant);
}

/** Seconds since 1970; NaN if there is no such date. A year below 100 is of this century. Of an hour that occurs twice, the first is taken. */
export function secondsOf([year = 0, month = 0, day = 0, hour = 0, minute = 0, second = 0]: number[], zone: string) {
  const date = new Date(Date.UTC(year < 100 ? year + 2000 : year, month - 1, day));
  const real = year >= 0 && date.getUTCMonth() === month - 1 && date.getUTCDate() === day;
  if (!(real && Math.min(hour, minute, second) >= 0 && hour < 24 && minute < 60 && second < 61)) return Number.NaN;
  const local = date.getTime() + ((hour * 60 + minute) * 60 + second) * 1000;
  try {
    const before = zoneOffset(zone, local - DAY_MS);
    return (local - zoneOffset(zone, local - before)) / 1000;
  } catch {
    return Number.NaN;
  }
}

const PARTS = 'YMDhms';

export function checkLayout(layout: string): void {
  const runs = (layout.replaceAll('H', 'h').match(/([a-z])\1*/gi) ?? []).map((run) => run.charAt(0));
  const parts = runs.filter((letter) => letter !== 'T' && letter !== 'Z');
  const sound = parts.every((letter, i) => PARTS.includes(letter) && parts.indexOf(letter) === i);
  if (!sound || ![...'YMD'].every((letter) => parts.includes(letter)))
    throw new Error(`the layout "${layout}" needs Y, M and D, and may have h, m and s, each in one place`);
}

/** Reads the digits that stand where `layout` has Y, M, D, h, m and s. What follows the layout's end is ignored. */
export function parseTime(text: string, layout: string, zone: string): number {
  const parts = [0, 0, 0, 0, 0, 0];
  for (let i = 0; i < layout.length; i++) {
    const part = PARTS.indexOf(layout[i] === 'H' ? 'h' : layout.charAt(i));
    const digit = text.charCodeAt(i) - 48;
    if (part >= 0) parts[part] = digit >= 0 && digit <= 9 ? (parts[part] as number) * 10 + digit : Number.NaN;
  }
  return secondsOf(parts, zone);
}
