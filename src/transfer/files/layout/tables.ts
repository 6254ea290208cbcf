// Cuts a stream of rows into tables, with their titles, headers and footers.
import { UserError } from '../../../base/errors.ts';
import type { ImportOptions } from '../../import-options.ts';
import { listed, option, placeOf, quoted } from '../messages.ts';
import { MAX_COLUMNS, nameIn, plain, type Row } from '../source/row.ts';
import { isNumber, quantityIn } from '../values/cell-values.ts';
import { timeKindOf } from '../values/time-text.ts';
import { type Anchor, datedColumns, findAnchor, type Header, isWritten, readHeader } from './header.ts';
import { isTimeHeading, namesTime, SUMMARY } from './headings.ts';

export interface Table {
  /** Counted from 1, through all sheets. */
  number: number;
  header: Header;
  /** Its first rows that have a time. */
  sample: Row[];
  /** The column by which its rows are known, and all that could hold their time. */
  anchor: number;
  dated: number[];
}

export interface TableRow {
  table: Table;
  row: Row;
}

export class NoTable extends UserError {
  /** Whether it says more than that none was found. */
  readonly isSpecific: boolean;

  constructor(cause?: string) {
    super(
      cause ??
        `found no header row above a column of times; the file must begin like "time,temperature,humidity", or ${option('timeColumn')} must name that column`,
    );
    this.isSpecific = cause !== undefined;
  }
}

