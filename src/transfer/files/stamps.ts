// The ways to get a row's time out of its columns.
import { epochMs } from '../../contract/instants.ts';
import { type Column, referenceTo } from './columns.ts';
import { namesClock, namesDayOfYear, namesPart } from './headings.ts';
import { quoted } from './messages.ts';
import { plain } from './row.ts';
import type { Table } from './tables.ts';
import { bareDateOf, isClock, parseTime, timeKindOf } from './time-text.ts';
import { offsetIn } from './zones.ts';

/** One way to read the time of a row. */
export interface Stamp {
  columns: Column[];
  textOf(cells: string[]): string;
  compact: boolean;
  /** Whether it has days only, and nobody has said that this is meant. */
  lacksClock?: boolean;
  /** What was taken for granted, and must be told. */
  doubt?: string;
}

const SPAN_OF_CLOCKS = /(?<![T\d])((\d\d?):(\d\d)(?::\d\d)?) ?[-–] ?(\d\d?):(\d\d)(?::\d\d)?$/;

export const mostly = ({ sample }: Column, test: (cell: string) => boolean): boolean =>
  sample.length > 0 && sample.filter(test).length * 2 >= sample.length;
const all = ({ sample }: Column, pattern: RegExp): boolean =>
  sample.length > 0 && sample.every((cell) => pattern.test(cell));

export const kindOf = ({ sample }: Column): ReturnType<typeof timeKindOf> => timeKindOf(sample.find(timeKindOf) ?? '');

/** Reads a column's cell. "10:00-10:15" is a span and no offset, if all rows have one of the same short length. */
function readerOf(column: Column): (cells: string[]) => string {
  const minutes = column.sample.map((cell) => {
    const [, , h, m, endH, endM] = (SPAN_OF_CLOCKS.exec(cell.slice(0, 100)) ?? []).map(Number);
    return ((endH ?? Number.NaN) * 60 + (endM ?? 0) - (h ?? 0) * 60 - (m ?? 0) + 1440) % 1440;
  });
  const spans = minutes.filter((length) => length > 0 && length <= 120).length * 10 > minutes.length * 9;
  if (!spans) return (cells) => plain(cells[column.index]);
  return (cells) => plain(cells[column.index]).slice(0, 200).replace(SPAN_OF_CLOCKS, '$1');
}

/** The time of day in a heading such as "00:15" or "00:00-00:15". */
export function clockIn(heading: string): string | undefined {
  return isClock(heading) ? heading.replace(SPAN_OF_CLOCKS, '$1') : undefined;
}

/** A column of hours, or of times like 930, counts as a clock only under a heading that says so. */
export function clockReader(column: Column, isGiven: boolean): ((cells: string[]) => string) | undefined {
  const read = readerOf(column);
  if (mostly(column, isClock)) return read;
  const isHour = namesPart(column.name, 3);
  if (!isGiven && !isHour && !namesClock(column.name)) return undefined;
  if (all(column, /^\d\d?(\.[0-5]\d){1,2}$/)) return (cells) => read(cells).replaceAll('.', ':');
  if ((isHour || isGiven) && all(column, /^([01]?\d|2[0-4])$/)) return (cells) => read(cells).replace(/^\d+$/, '$&:00');
  const width = all(column, /^(0|([01]?\d|2[0-4])?[0-5]\d)$/) ? 4 : all(column, /^(0|[012]?\d?([0-5]\d){2})$/) ? 6 : 0;
  if (!width || column.sample.every((cell) => cell.length < 3 && cell !== '0')) return undefined;
  return (cells) => read(cells).replace(/^\d+$/, (digits) => digits.padStart(width, '0').replace(/\d\d(?=\d)/g, '$&:'));
}

/** Year, month, day and so on in a column each; or a year and its day. */
export function fromParts(parts: Column[], byDayOfYear: boolean): Stamp {
  const textOf = (cells: string[]): string => {
    const fields = parts.map(({ index }) => plain(cells[index]));
    if (!fields.every((field) => /^\d{1,4}([.,]\d{1,9})?$/.test(field))) return fields.join(' ').trim();
    const date = fields.splice(0, byDayOfYear ? 2 : 3);
    const day = new Date(Date.UTC(Number(date[0]), 0, Number(date[1])));
    const inYear = byDayOfYear && day.getUTCFullYear() === Number(date[0]);
    const text = inYear ? day.toISOString().slice(0, 10) : date.join(byDayOfYear ? ' day ' : '-');
    const [hour, minute = '0', second = '0'] = fields;
    const two = (field: string): string => field.replace(/^\d(?!\d)/, '0$&');
    return hour === undefined ? text : `${text} ${hour}:${two(minute)}:${two(second)}`;
  };
  return { columns: parts, textOf, compact: false };
}

export function findParts(columns: Column[]): Stamp | undefined {
  const numbers = columns.filter((column) => all(column, /^\d{1,4}([.,]\d+)?$/));
  const parts: Column[] = [];
  const take = (part: number): boolean => {
    const after = part > 3 ? (parts.at(-1)?.index ?? 0) : -1;
    const found = numbers.find((c) => c.index > after && !parts.includes(c) && namesPart(c.name, part));
    // A "min" further on is a minimum.
    return found !== undefined && (part <= 3 || found.index === after + 1) && parts.push(found) > 0;
  };
  if (!take(0)) return undefined;
  const dayOfYear = take(1) && take(2) ? undefined : numbers.find(({ name }) => namesDayOfYear(name));
  if (dayOfYear) parts.splice(1, 2, dayOfYear);
  else if (parts.length < 3) return undefined;
  const hasHours = numbers.some((column) => namesPart(column.name, 3) && all(column, /^\d\d?$/));
  for (let part = 3; hasHours && take(part); ) part++;
  return fromParts(parts, dayOfYear !== undefined);
}

export function fromColumn(column: Column): Stamp {
  const compact = mostly(column, (cell) => timeKindOf(cell) === 'compact');
  const isSerial = mostly(column, (cell) => timeKindOf(cell) === 'serial');
  const doubt = isSerial ? `${quoted(referenceTo(column))} was read as a spreadsheet's day numbers` : undefined;
  return { columns: [column], textOf: readerOf(column), compact, doubt };
}

export function withClock(date: Stamp, clock: Column, readClock: (cells: string[]) => string): Stamp {
  const textOf = (cells: string[]): string => {
    const [day, time] = [date.textOf(cells), readClock(cells)];
    // A row without its clock must not pass for midnight.
    return day && `${bareDateOf(day) ?? day} ${time || '(no time of day)'}`;
  };
  return { ...date, columns: [...date.columns, clock], textOf };
}

export function timesOf({ sample }: Table, { textOf, compact }: Stamp, order: 'dmy' | 'mdy'): number[] {
  return sample.map(({ cells }) => {
    const parsed = parseTime(textOf(cells), { order, compact });
    if ('epoch' in parsed) return epochMs(parsed.epoch);
    return 'wall' in parsed ? parsed.wall - (offsetIn(parsed.zone ?? '') ?? 0) : Number.NaN;
  });
}

/** Whether two ways to read a table's first rows come this close in each, whichever way its dates are meant. */
export function within(table: Table, one: Stamp, other: Stamp, ms: number): boolean {
  return (['dmy', 'mdy'] as const).some((order) => {
    const others = timesOf(table, other, order);
    return timesOf(table, one, order).every((time, row) => Math.abs(time - (others[row] ?? 0)) <= ms);
  });
}
