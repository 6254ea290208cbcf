// The ways to get a time of day out of a row.

import { plain } from '../source/row.ts';
import { isTimeOfDay } from '../values/time-text.ts';
import { allMatch, type Column, mostly } from './columns.ts';
import { namesPart, namesTimeOfDay } from './headings.ts';

export type CellReader = (cells: string[]) => string;

export interface TimeOfDay {
  columns: Column[];
  textOf: CellReader;
}

const SPAN = /(?<![T\d:])(?:(\d\d?:\d\d) ?[-–] ?(\d\d?:\d\d)|(\d\d?:\d\d:\d\d) ?[-–] ?(\d\d?:\d\d:\d\d))$/;
const HOURS = /^([01]?\d|2[0-4])$/;
const QUARTERS = /^([01]?\d|2[0-4])([.,](0+|25|50?|75))?$/;
const PART_OF_DAY = /^(0([.,]\d+)?|1)$/;

const startOf = (cell: string): string => cell.slice(0, 200).replace(SPAN, '$1$3');

/** "04:00-05:00" is a span, or a clock with its offset. A span's end moves with its start, and an offset stays. */
function holdsSpans(column: Column): boolean {
  const spans = column.sample.map((cell) => SPAN.exec(cell.slice(0, 100)));
  const [starts, ends] = [1, 2].map((at) => new Set(spans.map((span) => span?.[at] ?? span?.[at + 2])).size) as [
    number,
    number,
  ];
  if (spans.length === 0 || spans.includes(null)) return false;
  return starts === 1 ? ends === 1 && mostly(column, isTimeOfDay) : ends * 2 > starts;
}

export function cellReader(column: Column): CellReader {
  return holdsSpans(column) ? (cells) => startOf(plain(cells[column.index])) : (cells) => plain(cells[column.index]);
}

/** The time of day in a heading such as "00:15" or "00:00-00:15". */
export const timeOfDayIn = (heading: string): string | undefined =>
  isTimeOfDay(heading) ? startOf(heading) : undefined;

const twoDigits = (field: string): string => field.replace(/^\d(?!\d)/, '0$&');

/** The columns of minutes and seconds that follow one of hours. A "min" beside a "max" is none. */
function finerThan(hours: Column, columns: Column[]): Column[] {
  const at = (offset: number): Column | undefined => columns.find(({ index }) => index === hours.index + offset);
  const isPart = (offset: number): boolean => {
    const column = at(offset);
    return column !== undefined && namesPart(column.name, 3 + offset) && allMatch(column, /^\d\d?([.,]\d+)?$/);
  };
  if (!isPart(1) || (/^min$/i.test(at(1)?.name ?? '') && columns.some(({ name }) => /^max$/i.test(name)))) return [];
  return [at(1), isPart(2) && at(2)].filter((column) => column !== false && column !== undefined);
}

export const fromHours = (columns: Column[]): TimeOfDay => ({
  columns,
  textOf(cells) {
    const [hour, minute = '0', second = '0'] = columns.map(({ index }) => plain(cells[index]));
    return hour ? `${hour}:${twoDigits(minute)}:${twoDigits(second)}` : '';
  },
});

function fromNumber(cell: string, secondsEach: number): string {
  const seconds = Math.round(Number(cell.replace(',', '.')) * secondsEach);
  if (!cell || !(seconds >= 0)) return cell;
  return [seconds / 3600, (seconds / 60) % 60, seconds % 60]
    .map((field) => twoDigits(`${Math.floor(field)}`))
    .join(':');
}

function numberReader(column: Column, mayBeHours: boolean): ((cell: string) => string) | undefined {
  if (mayBeHours && allMatch(column, QUARTERS)) return (cell) => fromNumber(cell, 3600);
  if (allMatch(column, PART_OF_DAY) && column.sample.some(({ length }) => length > 4))
    return (cell) => fromNumber(cell, 86_400);
  if (
    allMatch(column, /^\d\d?(\.[0-5]\d){1,2}$/) &&
    !(allMatch(column, QUARTERS) && /\.50|\.25/.test(column.sample.join()))
  )
    return (cell) => cell.replaceAll('.', ':');
  const width = allMatch(column, /^(\d|([01]?\d|2[0-4])?[0-5]\d)$/)
    ? 4
    : allMatch(column, /^(0|[012]?\d?([0-5]\d){2})$/)
      ? 6
      : 0;
  if (!width || allMatch(column, HOURS)) return undefined;
  return (cell) => cell.replace(/^\d+$/, (digits) => digits.padStart(width, '0').replace(/\d\d(?=\d)/g, '$&:'));
}

/** Numbers count as a clock only under a heading that says so, or where the user does. */
export function timeOfDayFrom(column: Column, columns: Column[], isGiven: boolean): TimeOfDay | undefined {
  const read = cellReader(column);
  if (mostly(column, isTimeOfDay)) {
    const half = columns.find((next) => next.index === column.index + 1 && allMatch(next, /^[ap]\.?m\.?$/i));
    if (!half) return { columns: [column], textOf: read };
    return { columns: [column, half], textOf: (cells) => `${read(cells)} ${plain(cells[half.index])}`.trim() };
  }
  const mayBeHours = isGiven || namesPart(column.name, 3);
  if (!mayBeHours && !namesTimeOfDay(column.name)) return undefined;
  const finer = mayBeHours && allMatch(column, HOURS) ? finerThan(column, columns) : [];
  if (finer.length > 0) return fromHours([column, ...finer]);
  const toClock = numberReader(column, mayBeHours);
  return toClock && { columns: [column], textOf: (cells) => toClock(read(cells)) };
}
