import { UserError } from '../../../base/errors.ts';
import type { ImportOptions } from '../../import-options.ts';
import { placeOf, quoted } from '../messages.ts';
import type { Row } from '../source/row.ts';
import { type DecimalMark, markShownBy } from './cell-values.ts';
import { type DateOrder, openDateOf } from './time-text.ts';

type Shown =
  | DateOrder
  | DecimalMark
  | 'either order'
  | 'either mark'
  | 'year or day first'
  | 'day first'
  | 'thousands'
  | 'dotted date';

const FORMATS: [RegExp, DateOrder][] = [
  [/\byy\Wmm\Wdd/i, 'ymd'],
  [/dd\Wmm\Wyy|tt\Wmm\Wjj/i, 'dmy'],
  [/mm\Wdd\Wyy/i, 'mdy'],
];

const MILLIONS = /^-?[1-9]\d{0,2}\.\d{3}\.\d{3}$/;
const SHAPES = [/^-?[1-9]\d\d?$/, /^-?[1-9]\d{0,2}[.,]\d{3}$/, MILLIONS];

/** Gathers what a file shows about its way to write dates and numbers. Only its last row may settle either. */
export class Spellings {
  /** The first example of each. */
  readonly #shown = new Map<Shown, string>();
  /** Once a plain number has shown a point, others without a comma say nothing new. */
  #plainPoint = false;
  /** By column, the first number like 950 or like 1.020. Both in one column may mean thousands. */
  readonly #shapes = new Map<number, { shape: RegExp; cell: string }>();
  readonly #thisYear: number;
  #headed: DateOrder | undefined;
  #lastDate: number[] = [];

  constructor(now: number) {
    this.#thisYear = new Date(now).getUTCFullYear() % 100;
  }

  #note(shown: Shown, cell: string, row: Row): void {
    if (!this.#shown.has(shown)) this.#shown.set(shown, `${quoted(cell.slice(0, 64))} in ${placeOf(row)}`);
  }

  seeHeading(heading: string): void {
    this.#headed ??= FORMATS.find(([pattern]) => pattern.test(heading))?.[1];
  }

  seeTime(cell: string, row: Row): void {
    const date = openDateOf(cell);
    if (!date) return;
    if (date.mark.startsWith('.')) this.#note('dotted date', cell, row);
    const [first = 0, second = 0, last = 0] = date.fields;
    if (date.shortYear) {
      const [firstAbove, secondAbove, lastAbove] = this.#lastDate;
      // Rows a year apart to the day are more likely a day apart.
      if (first > 31 || (first === firstAbove && second === secondAbove && last !== lastAbove))
        this.#note('ymd', cell, row);
      const nextDay = firstAbove !== undefined && first !== firstAbove && second === secondAbove && last === lastAbove;
      if (nextDay || second > 12 || first > this.#thisYear) this.#note('day first', cell, row);
      else if (last < first) this.#note('year or day first', cell, row);
      this.#lastDate = date.fields;
    }
    if (first === second || (first > 12 && second > 12)) return;
    // Nobody writes the month first with dots.
    this.#note(first > 12 || date.mark.startsWith('.') ? 'dmy' : second > 12 ? 'mdy' : 'either order', cell, row);
  }

  /** `hasUnit` is for the number of a cell such as "1,5 kW". */
  seeNumber(cell: string, row: Row, column: number, hasUnit: boolean): void {
    if (this.#plainPoint && !cell.includes(',')) return;
    const shown = markShownBy(cell);
    if (shown) this.#note(shown === 'either' ? 'either mark' : shown, cell, row);
    this.#plainPoint ||= shown === 'point' && !hasUnit;
    const shape = SHAPES.find((pattern) => pattern.test(cell));
    if (!shape) return;
    const before = this.#shapes.get(column);
    if (!before) this.#shapes.set(column, { shape, cell });
    // By itself, 123.456.789 may be a serial number.
    else if (before.shape !== shape && [before.shape, shape].includes(MILLIONS)) this.#note('comma', cell, row);
    else if (before.shape !== shape && !this.#shown.has('thousands'))
      this.#shown.set('thousands', `${quoted(before.cell)} and ${quoted(cell)} in ${placeOf(row)}`);
  }

  dateOrder(options: ImportOptions): DateOrder {
    const [dmy, mdy, ymd, either] = (['dmy', 'mdy', 'ymd', 'either order'] as const).map((key) => this.#shown.get(key));
    if (options.dateOrder) return options.dateOrder;
    // Some programs leave their heading as it is when the user's settings change the dates.
    if (this.#headed && !(this.#headed === 'dmy' && mdy) && !(this.#headed === 'mdy' && dmy)) return this.#headed;
    const flag = '(--date-order on the command line)';
    const open = ymd ?? (this.#shown.has('day first') ? undefined : this.#shown.get('year or day first'));
    if (open) throw new UserError(`the year may come first or last in ${open}; give dateOrder=ymd, dmy or mdy ${flag}`);
    if (either && Boolean(dmy) === Boolean(mdy))
      throw new UserError(`day and month are ambiguous in ${either}; give dateOrder=dmy or dateOrder=mdy ${flag}`);
    return mdy && !dmy ? 'mdy' : 'dmy';
  }

  decimalMark(options: ImportOptions, separator: string | null): DecimalMark {
    const [point, comma, unclear] = (['point', 'comma', 'either mark'] as const).map((key) => this.#shown.get(key));
    const hasPoints = separator === ',' && !this.#shown.has('dotted date');
    const thousands = hasPoints || point || comma ? undefined : this.#shown.get('thousands');
    if (thousands && !options.decimal) {
      throw new UserError(
        `a mark may set off thousands or decimals, as one column has ${thousands}; give decimal=comma or decimal=point (--decimal on the command line)`,
      );
    }
    const dotted = [...this.#shapes.values()].find(({ cell }) => cell.includes('.'));
    // Where a decimal comma is usual, spreadsheets put semicolons between cells, and dots into dates.
    const mayHaveCommas = separator === ';' || (separator !== ',' && this.#shown.has('dotted date'));
    if (dotted && mayHaveCommas && !(options.decimal || point || comma || unclear)) {
      throw new UserError(
        `the dot in ${quoted(dotted.cell)} may set off thousands or decimals; give decimal=comma or decimal=point (--decimal on the command line)`,
      );
    }
    const commaByHabit = unclear && !point && separator === ';';
    if (!options.decimal && unclear && Boolean(point) === Boolean(comma) && !commaByHabit) {
      throw new UserError(
        `the comma is ambiguous in ${unclear}; give decimal=comma or decimal=point (--decimal on the command line)`,
      );
    }
    return options.decimal ?? ((comma && !point) || commaByHabit ? 'comma' : 'point');
  }
}
