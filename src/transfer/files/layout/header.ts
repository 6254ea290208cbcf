// Finds the rows that head a table, and what they say about each column.
import { unitOf } from '../../../base/units.ts';
import { nameIn, plain, type Row } from '../source/row.ts';
import { isNumber } from '../values/cell-values.ts';
import { timeKindOf } from '../values/time-text.ts';
import { withoutBrackets } from './heading-units.ts';
import { isTimeHeading, namesPart, namesTime, PROCESSING } from './headings.ts';

export interface Header {
  /** From the first that says something about the columns to the last; none if the table has no header. */
  rows: Row[];
  /** The row of the names, or else the table's first. */
  at: Row;
  names: string[];
  units: string[];
  /** The rows above. */
  titles: Row[];
}

/** A possible header, and the column that would hold the time under it. */
export interface Anchor {
  index: number;
  column: number;
  /** How plainly its heading speaks of a time. */
  heading: 'plain' | 'hinted' | 'silent';
}

const MAX_TIME_COLUMNS = 50;
/** How far the rows of one header lie apart. */
const HEADER_ROWS = 6;
/** How many bad rows may stand between a header and the first good one. */
const SEARCHED = 100;

const cellsOf = (row: Row | undefined): string[] => row?.cells.map((cell) => nameIn(cell)) ?? [];

/** The columns whose cell in this row could be a time, or the year of one. */
export function datedColumns({ cells }: Row): number[] {
  const columns: number[] = [];
  for (const [column, cell] of cells.entries()) {
    const text = plain(cell);
    if ((timeKindOf(text) || /^(19|20)\d\d$/.test(text)) && columns.push(column) === MAX_TIME_COLUMNS) break;
  }
  return columns;
}

export const isWritten = (row: Row, column: number): boolean => timeKindOf(plain(row.cells[column])) === 'written';

function headingAt(above: Row, row: Row, column: number, given: string[]): Anchor['heading'] | undefined {
  const isYear = plain(row.cells[column]).length === 4;
  if (!above.cells[column]) return isYear ? undefined : 'silent';
  const heading = nameIn(above.cells[column]);
  if (given.some((name) => name.toLowerCase() === heading.toLowerCase() && !isNumber(name))) return 'plain';
  if (/^\d\d/.test(heading) || isNumber(heading) || isWritten(above, column)) return undefined;
  if (isYear) return namesPart(heading, 0) ? 'plain' : undefined;
  if (isTimeHeading(heading)) return 'plain';
  return namesTime(heading) ? 'hinted' : 'silent';
}

const hasNumber = (row: Row, but: number): boolean =>
  row.cells.some((cell, column) => column !== but && isNumber(plain(cell)));

/** The lowest of the rows above that names a time over one. Failing that, the lowest that could be a header at all. */
export function findAnchor(above: Row[], row: Row, dated: number[], given: string[]): Anchor | undefined {
  let silent: Anchor | undefined;
  for (let index = above.length - 1; index >= Math.max(0, above.length - SEARCHED); index--) {
    const candidate = above[index] as Row;
    if (candidate.cells.length < 2) continue;
    const headings = dated.map((column) => headingAt(candidate, row, column, given));
    const isNear = index >= above.length - HEADER_ROWS;
    for (const heading of ['plain', 'hinted'] as const) {
      const column = dated[headings.indexOf(heading)];
      if (column !== undefined && (isNear || heading === 'plain')) return { index, column, heading };
    }
    if (silent || !isNear) continue;
    const column = dated.find(
      (column, place) =>
        headings[place] && (column === 0 || isWritten(row, column) || given.includes(String(column + 1))),
    );
    if (column !== undefined && candidate.cells.some((cell, other) => other !== column && cell.trim()))
      silent = { index, column, heading: 'silent' };
  }
  return silent;
}

const isUnit = (cell: string): boolean =>
  /^([[(].*[\])]|hh:mm(:ss)?|mo|dy|mn)$/i.test(cell) || Boolean(unitOf(cell)?.base);

const shareOf = (cells: string[], test: (cell: string) => boolean): number =>
  cells.filter(test).length / (cells.length || 1);

