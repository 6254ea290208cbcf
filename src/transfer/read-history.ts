import { z } from 'zod';
import { Mistake } from '../contract/mistake.ts';
import { isMetricName, METRIC_RULE } from '../contract/names.ts';
import { Zone } from '../history/zone.ts';
import { type DateOrder, orderShownBy, TimeReader } from './cell-times.ts';
import { type DecimalMark, markShownBy, readValue } from './cell-values.ts';
import { encodingOf, type Row, readRows } from './csv-file.ts';
import { findLayout, type Layout, nameIn } from './layout.ts';

export const importOptionsSchema = z.object({
  tz: z.string().optional().describe('The zone of times that have no offset; UTC if left out'),
  dateOrder: z
    .enum(['dmy', 'mdy'], 'must be dmy or mdy')
    .optional()
    .describe('For dates like 03/04/2026, where the file does not show it'),
  decimal: z
    .enum(['point', 'comma'], 'must be point or comma')
    .optional()
    .describe('For numbers like 1,500, where the file does not show it'),
  encoding: z
    .string()
    .optional()
    .describe('Such as windows-1251 or gbk, for a file that is neither Unicode nor Windows-1252'),
  metric: z.string().optional().describe('The metric of a file with one column of values, instead of its heading'),
});
export type ImportOptions = z.output<typeof importOptionsSchema>;

export interface FileReading {
  line: number;
  time: number;
  metric: string;
  value: number | string;
}

export interface Listener {
  badRow(line: number, reason: string): void;
  warning(message: string): void;
}

const MIXED_METRICS_WATCHED = 1000;

const timeCell = ({ time }: Layout, { cells }: Row): string =>
  time.map((column) => cells[column]?.trim() ?? '').join(' ');

/** A row may be far shorter than the header. */
function valuesIn({ values }: Layout, { cells }: Row): { name: string; cell: string }[] {
  const found = [];
  for (const { column, name } of values) {
    if (column >= cells.length) break;
    found.push({ name, cell: cells[column] ?? '' });
  }
  return found;
}

/** Looks at the whole file before anything is stored, since only its last row may show how its dates are meant. */
async function findSpellings(
  rows: AsyncIterable<Row>,
  layout: Layout,
  options: ImportOptions,
): Promise<{ order: DateOrder; mark: DecimalMark }> {
  const orders = new Map<string | undefined, string>();
  const marks = new Map<string | undefined, string>();
  for await (const row of rows) {
    const note = (seen: typeof orders, shown: string | undefined, cell: string): unknown =>
      seen.has(shown) || seen.set(shown, `"${cell.trim().slice(0, 64)}" in line ${row.line}`);
    note(orders, orderShownBy(timeCell(layout, row)), timeCell(layout, row));
    for (const { cell } of valuesIn(layout, row)) note(marks, markShownBy(cell), cell);
  }
  const [dmy, mdy, either] = ['dmy', 'mdy', 'either'].map((shown) => orders.get(shown));
  if (!options.dateOrder && either && Boolean(dmy) === Boolean(mdy)) {
    throw new Mistake(
      `day and month are ambiguous in ${either}; give dateOrder=dmy or dateOrder=mdy (--date-order on the command line)`,
    );
  }
  const [point, comma, unclear] = ['point', 'comma', 'either'].map((shown) => marks.get(shown));
  const commaByHabit = unclear && !point && layout.delimiter === ';';
  if (!options.decimal && unclear && Boolean(point) === Boolean(comma) && !commaByHabit) {
    throw new Mistake(
      `the comma is ambiguous in ${unclear}; give decimal=comma or decimal=point (--decimal on the command line)`,
    );
  }
  return {
    order: options.dateOrder ?? (mdy && !dmy ? 'mdy' : 'dmy'),
    mark: options.decimal ?? ((comma && !point) || commaByHabit ? 'comma' : 'point'),
  };
}

/** The readings of a CSV file, however it was saved. It throws only before the first one. */
export async function* readHistory(
  path: string,
  options: ImportOptions,
  listener: Listener,
): AsyncGenerator<FileReading> {
  const zone = new Zone(options.tz ?? 'UTC');
  const encoding = await encodingOf(path, options.encoding);
  if (encoding === 'windows-1252' && !options.encoding)
    listener.warning('the file is not Unicode, and was read as Windows-1252; encoding names another');
  const kinds = new Map<string, { number?: number; string?: number }>();
  const layout = await findLayout(path, encoding, options.metric);
  const heading = layout.header.cells.join();
  const headed = layout.header.cells.map((cell) => cell.trim() !== '');
  async function* dataRows(onBroken?: Listener['badRow']): AsyncGenerator<Row> {
    // Files that were joined repeat their header.
    for await (const row of readRows(path, encoding, layout.delimiter, onBroken)) {
      if (row.line > layout.header.line && row.cells.join().replace(/^\ufeff/, '') !== heading) yield row;
    }
  }
  const { order, mark } = await findSpellings(dataRows(), layout, options);
  const times = new TimeReader(zone, order);

  for await (const row of dataRows(listener.badRow)) {
    const { line, cells } = row;
    const named = layout.metric === undefined ? undefined : nameIn(cells[layout.metric] ?? '');
    const when = times.read(timeCell(layout, row), named?.slice(0, 256) ?? '');
    if ('reason' in when) listener.badRow(line, when.reason);
    else if (
      cells.some((cell, column) => cell.trim() && !headed[column] && !layout.time.includes(column) && column > 0)
    ) {
      listener.badRow(line, 'a cell stands under no heading; is there a separator too many?');
    } else {
      for (const { cell, name } of valuesIn(layout, row)) {
        const metric = named ?? name;
        const read = readValue(cell, mark);
        if (!read) continue;
        if (!isMetricName(metric)) listener.badRow(line, METRIC_RULE);
        else if ('reason' in read) listener.badRow(line, `${metric}: ${read.reason}`);
        else {
          if (!kinds.has(metric) && kinds.size < MIXED_METRICS_WATCHED) kinds.set(metric, {});
          (kinds.get(metric) ?? {})[typeof read.value as 'number' | 'string'] ??= line;
          yield { line, time: when.time, metric, value: read.value };
        }
      }
    }
  }
  for (const [metric, firstLine] of kinds) {
    if (firstLine.number && firstLine.string)
      listener.warning(
        `${metric} has text among its numbers, first in line ${firstLine.string}; it was stored as text`,
      );
  }
  if (times.sawLocal && !options.tz)
    listener.warning('times without an offset were read as UTC; tz names another zone');
  if (layout.ignored.length > 0) listener.warning(`these columns were not imported: ${layout.ignored.join(', ')}`);
}
