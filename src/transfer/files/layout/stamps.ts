// The ways to get a row's time out of its columns.
import { epochMs, iso } from '../../../base/time.ts';
import { quoted } from '../messages.ts';
import { plain } from '../source/row.ts';
import { bareDateOf, parseTime, timeKindOf } from '../values/time-text.ts';
import { offsetIn } from '../values/zones.ts';
import { allMatch, type Column, mostly, referenceTo } from './columns.ts';
import { namesDayOfYear, namesPart } from './headings.ts';
import type { Table } from './tables.ts';
import { cellReader, type TimeOfDay } from './times-of-day.ts';

/** One way to read the time of a row. */
export interface Stamp {
  columns: Column[];
  textOf(cells: string[]): string;
  compact: boolean;
  /** Whether it has days only, and nobody has said that this is meant. */
  lacksTimeOfDay?: boolean;
  /** What was taken for granted, and must be told. */
  doubt?: string;
}

export const kindOf = ({ sample }: Column): ReturnType<typeof timeKindOf> => timeKindOf(sample.find(timeKindOf) ?? '');

/** Year, month and day in a column each; or a year and its day. */
export function fromParts(columns: Column[]): Stamp {
  const textOf = (cells: string[]): string => {
    const fields = columns.map(({ index }) => plain(cells[index]));
    if (fields.length === 3) return fields.some(Boolean) ? fields.join('-') : '';
    const [year = 0, day = 0] = fields.map(Number);
    const date = new Date(Date.UTC(year, 0, day));
    return date.getUTCFullYear() === year ? iso(date).slice(0, 10) : fields.join(' ').trim();
  };
  return { columns, textOf, compact: false };
}

export function findParts(columns: Column[]): Stamp | undefined {
  const numbers = columns.filter((column) => allMatch(column, /^\d{1,4}$/));
  const [year, month, day] = [0, 1, 2].map((part) => numbers.find(({ name }) => namesPart(name, part)));
  const dayOfYear = numbers.find(({ name }) => namesDayOfYear(name));
  if (year && month && day) return fromParts([year, month, day]);
  return year && dayOfYear && fromParts([year, dayOfYear]);
}

export function fromColumn(column: Column): Stamp {
  const compact = mostly(column, (cell) => timeKindOf(cell) === 'compact');
  const isSerial = mostly(column, (cell) => timeKindOf(cell) === 'serial');
  const doubt = isSerial ? `${quoted(referenceTo(column))} was read as a spreadsheet's day numbers` : undefined;
  return { columns: [column], textOf: cellReader(column), compact, doubt };
}

export function withTimeOfDay(date: Stamp, clock: TimeOfDay): Stamp {
  // A day's rows follow each other, and its date is taken apart once for all of them.
  let last = { day: '', bare: '' };
  const textOf = (cells: string[]): string => {
    const [day, time] = [date.textOf(cells), clock.textOf(cells)];
    if (day !== last.day) last = { day, bare: bareDateOf(day) ?? day };
    // A row without its clock must not pass for midnight.
    return day && `${last.bare} ${time || '(no time of day)'}`;
  };
  return { ...date, columns: [...date.columns, ...clock.columns], textOf };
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
