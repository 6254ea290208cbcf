// Columns that number the hours of a day, or its half or quarter hours.
import { DAY_MS, HOUR_MS } from '../../../base/duration.ts';
import { iso } from '../../../base/time.ts';
import type { Column } from './columns.ts';

export interface Period {
  /** From 0. */
  place: number;
  ms: number;
}

const NUMBERED = /^(\D*?)[\s_.#-]*(\d{1,4})(?: ?[-–] ?\d\d?)?\s?(\D*)$/;
const NAMES_PERIOD =
  /^((h|he|hh|hr|hour( ending)?|std|stunde|uhr|uur|heure|hora|ora|godz(ina)?|[ap]m|per(iod)?|sp|qh|interval|slot|kwh)[ab]?)?$/i;

export const startOf = ({ place, ms }: Period): string => iso(place * ms).slice(11, 16);

interface Numbered {
  column: Column;
  word: string;
  number: number;
}

/** Such as `H1`, `Hour 1 (kWh)`, `0-1`, `1 AM` and `0030`, which counts as 30. */
function numberOf(column: Column): Numbered[] {
  const name = column.name.slice(0, 64).replace(/ ?[([].*[)\]]$/, '');
  const [, before = '', digits, after = ''] = NUMBERED.exec(name) ?? [];
  if (!digits) return [];
  const [word, number] = [`${before}${after}`.trim(), Number(digits)];
  if (/^[ap]m$/i.test(word)) return [{ column, word: 'am', number: (number % 12) + (/p/i.test(word) ? 12 : 0) }];
  return [{ column, word, number: digits.length === 4 ? number - 40 * Math.floor(number / 100) : number }];
}

/** Those whose headings say that they are periods, if they are about a day's worth. */
export function likePeriods(columns: Column[]): Column[] {
  const found = columns.flatMap(numberOf).filter(({ word }) => word && NAMES_PERIOD.test(word));
  return found.length >= 23 ? found.map(({ column }) => column) : [];
}

/** Columns such as `cell1` to `cell24` are periods only where `isOneMetric` says that they are no metrics. */
export function periodsAmong(columns: Column[], isOneMetric: boolean): Map<Column, Period> | undefined {
  const all = columns.flatMap(numberOf);
  const { word } = all.find((one) => NAMES_PERIOD.test(one.word)) ?? (isOneMetric ? all[0] : undefined) ?? {};
  const numbered = all.filter((one) => one.word === word);
  // There may be columns for the hour that the clocks go back.
  const ms = [HOUR_MS, HOUR_MS / 2, HOUR_MS / 4].find((each) =>
    [DAY_MS, DAY_MS + HOUR_MS].includes(each * numbered.length),
  );
  if (!ms) return undefined;
  const counts = (first: number, step: number): boolean =>
    numbered.every(({ number }, place) => number === (first + place) * step);
  if (![0, 1].some((first) => counts(first, 1) || counts(first, ms / 60_000))) return undefined;
  return new Map(numbered.map(({ column }, place) => [column, { place, ms }]));
}