/** The header that an anchor belongs to. The rows below that it does not take are the table's first, and bad. */
export function readHeader(above: Row[], { index, column: time }: Anchor, first: Row): Header {
  const others = (at: number): string[] => cellsOf(above[at]).filter((cell, column) => cell && column !== time);
  const unitShare = (at: number): number => shareOf(others(at), isUnit);
  const isUnits = (at: number): boolean => unitShare(at) >= 0.5;
  const isProcessing = (at: number): boolean => shareOf(others(at), (cell) => PROCESSING.test(cell)) === 1;
  const timeCell = (at: number): string => nameIn(above[at]?.cells[time]);

  // A row of units may be the one that speaks of the time, as in "TS,RN,Volts" and "dd.MM.yyyy;kWh".
  let named = index;
  const isLower =
    unitShare(index) > 0.5 || isProcessing(index) || others(index).length === 0 || timeCell(index) === 'TS';
  for (let at = index - 1; isLower && at >= Math.max(0, index - HEADER_ROWS); at--) {
    if (above[at + 1]?.afterBlank || !cellsOf(above[at]).slice(1).some(Boolean)) break;
    if (isUnits(at) || isProcessing(at)) continue;
    const fits = others(at).length >= others(index).length || namesTime(timeCell(at));
    if (fits && (!timeCell(at) || namesTime(timeCell(at)) || !namesTime(timeCell(index)))) named = at;
    break;
  }
  let last = index;
  // Above rows of text, one more row of text is a bad one.
  const isApart = (at: number): boolean => !timeCell(at) || hasNumber(first, time);
  const belongs = (row: Row | undefined, at: number): boolean =>
    row !== undefined && !/^\d.{4}/.test(timeCell(at)) && (isUnits(at) || (!hasNumber(row, time) && isApart(at)));
  while (last < index + HEADER_ROWS && belongs(above[last + 1], last + 1)) last++;

  const lower = Array.from({ length: last - named }, (_, offset) => named + 1 + offset);
  const unitsAt = [...lower, named - 1].find(isUnits) ?? lower.find((at) => timeCell(at) === 'TS');
  return {
    rows: above.slice(named, last + 1),
    at: above[named] as Row,
    names: distinctNames(above, named, lower, time),
    units: unitsAt === undefined ? [] : cellsOf(above[unitsAt]).map(withoutBrackets),
    titles: above.slice(0, named),
  };
}

/** Spreads each cell over the empty ones after it, which is how a merged cell is saved. */
function spread(cells: string[], width: number): string[] {
  let last = '';
  return Array.from({ length: width }, (_, column) => {
    last = cells[column] || last;
    return last;
  });
}

/** Columns that share a name get what another row of the header says about each. */
function distinctNames(above: Row[], named: number, lower: number[], time: number): string[] {
  const [own, below] = [cellsOf(above[named]), cellsOf(above[named + 1])];
  const width = lower.length > 0 ? Math.max(own.length, below.length) : own.length;
  const names = spread(own, width).map((name, column) =>
    own[column] || (lower.length > 0 && below[column]) ? name || below[column] || '' : '',
  );
  names[time] = [named, ...lower].map((at) => nameIn(above[at]?.cells[time])).find(Boolean) ?? '';
  const counts = new Map<string, number>();
  for (const name of names) counts.set(name, (counts.get(name) ?? 0) + 1);
  const shared = (name: string): boolean => name !== '' && (counts.get(name) ?? 0) > 1 && name !== names[time];
  if (!names.some(shared)) return names;
  const upper = Array.from({ length: Math.min(named, HEADER_ROWS) }, (_, offset) => named - 1 - offset);
  for (const at of [...lower, ...upper]) {
    const more = at > named ? cellsOf(above[at]) : spread(cellsOf(above[at]), width);
    const tried = names.map((name, column) =>
      shared(name) ? (at > named ? [name, more[column]] : [more[column], name]).filter(Boolean).join(' ') : name,
    );
    const changed = tried.filter((_, column) => shared(names[column] ?? ''));
    if (new Set(changed).size === changed.length) return tried;
  }
  return names;
}
