// Gives each column of a table its job.

import type { ImportOptions } from '../../import-options.ts';
import { plain } from '../source/row.ts';
import { bareDateOf } from '../values/time-text.ts';
import { zoneInCell } from '../values/zones.ts';
import {
  type Column,
  type ColumnOption,
  columnsOf,
  findColumn,
  holdsNumbers,
  mostly,
  noSuchColumn,
  referenceTo,
} from './columns.ts';
import { namesZone, UNIT } from './headings.ts';
import { type Label, labelsAmong } from './labels.ts';
import type { Stamp } from './stamps.ts';
import type { Table } from './tables.ts';
import { chooseStamp, isSpareTime, sideBySide } from './time-columns.ts';
import { settleDigits } from './time-digits.ts';
import { chooseValues, nameValues, type ValueColumn } from './value-columns.ts';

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
  /** Those that name the device or metric only in the first row of each block. */
  carried: number[];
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

const EXPORTED_TIME = /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z$/;

/** Merged cells are saved as a name, and empty cells below it. */
function isMerged({ sample }: Table, column: Column): boolean {
  const empty = sample.length - column.sample.length;
  const repeats = column.sample.some((cell, place) => cell === column.sample[place + 1]);
  return plain(sample[0]?.cells[column.index]) !== '' && !repeats && empty >= Math.max(2, column.sample.length);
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
  const stamps = groups.map((group) =>
    settleDigits(table, chooseStamp(table, group, given.time, options.clock.now()), options),
  );
  const timed = new Set(stamps.flatMap(({ columns }) => columns));
  const hasHeader = table.header.rows.length > 0;
  const untimed = open.filter((column) => !timed.has(column));
  const isNamed = untimed.some(({ name }) => name) || (hasHeader && !options.metric);
  const others = untimed.filter(({ name }) => name || !isNamed);
  const zone = others.find(
    (column) =>
      namesZone(column.name) && mostly(column, (cell) => /^[A-Z]{3,5}$/.test(cell) || zoneInCell(cell) !== undefined),
  );
  const free = others.filter((column) => column !== zone && !isSpareTime(table, column, stamps));
  // A file of nothing but two times has the second for its value.
  const { metric, values: chosen } = chooseValues(free.length > 0 ? free : others, given, options);
  const isSingle = chosen.filter(holdsNumbers).length === 1 || (metric.length > 0 && chosen.length === 1);
  const unit = isSingle ? free.find((column) => UNIT.test(column.name) && !holdsNumbers(column)) : undefined;
  const values = chosen.filter((column) => column !== unit);
  const isSkipped = options.valueColumn !== undefined && given.values.length === 0;
  const isDaily = stamps.every(({ textOf }) => table.sample.every(({ cells }) => bareDateOf(textOf(cells))));
  const stored = isSkipped ? [] : nameValues(table, values, { isLong: metric.length > 0, isDaily }, options);
  const storedAt = new Set(stored.map(({ index }) => index));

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
    carried: [device, ...metric].flatMap((column) => (column && isMerged(table, column) ? column.index : [])),
    labels: options.singleSource
      ? []
      : labelsAmong(
          free.filter((column) => !used(column) && !(stored.length === 1 && storedAt.has(column.index))),
          values,
          table,
        ),
    headed: all.map(
      (column) => !isNamed || column.index === 0 || Boolean(column.name) || timed.has(column) || taken.has(column),
    ),
    ignored: others.filter((column) => !used(column) && !storedAt.has(column.index)).map(referenceTo),
    matched,
    literal: names.join() === 'time,metric,value' && EXPORTED_TIME.test(plain(table.sample[0]?.cells[0])),
    states: values.every(({ name }) => /^state$/i.test(name)),
  };
}
