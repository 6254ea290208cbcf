import { DAY_MS, HOUR_MS } from '../../../base/duration.ts';
import { UserError } from '../../../base/errors.ts';
import { listed, option, placeOf, quoted } from '../messages.ts';
import { bareDateOf, isTimeOfDay, parseTime, timeKindOf } from '../values/time-text.ts';
import { zoneIn } from '../values/zones.ts';
import { type Column, mostly, referenceTo } from './columns.ts';
import {
  isTimeHeading,
  namesElapsed,
  namesEnd,
  namesFraction,
  namesKind,
  namesNoTimeOfDay,
  namesPart,
  namesSource,
  namesStart,
  namesTime,
} from './headings.ts';
import { likePeriods } from './periods.ts';
import { findParts, fromColumn, fromParts, kindOf, type Stamp, timesOf, within, withTimeOfDay } from './stamps.ts';
import type { Table } from './tables.ts';
import { fromHours, type TimeOfDay, timeOfDayFrom } from './times-of-day.ts';

const WIDEST_OFFSET_MS = 14 * HOUR_MS;
const SAME_DAY_MS = DAY_MS + WIDEST_OFFSET_MS;

/** Those that pass the test, if any does. */
function prefer<Item>(items: Item[], test: (item: Item) => boolean): Item[] {
  return items.some(test) ? items.filter(test) : items;
}

class Chooser {
  readonly #now: number;
  readonly #table: Table;
  readonly #columns: Column[];

  constructor(table: Table, columns: Column[], now: number) {
    this.#now = now;
    this.#table = table;
    this.#columns = columns;
  }

