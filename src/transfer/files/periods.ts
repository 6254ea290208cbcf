// Columns that number the hours of a day, or its half or quarter hours.
import { DAY_MS, iso } from '../../contract/instants.ts';
import type { Column } from './columns.ts';

export interface Period {
  /** From 0. */
  place: number;
  ms: number;
}

const NUMBERED = /^(\D*?)[\s_.#-]*(\d{1,3})\s?(\D*)$/;
const NAMES_PERIOD =
  /^(h|he|hh|hr|hour( ending)?|std|stunde|uhr|uur|heure|hora|ora|p|per(iod)?|sp|q|qh|interval|slot)?$/i;
const HOUR_MS = 3_600_000;

export const startOf = ({ place, ms }: Period): string => iso(place * ms).slice(11, 16);

/** Columns such as `cell1` to `cell24` are periods only where `isOneMetric` says that they are no metrics. */
export function periodsAmong(columns: Column[], isOneMetric: boolean): Map<Column, Period> | undefined {
  const numbered = columns.flatMap((column) => {
    const [, before = '', number, after = ''] = NUMBERED.exec(column.name.slice(0, 64)) ?? [];
    return number ? [{ column, word: `${before}${after}`.trim(), number: Number(number) }] : [];
  });
  const [first] = numbered;
  if (!first || first.number > 1 || !(isOneMetric || NAMES_PERIOD.test(first.word))) return undefined;
  if (numbered.some(({ word, number }, place) => word !== first.word || number !== first.number + place))
    return undefined;
  // There may be columns for the hour that the clocks go back.
  const ms = [HOUR_MS, HOUR_MS / 2, HOUR_MS / 4].find((each) =>
    [DAY_MS, DAY_MS + HOUR_MS].includes(each * numbered.length),
  );
  return ms ? new Map(numbered.map(({ column }, place) => [column, { place, ms }])) : undefined;
}
