// Both passes over a file take its rows apart in the same way.
import { UserError } from '../../../base/errors.ts';
import type { ImportOptions } from '../../import-options.ts';
import { nameIn, type Row } from '../source/row.ts';
import { type Layout, layoutOf } from './layout.ts';
import { scanTables } from './tables.ts';

export interface LaidRow {
  layout: Layout;
  row: Row;
  /** Empty where the file has no column for it. */
  device: string;
  /** In the long form: the row's metric. */
  named: string;
}

/** The rows of the tables that are to be imported. */
export async function* laidRows(
  rows: AsyncIterable<Row>,
  options: ImportOptions,
  onNote?: (row: Row) => void,
): AsyncGenerator<LaidRow> {
  let layout: Layout | undefined;
  let above: string[] = [];
  let tables = 0;
  for await (const { table, row } of scanTables(rows, options, onNote)) {
    tables = table.number;
    if (options.table && table.number > options.table) return;
    if (options.table && table.number < options.table) continue;
    if (layout?.table !== table) [layout, above] = [layoutOf(table, options), []];
    const { cells } = row;
    for (const column of layout.carried) {
      above[column] = cells[column]?.trim() || above[column] || '';
      if (column < cells.length) cells[column] = above[column];
    }
    const device = layout.device === undefined ? '' : nameIn(cells[layout.device]);
    const names = layout.metric.map((column) => nameIn(cells[column]));
    yield { layout, row, device, named: names.length > 1 ? names.filter(Boolean).join('.') : (names[0] ?? '') };
  }
  if (options.table && tables < options.table) throw new UserError(`table: the file has only ${tables}`);
}