const SAMPLED = 50;
/** What may stand above a table. */
const WAITING = { rows: 1000, length: 2 * 1024 * 1024 };
/** The same between two tables, as far as it is searched for a header. */
const SEARCHED = 12;
/** Titles such as "From,2026-01-01" have a date too, but no more than this follow each other. */
const DATED_TITLES = 3;
const REMARK = /^\s*(#|\/\/|[-=_*]{4})/;

const lengthOf = ({ cells }: Row): number => cells.reduce((sum, cell) => sum + cell.length + 1, 0);
const textOf = (row: Row): string =>
  row.cells
    .map((cell) => nameIn(cell))
    .join()
    .replace(/(?<!,),+$/, '');

function measures(row: Row, dated: number[]): boolean {
  return row.cells.some((cell, column) => {
    const text = plain(cell);
    return isNumber(text) ? column !== dated[0] : !dated.includes(column) && quantityIn(text) !== undefined;
  });
}

class Scanner {
  #table: Table | undefined;
  #count = 0;
  /** The rows since the last that had a time. */
  #waiting: Row[] = [];
  #waitingLength = 0;
  #sheet: string | undefined;
  #failure: NoTable | undefined;
  readonly #given: string[];
  readonly #onNote: (row: Row) => void;

  constructor(options: ImportOptions, onNote: (row: Row) => void) {
    this.#given = options.timeColumn ?? [];
    this.#onNote = onNote;
  }

  /** The table of a row that plainly goes on with it, as nearly all do. */
  continued(row: Row): Table | undefined {
    const table = this.#table;
    const follows = table && this.#waiting.length === 0 && !row.afterBlank && row.sheet === this.#sheet;
    return follows && /^\s?\d/.test(row.cells[table.anchor] ?? '') ? table : undefined;
  }

  *take(row: Row, ahead: Row[]): Generator<TableRow> {
    if (row.sheet !== this.#sheet) yield* this.#endSheet();
    this.#sheet = row.sheet;
    const dated = datedColumns(row);
    const table = this.#table;
    const fits = table?.dated.some((column) => dated.includes(column)) ?? false;
    if (table && fits && this.#waiting.length === 0 && !row.afterBlank) return yield { table, row };
    const rest = ahead.filter(({ sheet }) => sheet === row.sheet);
    const repeats = table && fits && this.#waiting.every((above) => !above.afterBlank && isRepeat(above, table));
    if (dated.length > 0 && !repeats && (yield* this.#open(row, dated, rest))) return;
    if (table && fits && !isTitleBetween(row, table, rest, this.#waiting.length > 0 || row.afterBlank)) {
      for (const above of this.#drain()) yield* this.#stray(above, true);
      return yield { table, row };
    }
    this.#waiting.push(row);
    this.#waitingLength += lengthOf(row);
    if (this.#waiting.length <= WAITING.rows && this.#waitingLength <= WAITING.length) return;
    if (!table && row.sheet === undefined) throw this.#noTable();
    if (!table) this.#failure ??= this.#noTable();
    for (const above of this.#drain(Math.ceil(this.#waiting.length / 2))) yield* this.#stray(above, true);
  }

  *end(): Generator<TableRow> {
    const [only, ...more] = this.#waiting;
    // The export of a device without readings.
    const isBare = more.length === 0 && only?.cells[1] && only.cells.some((cell) => isTimeHeading(nameIn(cell)));
    if (this.#count === 0 && isBare && !this.#failure) return;
    yield* this.#endSheet();
    if (this.#count === 0) throw this.#failure ?? new NoTable('the file is empty');
  }

  *#endSheet(): Generator<TableRow> {
    if (!this.#table && this.#waiting.length > 0 && !this.#failure?.isSpecific) this.#failure = this.#noTable();
    for (const row of this.#drain()) yield* this.#stray(row, false);
    this.#table = undefined;
  }

  #drain(count = this.#waiting.length): Row[] {
    const rows = this.#waiting.splice(0, count);
    for (const row of rows) this.#waitingLength -= lengthOf(row);
    return rows;
  }

  /** A row without a time is a bad one, unless it is plainly no row of readings. */
  *#stray(row: Row, isInside: boolean): Generator<TableRow> {
    const table = this.#table;
    if (table && isRepeat(row, table)) return;
    const first = row.cells.find((cell) => cell.trim()) ?? '';
    const numbers = table && row.cells.length > 1 && measures(row, [table.anchor]);
    const isBad = table && (isInside || numbers || /^\s*\d/.test(row.cells[table.anchor] ?? ''));
    if (isBad && !REMARK.test(first) && !SUMMARY.test(first)) yield { table, row };
    else this.#onNote(row);
  }

  /** Whether a table begins with this row. */
  *#open(row: Row, dated: number[], ahead: Row[]): Generator<TableRow, boolean> {
    const skipped = this.#table ? Math.max(0, this.#waiting.length - SEARCHED) : 0;
    const found = findAnchor(this.#waiting.slice(skipped), row, dated, this.#given);
    const anchor = found && { ...found, index: found.index + skipped };
    const column = anchor?.column ?? dated.find((column) => column === 0 || isWritten(row, column));
    if (column === undefined || (this.#table && !(anchor && this.#endsTable(anchor)))) return false;
    const hasTime = (next: Row): boolean => sameKind(next.cells[column], row.cells[column]);
    const run = [...ahead.map(hasTime), false].indexOf(false);
    if (isTitle(row, [column, ...dated], anchor, run, ahead)) return false;

    const above = this.#drain();
    const header = anchor ? readHeader(above, anchor, row) : headerless(above, row);
    if (header.names.length > MAX_COLUMNS)
      throw new UserError(`${placeOf(header.at)}: there are more than ${MAX_COLUMNS} columns; split the file`);
    if (this.#table) {
      // The rows right below a table are still its own, and may be bad ones.
      const own = [...header.titles.map(({ afterBlank }) => afterBlank), true].indexOf(true);
      for (const footer of header.titles.slice(0, own))
        if (/^\s*\d/.test(footer.cells[this.#table.anchor] ?? '')) yield* this.#stray(footer, false);
    }
    // What looks like a row of this table, and stands above its header, is not dropped in silence.
    for (const title of header.titles)
      if (hasTime(title) && isWritten(title, column) && measures(title, [column])) this.#onNote(title);
    const next = ahead.findIndex((next) => !hasTime(next) && next.cells.some((cell) => isTimeHeading(cell)));
    const sample = [row, ...ahead.slice(0, next < 0 ? undefined : next).filter(hasTime)];
    const named = dated.filter((other) => other === column || namesTime(header.names[other] ?? ''));
    const table = { number: ++this.#count, header, sample, anchor: column, dated: named };
    this.#table = table;
    for (const stray of above.slice(header.titles.length + header.rows.length)) yield* this.#stray(stray, true);
    yield { table, row };
    return true;
  }

  /** A message in the middle of a log is no header, even if it speaks of a time. */
  #endsTable({ index, column, heading }: Anchor): boolean {
    const { header, anchor } = this.#table as Table;
    const row = this.#waiting[index] as Row;
    if (heading === 'plain' || nameIn(row.cells[column]) === (header.names[anchor] || undefined)) return true;
    return this.#waiting.slice(0, index + 1).some(({ afterBlank }) => afterBlank) && !measures(row, [column]);
  }

  #noTable(): NoTable {
    const wanted = (cell: string): boolean =>
      this.#given.length > 0 ? this.#given.includes(nameIn(cell)) : isTimeHeading(cell);
    const at = this.#waiting.findIndex(({ cells }) => cells.length > 1 && cells.some(wanted));
    const [header, below] = [this.#waiting[at], this.#waiting.slice(at + 1)];
    const column = header?.cells.findIndex(wanted) ?? -1;
    const row = below.find(({ cells }) => /\d/.test(cells[column] ?? ''));
    if (header && below.length === 0 && at < SEARCHED)
      return new NoTable(`${placeOf(header)} is a header, and no rows follow it`);
    if (!header || !row) return new NoTable();
    const advice = `a date is needed, and ${option('timeColumn')} can name another of ${listed(header.cells)}`;
    return new NoTable(
      `${placeOf(row)}: ${quoted(row.cells[column] ?? '')} under ${quoted(header.cells[column] ?? '')} is not a time; ${advice}`,
    );
  }
}

/** Files that were joined repeat their header. */
const isRepeat = (row: Row, { header }: Table): boolean =>
  header.rows.some((own) => own.cells[1]?.trim() === row.cells[1]?.trim() && textOf(own) === textOf(row));

function sameKind(cell: string | undefined, first: string | undefined): boolean {
  return timeKindOf(plain(first)) ? timeKindOf(plain(cell)) !== undefined : /^\d{4}$/.test(plain(cell));
}

/** `run` is how many of the rows ahead go on with a time in the same column. */
function isTitle(row: Row, dated: number[], anchor: Anchor | undefined, run: number, ahead: Row[]): boolean {
  const [column = 0] = dated;
  const ends = run < ahead.length;
  const isShort = ends && run < DATED_TITLES;
  const hasNumbers = measures(row, dated);
  if (anchor?.heading === 'plain') return isShort && !hasNumbers && column > 0 && row.cells.filter(Boolean).length < 3;
  if (!anchor) return isShort || !hasNumbers;
  if (anchor.heading === 'silent' && !isWritten(row, column)) return isShort;
  const after = ahead[run] as Row;
  const isTableAhead = (): boolean => ahead.slice(run).some((next) => datedColumns(next).length > 0);
  return isShort && (!hasNumbers || (run === 0 && !measures(after, []))) && isTableAhead();
}

/** A title of the next table, whose date happens to stand where this one has its times. */
function isTitleBetween(row: Row, table: Table, [next]: Row[], isApart: boolean): boolean {
  const [first] = table.sample as [Row];
  const ends = next !== undefined && !sameKind(next.cells[table.anchor], first.cells[table.anchor]);
  return isApart && ends && measures(first, table.dated) && !measures(row, table.dated);
}

const headerless = (titles: Row[], at: Row): Header => ({
  rows: [],
  at,
  names: at.cells.map(() => ''),
  units: [],
  titles,
});

/** The rows of a file's tables, bad ones too. `onNote` hears of those that belong to none and are no title. */
export async function* scanTables(
  rows: AsyncIterable<Row>,
  options: ImportOptions,
  onNote: (row: Row) => void = () => {},
): AsyncGenerator<TableRow> {
  const scanner = new Scanner(options, onNote);
  const ahead: Row[] = [];
  for await (const last of rows) {
    if (ahead.push(last) <= SAMPLED) continue;
    const row = ahead.shift() as Row;
    const table = scanner.continued(row);
    if (table) yield { table, row };
    else yield* scanner.take(row, ahead);
  }
  for (let row = ahead.shift(); row; row = ahead.shift()) {
    const table = scanner.continued(row);
    yield* table ? [{ table, row }] : scanner.take(row, ahead);
  }
  yield* scanner.end();
}
