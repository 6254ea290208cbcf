import { UserError } from '../../../base/errors.ts';
import type { ImportOptions } from '../../import-options.ts';
import { listed, placeOf, quoted } from '../messages.ts';
import { plain } from '../source/row.ts';
import { isNumber, quantityIn } from '../values/cell-values.ts';
import { isMissingWord, MissingMarks } from '../values/missing-marks.ts';
import type { Table } from './tables.ts';

export interface Column {
  index: number;
  name: string;
  /** What a row of units says about it. */
  unit: string;
  /** Those of its first cells that are not empty. */
  sample: string[];
}

export type ColumnOption = Extract<keyof ImportOptions, `${string}Column`>;

export const columnsOf = ({ header, sample }: Table): Column[] =>
  header.names.map((name, index) => ({
    index,
    name,
    unit: header.units[index] ?? '',
    sample: sample.flatMap(({ cells }) => plain(cells[index]) || []),
  }));

/** How a user can name it in an option. */
export const referenceTo = ({ name, index }: Column): string => name || String(index + 1);

const MARKS = new MissingMarks();

const valuesOf = ({ sample }: Column): string[] =>
  sample.filter((cell) => !MARKS.has(cell, false) && !isMissingWord(cell));
export const holdsNumbers = (column: Column): boolean =>
  valuesOf(column).some((cell) => isNumber(cell) || quantityIn(cell)?.doubtful === false);
export const holdsText = (column: Column): boolean => valuesOf(column).length > 0 && !holdsNumbers(column);

/** The column that an option names, by heading or else by number. */
export function findColumn(columns: Column[], key: ColumnOption, given: string): Column | undefined {
  const wanted = given.trim();
  let found = columns.filter(({ name }) => name === wanted);
  if (found.length === 0) found = columns.filter(({ name }) => name && name.toLowerCase() === wanted.toLowerCase());
  if (found.length > 1) {
    const numbers = found.slice(0, 10).map(({ index }) => index + 1);
    throw new UserError(`${key}: ${quoted(wanted)} heads the columns ${numbers.join(', ')}; give the number of one`);
  }
  return found[0] ?? (/^\d+$/.test(wanted) ? columns[Number(wanted) - 1] : undefined);
}

export function noSuchColumn({ header }: Table, key: ColumnOption, given: string): UserError {
  const names = listed(header.names.filter(Boolean)) || `${header.names.length} columns, to be named by number`;
  return new UserError(`${key}: there is no column ${quoted(given)}; ${placeOf(header.at)} has ${names}`);
}

export const mostly = ({ sample }: Column, test: (cell: string) => boolean): boolean =>
  sample.length > 0 && sample.filter(test).length * 2 >= sample.length;
export const allMatch = ({ sample }: Column, pattern: RegExp): boolean =>
  sample.length > 0 && sample.every((cell) => pattern.test(cell));