  given(named: Column[]): Stamp {
    const inParts = named.length > 2 && /^\d{4}$/.test(named[0]?.sample[0] ?? '');
    const [day] = inParts ? named : prefer(named, (column) => kindOf(column) !== undefined);
    if (!inParts && !kindOf(day as Column)) {
      const advice = 'where date and clock have a column each, give the option for both';
      throw new UserError(
        `timeColumn: ${quoted(referenceTo(day as Column))} holds no dates, but ${listed(day?.sample.slice(0, 2) ?? [])}; ${advice}`,
      );
    }
    const date = inParts ? fromParts(named.slice(0, 3)) : { ...fromColumn(day as Column), doubt: undefined };
    const [first, ...finer] = named.filter((column) => !date.columns.includes(column));
    if (!first) return { ...this.#withItsTimeOfDay(date, true), lacksTimeOfDay: false };
    const clock =
      finer.length > 0 && !mostly(first, isTimeOfDay)
        ? fromHours([first, ...finer])
        : timeOfDayFrom(first, this.#columns, true);
    if (!clock) throw new UserError(`timeColumn: ${quoted(referenceTo(first))} holds no times of day`);
    return withTimeOfDay(date, clock);
  }

  found(): Stamp {
    let likely = prefer(this.#columns.filter(holdsTimes), (column) => kindOf(column) !== 'serial');
    // 18.00.00 is shaped like a date, but has no month.
    likely = prefer(likely, ({ sample }) => !sample.some((cell) => /^\d\d?\.00\.\d\d$/.test(cell)));
    // An uptime in milliseconds soon has as many digits as a time in seconds.
    const isSure = (column: Column): boolean =>
      isTimeHeading(column.name) &&
      this.#isRecent(fromColumn(column)) &&
      !(namesFraction(column.name) && mostly(column, (cell) => /^\d{9,11}(\D|$)/.test(cell)));
    likely = prefer(likely, (column) => kindOf(column) === 'written' || isSure(column));
    const dates = likely.map(fromColumn);
    const parts = findParts(this.#columns);
    if (parts && !dates.some((date) => this.#hasClock(date))) dates.unshift(parts);
    const heading = ({ columns }: Stamp): string => columns[0]?.name ?? '';
    let stamps = prefer(dates, (stamp) => !namesEnd(heading(stamp)));
    stamps = prefer(stamps, (stamp) => stamp === parts || namesTime(heading(stamp)));
    const isPlain = (stamp: Stamp): boolean => isTimeHeading(heading(stamp)) || namesPart(heading(stamp), 0);
    // A column of days gives way to one that has the same days with their clocks.
    stamps = stamps.map((stamp) => this.#withItsTimeOfDay(stamp));
    const fine = stamps.filter((stamp) => this.#hasClock(stamp));
    stamps = stamps.filter(
      (day) => fine.includes(day) || !fine.some((stamp) => within(this.#table, day, stamp, SAME_DAY_MS)),
    );
    stamps = prefer(prefer(stamps, isPlain), (stamp) => namesStart(heading(stamp)));
    const [first] = prefer(stamps, (stamp) => this.#isAbsolute(stamp));
    if (!first) return this.#rising();
    const agrees = (stamp: Stamp): boolean =>
      within(this.#table, first, stamp, this.#isAbsolute(first) === this.#isAbsolute(stamp) ? 1000 : WIDEST_OFFSET_MS);
    if (stamps.every((stamp) => stamp === first || agrees(stamp))) return first;
    const names = listed(stamps.map(({ columns }) => referenceTo(columns[0] as Column)));
    throw this.#refusal(
      `the time could be in any of ${names}`,
      `, and with ${option('valueColumn')} its values, if each time has its own`,
    );
  }

  #isRecent(stamp: Stamp): boolean {
    return timesOf(this.#table, stamp, 'dmy').every((time) => time > Date.UTC(2005, 0) && time < this.#now + DAY_MS);
  }

  #refusal(cause: string, more = ''): UserError {
    return new UserError(
      `${placeOf(this.#table.header.at)}: ${cause}; name its column with ${option('timeColumn')}${more}`,
    );
  }

  /** Numbers under a heading that says nothing are times only if they could hardly be anything else. */
  #rising(): Stamp {
    const [column] = this.#columns;
    if (!column) throw this.#refusal('no column is left for the time');
    const stamp = fromColumn(column);
    const times = timesOf(this.#table, stamp, 'dmy');
    const steps = times.slice(1).map((time, row) => Math.sign(time - (times[row] ?? 0)));
    const steady = new Set(steps.filter((step) => step !== 0)).size === 1;
    if (steady && this.#isRecent(stamp) && !stamp.doubt && !namesKind(column.name) && !namesSource(column.name, true))
      return this.#withItsTimeOfDay({
        ...stamp,
        doubt: `column ${quoted(referenceTo(column))} was taken for the time`,
      });
    const { index, sample } = this.#columns.find(({ index }) => index === this.#table.anchor) ?? column;
    const name = quoted(this.#table.header.names[index] || String(index + 1));
    throw this.#refusal(`no column is surely the time: ${quoted(sample[0] ?? '')} under ${name} may be any number`);
  }

  #isAbsolute({ columns, textOf, compact }: Stamp): boolean {
    const parsed = parseTime(textOf(this.#table.sample[0]?.cells ?? []), { order: 'dmy', compact });
    return 'epoch' in parsed || ('zone' in parsed && Boolean(parsed.zone)) || columns.some(({ name }) => zoneIn(name));
  }

  #hasClock({ textOf }: Stamp): boolean {
    return this.#table.sample.some(({ cells }) => textOf(cells) && bareDateOf(textOf(cells)) === undefined);
  }

  /** Where the user has named the date alone, only a clock that plainly belongs to it is added. */
  #withItsTimeOfDay(date: Stamp, isGiven = false): Stamp {
    const days = this.#table.sample.map(({ cells }) => date.textOf(cells));
    const clocked = days.filter((day) => day && bareDateOf(day) === undefined).length;
    if (clocked > days.filter(Boolean).length / 2) return date;
    const [last] = date.columns.slice(-1) as [Column];
    const daysRepeat = new Set(days).size < days.length;
    const isNext = ({ index }: Column): boolean => Math.abs(index - last.index) === 1;
    const isPlain = ({ name }: Column): boolean => isTimeHeading(name) || namesPart(name, 3);
    const periods = likePeriods(this.#columns);
    let clocks = this.#columns.filter(
      (column) =>
        !date.columns.includes(column) &&
        !periods.includes(column) &&
        // Where a few dates have a clock, as in a footer, the others still take theirs from a column that plainly has it.
        (clocked === 0 || (isNext(column) && isPlain(column))) &&
        !namesNoTimeOfDay(column.name) &&
        (daysRepeat || isNext(column) || (!isGiven && (isPlain(column) || namesStart(column.name)))) &&
        timeOfDayFrom(column, this.#columns, false),
    );
    clocks = prefer(clocks, ({ name }) => namesEnd(name) === namesEnd(last.name));
    clocks = prefer(prefer(clocks, isPlain), ({ name }) => namesTime(name));
    clocks = prefer(
      prefer(clocks, ({ index }) => index === last.index + 1),
      isNext,
    );
    const [clock, rival] = clocks;
    if (!clock || (rival && !daysRepeat)) return clocked > 0 ? date : { ...date, lacksTimeOfDay: true };
    if (rival)
      throw this.#refusal(
        `the time of day could be in any of ${listed(clocks.map(referenceTo))}, and goes with ${quoted(referenceTo(last))}`,
      );
    const stamp = withTimeOfDay(date, timeOfDayFrom(clock, this.#columns, false) as TimeOfDay);
    const isNamed = namesTime(clock.name) || isPlain(clock);
    if (isNamed && (daysRepeat || (isNext(clock) && (mostly(clock, isTimeOfDay) || days.length === 1)))) return stamp;
    const advice = `${option('ignoreColumn')} leaves it out`;
    return { ...stamp, doubt: `column ${quoted(referenceTo(clock))} was taken for the time of day; ${advice}` };
  }
}

/** Dates in writing show what they are. Numbers need a heading, and the least telling ones need a plain one. */
function holdsTimes(column: Column): boolean {
  const { name, sample } = column;
  const kind = kindOf(column);
  if (!kind || !mostly(column, (cell) => timeKindOf(cell) !== undefined)) return false;
  if (kind === 'serial') return isTimeHeading(name) && !namesElapsed(name);
  if (kind === 'written' || isTimeHeading(name)) return true;
  // "run_time" may count seconds, and "start" be the reading of a meter.
  const parsed = parseTime(sample[0] ?? '', { order: 'dmy', compact: kind === 'compact' });
  const isRecent = !('epoch' in parsed) || /^1[1-9]/.test(String(parsed.epoch));
  return namesTime(name) && !namesKind(name) && isRecent;
}

/** Another way to write a row's time, or the end of its span, and so no metric. */
export function isSpareTime(table: Table, column: Column, stamps: Stamp[]): boolean {
  const { name } = column;
  if (!namesTime(name) || namesNoTimeOfDay(name)) return false;
  const isSure = namesStart(name) || namesEnd(name) || isTimeHeading(name);
  if (isSure && (kindOf(column) === 'written' || mostly(column, isTimeOfDay))) return true;
  return holdsTimes(column) && stamps.some((stamp) => within(table, stamp, fromColumn(column), SAME_DAY_MS));
}

export function chooseStamp(table: Table, columns: Column[], given: Column[], now: number): Stamp {
  const chooser = new Chooser(table, columns, now);
  return given.length > 0 ? chooser.given(given) : chooser.found();
}

/** Tables that stand side by side each begin with the same heading for their time. */
export function sideBySide(columns: Column[]): Column[][] {
  const times = columns.filter((column) => column.name && holdsTimes(column));
  const starts = times.filter(({ name }) => name === times[0]?.name).map((column) => columns.indexOf(column));
  const groups = starts.map((start, place) => columns.slice(place === 0 ? 0 : start, starts[place + 1]));
  return groups.length > 1 && groups.every((group) => group.length > 1) ? groups : [columns];
}
