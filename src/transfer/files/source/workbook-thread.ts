// Runs as a thread of its own, and writes a workbook's rows to a file, one line of JSON each.
import { appendFileSync, readFileSync, writeFileSync } from 'node:fs';
import { parentPort, workerData } from 'node:worker_threads';
import { readXlsx, streamXlsxRows } from 'hucre/xlsx';
import { DAY_MS } from '../../../base/duration.ts';
import { messageOf, UserError } from '../../../base/errors.ts';
import { iso } from '../../../base/time.ts';
import { listed, placeOf, quoted } from '../messages.ts';
import { MAX_ROW_BYTES, type Row } from './row.ts';

export interface Task {
  from: string;
  to: string;
  /** In GiB. */
  limit: number;
  sheet?: string;
}
export type Note = { rows: number } | { hidden: string[] } | { invalid: string };

const MAX_SHEETS = 256;
const WRITTEN_AT_ONCE = 256 * 1024;
const MINUTE_MS = 60_000;
/** Adding a step from row to row, as a formula does, takes a time this far off the minute that the sheet shows. */
const DRIFT_MS = 100;
/** Day 0 in the two calendars that workbooks have. A time of day without a date lies in the day after it. */
const DAY_ZERO = [Date.UTC(1899, 11, 31), Date.UTC(1904, 0, 1)];

const tell = (note: Note): void => parentPort?.postMessage(note);

function timeText(exact: number, above: number | undefined): string {
  const minute = Math.round(exact / MINUTE_MS) * MINUTE_MS;
  const drifted = above !== undefined && Math.abs(exact - above) > MINUTE_MS / 2 && Math.abs(exact - minute) < DRIFT_MS;
  const time = drifted ? minute : exact;
  const text = iso(time)
    .replace('T', ' ')
    .replace(/(\.000)?Z$/, '');
  const sinceZero = time - (DAY_ZERO.findLast((zero) => zero <= time) ?? time + 1);
  if (sinceZero === DAY_MS) return '24:00:00';
  return sinceZero >= 0 && sinceZero < DAY_MS ? text.slice(11) : text;
}

async function* rowsOf(workbook: Buffer, sheet: string): AsyncGenerator<Row> {
  const timesAbove: number[] = [];
  let lastLine = 0;
  for await (const { index, values } of streamXlsxRows(workbook, { sheet })) {
    const cells = values.map((value, column) => {
      if (!(value instanceof Date)) return String(value ?? '');
      const text = Number.isNaN(value.getTime()) ? '#NUM!' : timeText(value.getTime(), timesAbove[column]);
      timesAbove[column] = value.getTime();
      return text;
    });
    if (!cells.some((cell) => cell.trim())) continue;
    const numeric = values.map((value) => typeof value === 'number');
    yield { line: index + 1, cells, afterBlank: index > lastLine, sheet, numeric };
    lastLine = index + 1;
  }
}

async function chooseSheets(workbook: Buffer, wanted: string | undefined): Promise<string[]> {
  const [all, hidden]: [string[], string[]] = [[], []];
  await readXlsx(workbook, {
    sheets: (sheet) => {
      all.push(sheet.name);
      if (sheet.hidden || sheet.veryHidden) hidden.push(sheet.name);
      return false;
    },
  });
  if (wanted !== undefined) {
    const name = all.includes(wanted) ? wanted : all[Number(wanted) - 1];
    if (name === undefined)
      throw new UserError(`sheet: there is no ${quoted(wanted)}; the workbook has ${listed(all)}`);
    return [name];
  }
  if (all.length > MAX_SHEETS)
    throw new UserError(`the workbook has more than ${MAX_SHEETS} sheets; name one as sheet`);
  tell({ hidden });
  return all.filter((name) => !hidden.includes(name));
}

async function convert({ from, to, limit, sheet }: Task): Promise<void> {
  const workbook = readFileSync(from);
  let [lines, rows, written] = ['', 0, 0];
  writeFileSync(to, '');
  for (const name of await chooseSheets(workbook, sheet)) {
    for await (const row of rowsOf(workbook, name)) {
      const line = JSON.stringify(row);
      if (line.length > MAX_ROW_BYTES) throw new UserError(`${placeOf(row)} is above 1 MB`);
      lines += `${line}\n`;
      rows++;
      if (lines.length < WRITTEN_AT_ONCE) continue;
      written += lines.length;
      if (written > limit * 2 ** 30) throw new UserError(`the workbook's rows take more than ${limit} GiB; split it`);
      appendFileSync(to, lines);
      lines = '';
      tell({ rows });
    }
  }
  appendFileSync(to, lines);
}

await convert(workerData).catch((error) => {
  if (error.syscall) throw error;
  tell({ invalid: error instanceof UserError ? error.message : `the workbook cannot be read: ${messageOf(error)}` });
});
