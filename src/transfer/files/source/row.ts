import { unguardText } from '../../../base/text-guard.ts';

export interface Row {
  /** The line on which it ends. */
  line: number;
  cells: string[];
  afterBlank: boolean;
  sheet?: string;
  /** The cells that a workbook holds as numbers. They have a decimal point, whatever its text has. */
  numeric?: boolean[];
}

export const MAX_ROW_BYTES = 1024 * 1024;
/** More than a spreadsheet has. */
export const MAX_COLUMNS = 20_000;

/** Without the `="…"` by which exporters keep a spreadsheet from changing a cell. */
export function plain(cell = ''): string {
  const text = cell.trim();
  return text.startsWith('="') && text.endsWith('"') ? text.slice(2, -1) : text;
}

/** A cell that names something. In a joined file, a byte-order mark hides the quotes of a header's first cell. */
export const nameIn = (cell = ''): string =>
  unguardText(cell) ?? plain(cell.replace(/^\ufeff"(.*)"$/, '$1')).replace(/[\t\r\n]+/g, ' ');
