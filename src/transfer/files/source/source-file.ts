import { UserError } from '../../../base/errors.ts';
import type { ImportOptions } from '../../import-options.ts';
import { NoTable, scanTables, type Table } from '../layout/tables.ts';
import type { Listener } from '../listener.ts';
import { option } from '../messages.ts';
import { encodingOf, readRows } from './csv-file.ts';
import { decompress, type Upload } from './decompress.ts';
import { reshaped } from './reshape.ts';
import type { Row } from './row.ts';
import { openWorkbook } from './workbook.ts';

/** A file as rows of cells, whatever it was saved as. */
export interface SourceFile {
  format: 'csv' | 'xlsx';
  encoding: string | null;
  separator: string | null;
  rows(onBroken?: (line: number, reason: string) => void): AsyncGenerator<Row>;
}

const SEPARATORS = ['\t', ';', ',', '|'];

async function firstTable(rows: AsyncIterable<Row>, options: ImportOptions): Promise<Table | NoTable | undefined> {
  try {
    for await (const { table } of scanTables(rows, options)) return table;
    return undefined;
  } catch (error) {
    if (error instanceof NoTable) return error;
    throw error;
  }
}

/** The one that makes the widest table. Spaces are tried last, and only where they line up with the headings. */
async function separatorOf(path: string, encoding: string, options: ImportOptions): Promise<string> {
  let best: { separator: string; width: number } | undefined;
  let failure: NoTable | undefined;
  for (const separator of SEPARATORS) {
    const found = await firstTable(reshaped(readRows(path, encoding, separator), options), options);
    // The export of a device without readings.
    if (found === undefined) return separator;
    if (found instanceof NoTable) failure = failure?.isSpecific ? failure : found;
    else {
      const width = found.header.rows.length > 0 ? found.header.names.length : 1;
      if (width > (best?.width ?? 0)) best = { separator, width };
    }
  }
  if (best) return best.separator;
  const spaced = await firstTable(reshaped(readRows(path, encoding, ' '), options), options);
  if (spaced && 'header' in spaced && spaced.header.names.length === spaced.sample[0]?.cells.length) return ' ';
  throw failure;
}

export async function openSource(upload: Upload, options: ImportOptions, listener: Listener): Promise<SourceFile> {
  const { path, isWorkbook } = await decompress(upload);
  if (isWorkbook) {
    const rows = await openWorkbook({ ...upload, path }, options.sheet, listener);
    return { format: 'xlsx', encoding: null, separator: null, rows: () => reshaped(rows(), options) };
  }
  if (options.sheet !== undefined)
    throw new UserError(`sheet: the file is no workbook; ${option('table')} picks one of a CSV file's tables`);
  const encoding = await encodingOf(path, options.encoding);
  const separator = await separatorOf(path, encoding, options);
  return {
    format: 'csv',
    encoding,
    separator,
    rows: (onBroken) => reshaped(readRows(path, encoding, separator, onBroken), options),
  };
}
