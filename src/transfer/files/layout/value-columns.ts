// Decides which columns hold values, and what names them.

import { UserError } from '../../../base/errors.ts';
import type { ImportOptions } from '../../import-options.ts';
import { listed, option, placeOf, quoted } from '../messages.ts';
import { type Column, holdsNumbers, holdsText, referenceTo } from './columns.ts';
import { unitInHeading } from './heading-units.ts';
import { METRIC, namesKind, namesSource, OTHER_METRIC, OTHER_VALUE, SURE_METRIC, VALUE } from './headings.ts';
import { likePeriods, type Period, periodsAmong, startOf } from './periods.ts';
import type { Table } from './tables.ts';
import { timeOfDayIn } from './times-of-day.ts';

export interface ValueColumn {
  index: number;
  /** Its metric. In the long form, what follows the row's own name, if anything. */
  name: string;
  unit?: string;
  /** Where each time of day has a column. */
  clock?: string;
  /** Where those are numbered. */
  period?: Period;
}

/** Which columns hold values, and which name them. `free` are those without another job. */
export function chooseValues(
  free: Column[],
  given: { metric: Column[]; values: Column[] },
  options: ImportOptions,
): typeof given {
  const picked = given.values;
  const named = (pattern: RegExp): Column[] =>
    (picked.length > 0 ? picked : free).filter(({ name }) => pattern.test(name));
  const usual = named(VALUE).slice(0, 1);
  const other = usual.length > 0 ? usual : named(OTHER_VALUE);
  const likely = other.length === 1 || other.every(({ name }) => name.endsWith('_v')) ? other : [];
  const measured = free.filter((c) => holdsNumbers(c) && !namesKind(c.name) && !namesSource(c.name, false));

  if (given.metric.length > 0)
    return { ...given, values: [picked, likely, measured].find(({ length }) => length) ?? free };
  if (usual.length > 0 && (picked.length === 0 || (picked.length === 1 && !options.metric))) {
    const metric = METRIC.flatMap((pattern) => free.filter(({ name }) => pattern.test(name)));
    if (metric.length > 0) return { metric: metric.slice(0, 1), values: usual };
  }
  const values = picked.length > 0 ? picked : likely;
  const [metric, rival] = free.filter((column) => OTHER_METRIC.test(column.name) && holdsText(column));
  const isLong = values.length > 0 && values.every((column) => likely.includes(column));
  const isAlone =
    picked.length > 0 || SURE_METRIC.test(metric?.name ?? '') || measured.every((column) => likely.includes(column));
  if (metric && isLong && isAlone && !options.metric) {
    // Of an entity and its key, the key is the metric.
    const key = rival && free.find(({ name }) => /^(key|_?field)$/i.test(name));
    return { metric: [key ?? metric], values };
  }
  if (picked.length > 0 || !options.metric) return { metric: [], values: picked.length > 0 ? picked : free };
  return { metric: [], values: [likely, measured].find(({ length }) => length === 1) ?? free };
}

export function nameValues(
  table: Table,
  values: Column[],
  { isLong, isDaily }: { isLong: boolean; isDaily: boolean },
  options: ImportOptions,
): ValueColumn[] {
  const place = placeOf(table.header.at);
  // Columns that are picked one by one, and given no name, are metrics.
  const mayBePeriods = isDaily && (isLong || options.metric !== undefined || !options.valueColumn);
  const periods = mayBePeriods ? periodsAmong(values, Boolean(options.metric)) : undefined;
  const [odd] = mayBePeriods && !periods ? likePeriods(values) : [];
  if (odd)
    throw new UserError(
      `${place}: ${quoted(odd.name)} and the like seem to be the periods of a day, but do not count through one; head them 00:00, 01:00 and so on, or pick each as a metric with ${option('valueColumn')}`,
    );
  const clocks = periods ? [...periods.keys()] : values.filter(({ name }) => timeOfDayIn(name));
  // After 23:00 comes the end of the day.
  const clockOf = (column: Column): string | undefined =>
    timeOfDayIn(column.name)?.replace(/^0?0:00(:00)?$/, (midnight) => (column === clocks.at(-1) ? '24:00' : midnight));
  const isOne = values.length <= 1 || clocks.length > 1 || (isLong && values.every((c) => OTHER_VALUE.test(c.name)));
  if (!isLong && options.metric && !isOne) {
    throw new UserError(
      `metric: only one column of values can be given its name; pick it from ${listed(values.map(referenceTo))} with ${option('valueColumn')}`,
    );
  }
  if (!isLong && !options.metric && clocks.length > 1)
    throw new UserError(
      `${place}: each time of day has a column, and none names what was measured; give ${option('metric')}`,
    );
  if (!isLong && !options.metric && !options.valueColumn && table.header.rows.length === 0) {
    throw new UserError(
      `${place}: found no header row; add one, or name the values with ${option('metric')}, or pick them by number with ${option('valueColumn')}`,
    );
  }
  const seen = new Map<string, Column>();
  return (clocks.length > 1 ? clocks : values).map((column) => {
    const { index, unit } = column;
    const heading = column.name || `column ${index + 1}`;
    const duplicate = seen.get(heading);
    if (duplicate && clocks.length < 2) {
      throw new UserError(
        `${place}: two columns are named ${quoted(heading)}, ${duplicate.index + 1} and ${index + 1}; rename one, or leave it out with ${option('ignoreColumn', `${index + 1}`)} and import it apart with valueColumn and metric`,
      );
    }
    seen.set(heading, column);
    const period = periods?.get(column);
    const name = isLong ? (isOne ? '' : `.${heading}`) : (options.metric ?? heading);
    return {
      index,
      name,
      unit: unit || unitInHeading(heading),
      clock: period ? startOf(period) : clocks.length > 1 ? clockOf(column) : undefined,
      period,
    };
  });
}
