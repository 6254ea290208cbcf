import {
  checkReadingTime,
  fractionMs,
  type Instant,
  offsetMs,
  parseReadingTime,
  utcTime,
} from '../contract/instants.ts';
import type { Zone } from '../history/zone.ts';
import { clock as backendClock } from '../platform/clock.ts';
import { MAX_METRICS_PER_DEVICE } from '../storage/reading.ts';

export type DateOrder = 'dmy' | 'mdy';

const MONTHS = [
  'january',
  'february',
  'march',
  'april',
  'may',
  'june',
  'july',
  'august',
  'september',
  'october',
  'november',
  'december',
];
const CLOCK =
  /(?:[T_]|,? +(?:at +)?)(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)? ?([ap]\.?m\.?)? ?(Z|UTC|GMT|(?:UTC|GMT)?[+-]\d\d(?::?\d\d)?)?$/i;
const WEEKDAY = /^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +/i;
const YEAR_FIRST = /^(\d{4})[-/.](\d\d?)[-/.](\d\d?)$/;
const YEAR_LAST = /^(\d\d?)([-/]|\. ?)(\d\d?)\2(\d{4}|\d\d)$/;
const DAY_NAME = /^(\d\d?)(?:st|nd|rd|th|\.)?[ /-]?([a-z]{3,9})\.?,?[ /-]?(\d{4}|\d\d)$/i;
const NAME_DAY = /^([a-z]{3,9})\.? (\d\d?)(?:st|nd|rd|th)?,? (\d{4})$/i;
const COMPACT = /^((?:19|20)\d\d)(\d\d)(\d\d)(?:T?(\d\d)(\d\d)(\d\d)(Z?))?$/;
const EPOCH = /^\d{9,13}([.,]\d+)?$/;
/** Days since 1899-12-30, as a spreadsheet shows a date that has lost its format: the years 2000 to 2063. */
const SERIAL = /^(3[6-9]|[45]\d)\d{3}([.,]\d+)?$/;
const SERIAL_1970 = 25_569;
const LONGEST_TIME = 100;

const fullYear = (year = ''): number => Number(year) + (year.length > 2 ? 0 : Number(year) < 70 ? 2000 : 1900);
const monthOf = (name = ''): number => MONTHS.findIndex((month) => month.startsWith(name.toLowerCase())) + 1;

function split(cell: string): { date: string; clock: RegExpExecArray | null } {
  if (cell.trim().length > LONGEST_TIME) return { date: '', clock: null };
  const text = cell
    .trim()
    .replace(/\s/g, ' ')
    .replace(WEEKDAY, '')
    .replace(COMPACT, (_, y, m, d, h, min, s, z) => `${y}-${m}-${d}${h ? ` ${h}:${min}:${s}${z}` : ''}`);
  const clock = CLOCK.exec(text);
  return { date: text.slice(0, clock?.index), clock };
}

function dateFields(date: string, order: DateOrder): number[] | undefined {
  let match = YEAR_FIRST.exec(date);
  if (match) return match.slice(1).map(Number);
  match = YEAR_LAST.exec(date);
  if (match)
    return [fullYear(match[4]), ...(order === 'dmy' ? [match[3], match[1]] : [match[1], match[3]]).map(Number)];
  match = DAY_NAME.exec(date);
  if (match) return [fullYear(match[3]), monthOf(match[2]), Number(match[1])];
  match = NAME_DAY.exec(date);
  return match ? [Number(match[3]), monthOf(match[1]), Number(match[2])] : undefined;
}

export function looksLikeTime(cell: string): boolean {
  if (cell.length < 5) return false;
  const { date } = split(cell);
  return EPOCH.test(date) || SERIAL.test(date) || dateFields(date, 'dmy') !== undefined;
}

/** What one cell shows about the order of day and month. Nobody writes the month first with dots. */
export function orderShownBy(cell: string): DateOrder | 'either' | undefined {
  const [, first, mark, second] = YEAR_LAST.exec(split(cell).date) ?? [];
  if (!mark || first === second) return undefined;
  if (Number(first) > 12 && Number(second) > 12) return undefined;
  if (Number(first) > 12 || mark.startsWith('.')) return 'dmy';
  return Number(second) > 12 ? 'mdy' : 'either';
}

/** Reads the times of one file. It remembers where each metric has got to, which tells the two halves of a repeated hour apart. */
export class TimeReader {
  /** Whether any time came without an offset. */
  sawLocal = false;
  readonly #zone: Zone;
  readonly #order: DateOrder;
  readonly #horizon = backendClock.horizon();
  readonly #progress = new Map<string, { time: number; step: number }>();

  constructor(zone: Zone, order: DateOrder) {
    this.#zone = zone;
    this.#order = order;
  }

  read(cell: string, metric: string): Instant {
    const { date, clock } = split(cell);
    const number = Number(date.replace(',', '.'));
    if (!clock && EPOCH.test(date)) return parseReadingTime(number, this.#horizon);
    if (!clock && SERIAL.test(date))
      return this.#local(Math.round((number - SERIAL_1970) * 86_400) * 1000, cell, metric);

    const fields = dateFields(date, this.#order);
    const shown = JSON.stringify(cell.slice(0, 64));
    if (!fields) return { reason: cell.trim() ? `${shown} is not a time` : 'the time is missing' };
    const [, hour = '0', minute = '0', second = '0', fraction, half, zone] = clock ?? [];
    const hours = half && Number(hour) <= 12 ? (Number(hour) % 12) + (/p/i.test(half) ? 12 : 0) : Number(hour);
    const wall = utcTime([...fields, hours, Number(minute), Number(second), fractionMs(fraction)]);
    const offset = zone ? offsetMs(zone.replace(/^(UTC|GMT)/i, '')) : 0;
    if (wall === undefined || offset === undefined) return { reason: `${shown} is not on the calendar` };
    return zone ? checkReadingTime(wall - offset, this.#horizon) : this.#local(wall, cell, metric);
  }

  #local(wall: number, cell: string, metric: string): Instant {
    this.sawLocal = true;
    if (Math.abs(wall - this.#horizon / 2) > this.#horizon) return checkReadingTime(wall, this.#horizon);
    const [earlier, later] = this.#zone.instantsOf(wall);
    if (earlier === undefined)
      return { reason: `${JSON.stringify(cell.trim())} does not exist in ${this.#zone.name}: the clocks went forward` };
    const last = this.#progress.get(metric);
    let time = earlier;
    if (later !== undefined && last) {
      const backwards = last.step < 0;
      const [near, far] = backwards ? [later, earlier] : [earlier, later];
      // The same time twice is two readings, unless the file's rows are as far apart as the clocks moved.
      const repeated = near === last.time && Math.abs(last.step) >= later - earlier;
      time = repeated || (backwards ? near > last.time : near < last.time) ? far : near;
    }
    if (last || this.#progress.size < MAX_METRICS_PER_DEVICE)
      this.#progress.set(metric, { time, step: last ? time - last.time || last.step : 0 });
    return checkReadingTime(time, this.#horizon);
  }
}
