// The first pass over a file: it finds the series, and how dates, numbers and units are meant.
import { isMetricName } from '../../../contract/names.ts';
import type { ImportOptions } from '../../import-options.ts';
import { noSuchColumn } from '../layout/columns.ts';
import { type LaidRow, laidRows } from '../layout/laid-rows.ts';
import type { Layout } from '../layout/layout.ts';
import type { ValueColumn } from '../layout/value-columns.ts';
import type { Listener } from '../listener.ts';
import { plain } from '../source/row.ts';
import type { SourceFile } from '../source/source-file.ts';
import { type DecimalMark, isNumber, quantityIn, toNumber } from './cell-values.ts';
import { SeriesList } from './file-series.ts';
import { isMissingWord, MissingMarks } from './missing-marks.ts';
import { Spellings } from './spellings.ts';
import type { DateOrder } from './time-text.ts';

export interface Survey {
  series: SeriesList;
  marks: MissingMarks;
  order: DateOrder;
  mark: DecimalMark;
}

const ROWS_BETWEEN_REPORTS = 5000;
export const LONGEST_DEVICE_NAME = 256;

/** The decimal mark is not known yet. Of all that are not negative, 0 is as good as any. */
const leastOf = (number: string): number =>
  number[0] === '-' || number[0] === '−' ? Math.min(toNumber(number, 'point') ?? 0, toNumber(number, 'comma') ?? 0) : 0;

export async function surveyFile(source: SourceFile, options: ImportOptions, listener: Listener): Promise<Survey> {
  const [list, marks, spellings] = [
    new SeriesList(),
    new MissingMarks(options.missing),
    new Spellings(options.clock.now()),
  ];

  function seeCell({ layout, row, device, named }: LaidRow, { index, name, unit }: ValueColumn): void {
    const cell = plain(row.cells[index]);
    if (marks.has(cell, layout.literal) || device.length > LONGEST_DEVICE_NAME) return;
    const metric = named + name;
    const series = list.get(device, metric) ?? (isMetricName(metric) && list.add(device, metric, row, unit));
    if (!series) return;
    const asText = layout.literal || options.keepText;
    if (isNumber(cell)) {
      series.seeValue(leastOf(cell));
      if (!row.numeric?.[index]) spellings.seeNumber(cell, row, index, false);
      const declared = layout.unit === undefined || asText ? '' : plain(row.cells[layout.unit]);
      if (!declared || marks.has(declared, false)) series.seeNumber(asText ? undefined : unit);
      else series.seeQuantity({ number: cell, unit: declared, doubtful: false }, true);
      return;
    }
    const quantity = asText ? undefined : quantityIn(cell);
    if (quantity) {
      spellings.seeNumber(quantity.number, row, index, true);
      series.seeValue(leastOf(quantity.number));
      series.seeQuantity(quantity, false);
    } else if (!isMissingWord(cell)) series.seeText();
  }

  const matched = new Set<string>();
  let [layout, first]: (Layout | undefined)[] = [];
  let count = 0;
  for await (const laid of laidRows(source.rows(), options)) {
    if (layout !== laid.layout) {
      layout = laid.layout;
      first ??= layout;
      for (const given of layout.matched) matched.add(given);
      for (const { index } of layout.parts.flatMap(({ stamp }) => stamp.columns))
        for (const { cells } of layout.table.header.rows) spellings.seeHeading(cells[index]?.slice(0, 200) ?? '');
    }
    for (const { stamp, values } of layout.parts) {
      spellings.seeTime(stamp.textOf(laid.row.cells), laid.row);
      for (const value of values) {
        // A row may be far shorter than the header.
        if (value.index >= laid.row.cells.length) break;
        seeCell(laid, value);
      }
    }
    if (++count % ROWS_BETWEEN_REPORTS === 0) listener.progress(count, 'rows checked');
  }
  for (const key of ['valueColumn', 'ignoreColumn'] as const) {
    const unknown = options[key]?.find((given) => !matched.has(given));
    if (first && unknown !== undefined) throw noSuchColumn(first.table, key, unknown);
  }
  return {
    series: list,
    marks,
    order: spellings.dateOrder(options),
    mark: spellings.decimalMark(options, source.separator),
  };
}
