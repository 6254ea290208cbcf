// The ways in which files write a time.

import { DAY_MS } from '../../../base/duration.ts';
import { fractionMs, utcTime } from '../../../base/time.ts';

export type DateOrder = 'dmy' | 'mdy' | 'ymd';

export interface Spelling {
  order: DateOrder;
  /** Whether ten digits are `YYYYMMDDHH`, and not seconds since 1970. */
  compact: boolean;
}

/** `wall` is what the clock showed, counted as if that were UTC; `zone` what stands behind it. */
export type ParsedTime = { wall: number; zone?: string } | { epoch: number } | { problem: string };

const ISO = /^(\d{4})-(\d\d)-(\d\d)[T ](\d\d):(\d\d)(?::(\d\d)(?:\.(\d{1,9}))?)?(Z|[+-]\d\d:\d\d)?$/;
const ZONE = String.raw`(?:[Uu][Tt][Cc]|[Gg][Mm][Tt])? ?[+-]\d\d?(?::?\d\d)?|[Zz]|utc|gmt|[A-Z]{3,5}`;
const CLOCK = new RegExp(
  String.raw`(?:^|(?<=\d)[Tt]|[_ ]|, ?)(?:(?:at|um|om|à|às|a las?|alle(?: ore)?|kl\.|o|в) )?(\d\d?)[:h](\d\d)(?::(\d\d)(?:[.,:](\d+))?)?` +
    String.raw`(?: ?([AaPp])(?:\.? ?[Mm]\.?)?)?(?: Uhr)?(?: ?\(?(${ZONE})\)?(?: [A-Z]{3,5}| \(.*\)|\[.*\])?)?(?= |,|$)`,
);
/** A clock without colons, which only counts as one behind a date. */
const BARE_CLOCK = /^(\d{1,4}[-/.]\d\d?[-/.]\d{1,4})[ T_](\d\d?)(?:[.-](\d\d)(?:[.-](\d\d))?)?( ?[ap]m|Z)?$/i;
const SPAN = /^(.{5,}?) (?:to|bis|tot|[-–]) (\d.*?)( [A-Z]{3,5})?$/;
const COMPACT =
  /^((?:19|20)\d\d)([01]\d)([0-3]\d)(?:[T _:-]?([0-2]\d)(?::?([0-5]\d)(?::?([0-5]\d)(?:[.,]?(\d{3,9}))?)?)?(Z|[+-]\d{4})?)?$/;
const YEAR_FIRST = /^(\d{4})(?:[-/:年]|\. ?)(\d\d?)(?:月?|(?:[-/:月]|\. ?)(\d\d?)[.日]?)$/;
const YEAR_LAST = /^(\d\d?)([-/]|\. ?)(\d\d?)\2(\d{4}|\d\d)\.?$/;
const DAY_NAME = /^(\d\d?)(?:st|nd|rd|th|\.)?[ /-]?(\p{L}{3,12})\.?,?[ /-]?(\d{4}|\d\d)$/iu;
const NAME_DAY = /^(\p{L}{3,12})\.?[ /-](?:(\d\d?)(?:st|nd|rd|th)?,?[ /-])?(\d{4})$/iu;
const YEAR_NAME = /^(\d{4})[ /-](\p{L}{3,12})[ /-](\d\d?)$/u;
const EPOCH = /^(\d{9,19})(?:[.,](\d+))?$/;
/** As programs print a float. With fewer digits it is what a spreadsheet has left of a time. */
const EXPONENT = /^(\d)[.,](\d+)e\+?0?(0?9|1[0-8])$/i;
/** Days since 1899-12-30, as a spreadsheet shows a date that has lost its format: the years 2000 to 2063. */
const SERIAL = /^(3[6-9]|[45]\d)\d{3}([.,]\d+)?$/;
const SERIAL_1970 = 25_569;
const LONGEST_TIME = 100;
const LANGUAGES = ['en', 'de', 'nl', 'fr', 'es', 'it', 'pt', 'sv', 'da', 'pl', 'ru'];
/** What long dates have between and behind their parts, as in "12 de enero de 2026". */
const FILLERS = /^(?:den|le|d\.) (?=\d)|(?<= )(?:de|of) | (?:г|r|года|roku)\.?(?=,? |$)/g;

let months: Map<string, number> | undefined;

