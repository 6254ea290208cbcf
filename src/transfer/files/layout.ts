// Gives each column of a table its job.
import { Mistake } from '../../contract/mistake.ts';
import type { ImportOptions } from '../import-options.ts';
import {
  type Column,
  type ColumnOption,
  columnsOf,
  findColumn,
  holdsNumbers,
  holdsText,
  noSuchColumn,
  referenceTo,
} from './columns.ts';
import {
  METRIC,
  namesKind,
  namesSource,
  namesZone,
  OTHER_METRIC,
  OTHER_VALUE,
  SURE_METRIC,
  UNIT,
  VALUE,
} from './headings.ts';
import { listed, option, placeOf, quoted } from './messages.ts';
import { plain } from './row.ts';
import { clockIn, type Stamp } from './stamps.ts';
import type { Table } from './tables.ts';
import { chooseStamp, isSpareTime, sideBySide } from './time-columns.ts';
import { unitInHeading } from './units.ts';

export interface ValueColumn {
  index: number;
  /** Its metric. In the long form, what follows the row's own name, if anything. */
  name: string;
  unit?: string;
  /** Where each time of day has a column. */
  clock?: string;
}

/** A column that may say whose readings a row holds. */
export interface Label {
  index: number;
  name: string;
  source?: 'sure' | 'maybe';
  /** Whether it holds names, and not the numbers or ids of rows. */
  names: boolean;
}

/** Values with their time. A table has several where they stand side by side. */
export interface Part {
  stamp: Stamp;
  values: ValueColumn[];
}

export interface Layout {
  table: Table;
  parts: Part[];
  /** In the long form: the columns that name each row's metric. */
  metric: number[];
  device?: number;
  unit?: number;
  zone?: number;
  labels: Label[];
  /** Where a cell may stand. */
  headed: boolean[];
  /** What was left out though nobody asked for that. */
  ignored: string[];
  /** The values of `valueColumn` and `ignoreColumn` that name one of its columns. */
  matched: string[];
  /** Whether it is our own export, in which text is always text. */
  literal: boolean;
  /** Whether its values are headed "state". */
  states: boolean;
}

const MAX_LABELS = 20;
const EXPORTED_TIME = /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z$/;

/** Which columns hold values, and which name them. `free` are those without another job. */
function chooseValues(
  free: Column[],
  given: { metric: Column[]; values: Column[] },
  options: ImportOptions,
): typeof given {
  const named = (pattern: RegExp): Column[] => free.filter(({ name }) => pattern.test(name));
  const usual = named(VALUE).slice(0, 1);
  const other = usual.length > 0 ? usual : named(OTHER_VALUE);
  const likely = other.length === 1 || other.every(({ name }) => name.endsWith('_v')) ? other : [];
  const measured = free.filter((c) => holdsNumbers(c) && !namesKind(c.name) && !namesSource(c.name, false));
  const [picked, single] = [given.values, given.values.length === 1];

  if (given.metric.length > 0)
    return { ...given, values: [picked, likely, measured].find(({ length }) => length) ?? free };
  const rest = free.filter((column) => !picked.includes(column));
  if (picked.length === 0 ? usual.length > 0 : single && usual[0] === picked[0]) {
    const metric = METRIC.flatMap((pattern) => rest.filter(({ name }) => pattern.test(name)));
    if (metric.length > 0) return { metric: metric.slice(0, 1), values: usual };
  }
  const values = picked.length > 0 ? picked : likely;
  const [metric, rival] = rest.filter((column) => OTHER_METRIC.test(column.name) && holdsText(column));
  const isLong = values.length > 0 && values.every((column) => likely.includes(column));
  const isAlone =
    picked.length > 0 || SURE_METRIC.test(metric?.name ?? '') || measured.every((column) => likely.includes(column));
  if (metric && isLong && isAlone && !options.metric) {
    // Of an entity and its key, the key is the metric.
    const key = rival && rest.find(({ name }) => /^(key|_?field)$/i.test(name));
    return { metric: [key ?? metric], values };
  }
  if (picked.length > 0 || !options.metric) return { metric: [], values: picked.length > 0 ? picked : free };
  return { metric: [], values: [likely, measured].find(({ length }) => length === 1) ?? free };
}

function nameValues(table: Table, values: Column[], isLong: boolean, options: ImportOptions): ValueColumn[] {
  const place = placeOf(table.header.at);
  const clocks = values.filter(({ name }) => clockIn(name));
  const isOne = values.length === 1 || clocks.length > 1 || (isLong && values.every((c) => OTHER_VALUE.test(c.name)));
  if (!isLong && options.metric && !isOne) {
    throw new Mistake(
      `metric: only one column of values can be given its name; pick it from ${listed(values.map(referenceTo))} with ${option('valueColumn')}`,
    );
  }
  if (!isLong && !options.metric && clocks.length > 1)
    throw new Mistake(
      `${place}: each time of day has a column, and none names what was measured; give ${option('metric')}`,
    );
  if (!isLong && !options.metric && !options.valueColumn && table.header.rows.length === 0) {
    throw new Mistake(
      `${place}: found no header row; add one, or name the values with ${option('metric')}, or pick them by number with ${option('valueColumn')}`,
    );
  }
  const seen = new Map<string, Column>();
  return (clocks.length > 1 ? clocks : values).map((column) => {
    const { index, unit } = column;
    const heading = column.name || `column ${index + 1}`;
    const twin = seen.get(heading);
    if (twin && clocks.length < 2) {
      throw new Mistake(
        `${place}: two columns are named ${quoted(heading)}, ${twin.index + 1} and ${index + 1}; rename one, or leave it out with ${option('ignoreColumn', `${index + 1}`)} and import it apart with valueColumn and metric`,
      );
    }
    seen.set(heading, column);
    const name = isLong ? (isOne ? '' : `.${heading}`) : (options.metric ?? heading);
    return {
      index,
      name,
      unit: unit || unitInHeading(heading),
      clock: clocks.length > 1 ? clockIn(heading) : undefined,
    };
  });
}