/** Each month by every beginning of its names that begins no other month's. */
function monthNames(): Map<string, number> {
  const names = new Map([['mrz', 3]]);
  for (const language of LANGUAGES) {
    for (const length of ['long', 'short'] as const) {
      const format = new Intl.DateTimeFormat(language, { month: length, timeZone: 'UTC' });
      const withDay = new Intl.DateTimeFormat(language, { day: 'numeric', month: length, timeZone: 'UTC' });
      for (let month = 1; month <= 12; month++) {
        // Beside a day, some languages give it another ending.
        const beside =
          withDay.formatToParts(Date.UTC(2000, month - 1)).find(({ type }) => type === 'month')?.value ?? '';
        for (const name of [format.format(Date.UTC(2000, month - 1)), beside].map((text) => text.toLowerCase()))
          for (let end = 3; end <= name.length; end++)
            names.set(name.slice(0, end), (names.get(name.slice(0, end)) ?? month) === month ? month : 0);
      }
    }
  }
  return names;
}

function monthOf(name = ''): number {
  months ??= monthNames();
  return months.get(name.toLowerCase()) ?? 0;
}

let weekdays: Set<string> | undefined;

function weekdayNames(): Set<string> {
  const names = LANGUAGES.flatMap((language) =>
    (['long', 'short'] as const).flatMap((weekday) => {
      const format = new Intl.DateTimeFormat(language, { weekday, timeZone: 'UTC' });
      return [0, 1, 2, 3, 4, 5, 6].map((day) =>
        format
          .format(day * DAY_MS)
          .toLowerCase()
          .replace('.', ''),
      );
    }),
  );
  return new Set([...names, 'tues', 'thur', 'thurs', 'sonnabend']);
}

/** "Mar" is a Tuesday before a day and its month, and else the month. */
function withoutWeekday(text: string): string {
  const [, word, rest = ''] = /^([\p{L}-]{2,14})\.?,? (.*)$/u.exec(text) ?? [];
  if (!word) return text;
  weekdays ??= weekdayNames();
  const isMonth = monthOf(word) > 0 && /^\d+(?:st|nd|rd|th)?(?:,? \d|$)/.test(rest);
  return weekdays.has(word.toLowerCase()) && !isMonth ? rest : text;
}

const fullYear = (year = ''): number => Number(year) + (year.length > 2 ? 0 : Number(year) < 70 ? 2000 : 1900);

/** Of "from … to …", the beginning. A dash may also stand between a date and its clock. */
function beginningOf(text: string): string {
  const [, first, second = '', zone = ''] = SPAN.exec(text) ?? [];
  if (!first) return text;
  return !CLOCK.test(first) && CLOCK.exec(second)?.index === 0 ? `${first} ${second}${zone}` : first + zone;
}

function split(cell: string, compact: boolean): { date: string; clock: RegExpExecArray | null } {
  if (cell.length > LONGEST_TIME) return { date: '', clock: null };
  let text = beginningOf(withoutWeekday(cell.replace(/\s+/g, ' ')).replace(FILLERS, ''));
  if (compact || !/^\d{10}$/.test(text)) {
    text = text.replace(COMPACT, (_, y, m, d, h, min = '00', s = '00', ms = '0', zone = '') =>
      h ? `${y}-${m}-${d} ${h}:${min}:${s}.${ms}${zone}` : `${y}-${m}-${d}`,
    );
  }
  text = text.replace(BARE_CLOCK, (_, date, h, min = '00', s = '00', rest = '') => `${date} ${h}:${min}:${s}${rest}`);
  const clock = CLOCK.exec(text);
  if (!clock) return { date: text, clock };
  const date = text.slice(0, clock.index) + text.slice(clock.index + clock[0].length);
  return { date: date.replace(/^[ ,]+|[ ,]+$/g, ''), clock };
}

function dateFields(date: string, order: DateOrder): number[] | undefined {
  let match = YEAR_FIRST.exec(date);
  // With a dot and no day it is a number.
  if (match) return !match[3] && date[4] === '.' ? undefined : [match[1], match[2], match[3] ?? 1].map(Number);
  match = YEAR_LAST.exec(date);
  if (match) {
    const [, first, , second, last] = match;
    if (order === 'ymd' && last?.length === 2) return [fullYear(first), Number(second), Number(last)];
    return [fullYear(last), ...(order === 'mdy' ? [first, second] : [second, first]).map(Number)];
  }
  const named = (year?: string, name?: string, day = '1'): number[] | undefined =>
    monthOf(name) ? [fullYear(year), monthOf(name), Number(day)] : undefined;
  match = DAY_NAME.exec(date);
  if (match) return named(match[3], match[2], match[1]);
  match = NAME_DAY.exec(date);
  if (match) return named(match[3], match[1], match[2]);
  match = YEAR_NAME.exec(date);
  return match ? named(match[1], match[2], match[3]) : undefined;
}

/** Seconds, milliseconds, microseconds or nanoseconds, which the number of digits tells. */
function epochOf(text: string): ParsedTime | undefined {
  const [, first, mantissa, exponent] = EXPONENT.exec(text) ?? [];
  if (mantissa && mantissa.length < 7)
    return { problem: 'is a time that a spreadsheet has rounded; import the file as it was exported' };
  const whole = Number(exponent);
  const written = mantissa ? `${first}${mantissa.slice(0, whole).padEnd(whole, '0')}.${mantissa.slice(whole)}0` : text;
  const [, digits, fraction = '0'] = EPOCH.exec(written) ?? [];
  if (!digits) return undefined;
  if (digits.length <= 14) return { epoch: Number(`${digits}.${fraction}`) };
  return { epoch: Number(digits.slice(0, digits.length <= 17 ? -3 : -6)) };
}

/** The end of a day is written as 24:00. */
function wallOf(date: number[], [hour = 0, ...rest]: number[]): number | undefined {
  const endOfDay = hour === 24 && rest.every((field) => field === 0);
  const wall = utcTime([...date, endOfDay ? 0 : hour, ...rest]);
  return wall !== undefined && endOfDay ? wall + DAY_MS : wall;
}

const onCalendar = (wall: number | undefined, zone?: string): ParsedTime =>
  wall === undefined ? { problem: 'is not on the calendar' } : { wall, zone };

export function parseTime(cell: string, { order, compact }: Spelling): ParsedTime {
  const usual = ISO.exec(cell);
  if (usual) {
    const [, year, month, day, hour, minute, second = 0, fraction, zone] = usual;
    const clock = [Number(hour), Number(minute), Number(second), fractionMs(fraction)];
    return onCalendar(wallOf([Number(year), Number(month), Number(day)], clock), zone);
  }
  const { date, clock } = split(cell, compact);
  const [, hour = '0', minute = '0', second = '0', fraction, half, zone] = clock ?? [];
  const hours = half && Number(hour) <= 12 ? (Number(hour) % 12) + (/p/i.test(half) ? 12 : 0) : Number(hour);
  const fields = [hours, Number(minute), Number(second), fractionMs(fraction)];
  if (SERIAL.test(date)) {
    const day = Math.round((Number(date.replace(',', '.')) - SERIAL_1970) * 86_400) * 1000;
    const inDay = wallOf([1970, 1, 1], fields);
    return onCalendar(inDay === undefined ? undefined : day + inDay, zone);
  }
  const day = dateFields(date, order);
  if (day) return onCalendar(wallOf(day, fields), zone);
  return (!clock && epochOf(date)) || { problem: 'is not a time' };
}

/** Only a `written` time shows by itself that it is one. The others could be any number. */
export function timeKindOf(cell: string): 'written' | 'compact' | 'epoch' | 'serial' | undefined {
  if (cell.length < 5) return undefined;
  if (SERIAL.test(cell)) return 'serial';
  if (/^\d+$/.test(cell) && COMPACT.test(cell) && 'wall' in parseTime(cell, { order: 'dmy', compact: true }))
    return 'compact';
  if (EPOCH.test(cell) || EXPONENT.test(cell)) return 'epoch';
  return dateFields(split(cell, true).date, 'dmy') ? 'written' : undefined;
}

/** A time of day without a date, or a span of two. */
export function isTimeOfDay(cell: string): boolean {
  const { date, clock } = split(cell, false);
  return clock !== null && date === '' && Number(clock[1]) <= 24;
}

/** The date of a cell that has no time of day, or has midnight as a spreadsheet adds it. */
export function bareDateOf(cell: string): string | undefined {
  const { date, clock } = split(cell, true);
  if (!clock) return SERIAL.test(date) ? /^\d+$/.exec(date)?.[0] : dateFields(date, 'dmy') && date;
  const [, hour, minute, second = 0, fraction = 0, half = '', zone] = clock;
  const isMidnight =
    Number(hour) === (/a/i.test(half) ? 12 : 0) && Number(minute) + Number(second) + Number(fraction) === 0;
  return isMidnight && !zone ? date : undefined;
}

/** The three numbers of a date such as 03/04/26, which leaves their order open. */
export function openDateOf(cell: string): { fields: number[]; mark: string; shortYear: boolean } | undefined {
  if (ISO.test(cell)) return undefined;
  const [, first, mark, second, last] = YEAR_LAST.exec(split(cell, false).date) ?? [];
  return mark ? { fields: [first, second, last].map(Number), mark, shortYear: last?.length === 2 } : undefined;
}