/** In a log of nothing but text, rows with one time are just two events. */
function labelsAmong(columns: Column[], { header }: Table, hasNumbers: boolean): Label[] {
  // An annotation of InfluxDB's, which marks the columns that make a series.
  const grouped = header.titles.findLast(({ cells }) => cells[0] === '#group')?.cells ?? [];
  const labels = columns.flatMap((column) => {
    const source = grouped[column.index] === 'true' ? 'sure' : namesSource(column.name, holdsText(column));
    const isLabel = source || (hasNumbers && (holdsText(column) || namesKind(column.name)));
    return isLabel
      ? {
          index: column.index,
          name: referenceTo(column),
          source,
          names: holdsText(column) && !/id$/i.test(column.name),
        }
      : [];
  });
  return labels.sort((a, b) => Number(!a.source) - Number(!b.source)).slice(0, MAX_LABELS);
}

export function layoutOf(table: Table, options: ImportOptions): Layout {
  const all = columnsOf(table);
  const matched: string[] = [];
  const named = (key: ColumnOption): Column[] =>
    [options[key] ?? []].flat().flatMap((given) => {
      const column = findColumn(all, key, given);
      // Of several tables, each has only some of the values.
      if (!column && key !== 'valueColumn' && key !== 'ignoreColumn') throw noSuchColumn(table, key, given);
      if (column) matched.push(given);
      return column ?? [];
    });
  const [[device], left] = [named('deviceColumn'), named('ignoreColumn')];
  const given = {
    time: named('timeColumn'),
    metric: named('metricColumn'),
    values: [...new Set(named('valueColumn'))],
  };
  const { names } = table.header;
  // What a query of InfluxDB's adds to its answer.
  const bookkeeping = names.includes('_time') ? all.filter(({ name }) => /^(result|table)$/.test(name)) : [];
  const taken = new Set([device, ...left, ...given.metric, ...given.values, ...bookkeeping]);
  const open = all.filter((column) => !taken.has(column));

  const groups = given.time.length > 0 ? [open] : sideBySide(open);
  const stamps = groups.map((group) => chooseStamp(table, group, given.time));
  const timed = new Set(stamps.flatMap(({ columns }) => columns));
  const hasHeader = table.header.rows.length > 0;
  const others = open.filter((column) => !timed.has(column) && (column.name || !hasHeader));
  const zone = others.find((column) => namesZone(column.name) && holdsText(column));
  const free = others.filter((column) => column !== zone && !isSpareTime(table, column, stamps));
  // A file of nothing but two times has the second for its value.
  const { metric, values } = chooseValues(free.length > 0 ? free : others, given, options);
  const isSkipped = options.valueColumn !== undefined && given.values.length === 0;
  const stored = isSkipped ? [] : nameValues(table, values, metric.length > 0, options);
  const storedAt = new Set(stored.map(({ index }) => index));
  const isSingle = metric.length > 0 ? stored.every(({ name }) => !name) : stored.length === 1;
  const unit = isSingle ? free.find(({ name, index }) => UNIT.test(name) && !storedAt.has(index)) : undefined;
  const used = (column: Column): boolean => metric.includes(column) || column === unit || column === zone;

  const starts = stamps.map(({ columns }, place) => (place === 0 ? 0 : (columns[0]?.index ?? 0)));
  const inPart = (place: number, { index }: ValueColumn): boolean =>
    index >= (starts[place] ?? 0) && index < (starts[place + 1] ?? Infinity);
  return {
    table,
    parts: stamps.map((stamp, place) => ({
      stamp,
      values: stored.filter((value) => inPart(place, value)).sort((a, b) => a.index - b.index),
    })),
    metric: metric.map(({ index }) => index),
    device: device?.index,
    unit: unit?.index,
    zone: zone?.index,
    labels: labelsAmong(
      free.filter((column) => !used(column) && !(stored.length === 1 && storedAt.has(column.index))),
      table,
      values.some((column) => holdsNumbers(column) && !namesKind(column.name)),
    ),
    headed: all.map(
      (column) => !hasHeader || column.index === 0 || Boolean(column.name) || timed.has(column) || taken.has(column),
    ),
    ignored: others.filter((column) => !used(column) && !storedAt.has(column.index)).map(referenceTo),
    matched,
    literal: names.join() === 'time,metric,value' && EXPORTED_TIME.test(plain(table.sample[0]?.cells[0])),
    states: values.every(({ name }) => /^state$/i.test(name)),
  };
}
