// Where the first release stored a file's cells. It took some files otherwise than we do now, and importing one of
// those again must not store its readings a second time. So these rules are frozen.
import type { Zone } from '../../contract/zone.ts';
import { unguardText } from '../text-guard.ts';
import { type DecimalMark, readValue } from './cell-values.ts';
import type { Row } from './row.ts';
import { TimeReader } from './time-reader.ts';
import { type DateOrder, timeKindOf } from './time-text.ts';

export interface FormerReading {
  time: number;
  metric: string;
  value: number | string;
}

const ROWS_SAMPLED = 100;
const TIME_COLUMNS_TRIED = 50;
const TIME_NAME =
  /^(time|date|datetime|date.time|time.?stamp|ts|_time|created.at|datum|zeit|uhrzeit|zeitstempel|heure|fecha|hora)(?![a-z:])/i;
const TIME_OF_DAY = /^\s{0,100}\d\d?:\d\d/;

const nameIn = (cell = ''): string => unguardText(cell) ?? cell.trim();
const isTime = (cell: string): boolean => timeKindOf(cell.trim()) !== undefined;

function timeColumns({ cells }: Row, below: Row[], byName: boolean): number[] | undefined {
  if (cells.filter((cell) => cell.trim()).length < (byName ? 2 : 1) || cells.length < 2) return undefined;
  const candidates = byName
    ? [...cells.keys()].filter((column) => TIME_NAME.test(nameIn(cells[column]))).slice(0, TIME_COLUMNS_TRIED)
    : [0];
  const holds = (column: number, test: (cell: string) => boolean): boolean =>
    below.some((row) => test(row.cells[column] ?? ''));
  const date = candidates.find((column) => holds(column, isTime));
  if (date === undefined || cells.some(isTime)) return undefined;
  const clock = candidates.find((column) => column !== date && holds(column, (cell) => TIME_OF_DAY.test(cell)));
  return clock === undefined ? [date] : [date, clock];
}

async function findHeader(rows: AsyncIterable<Row>): Promise<{ names: string[]; time: number[] } | undefined> {
  const sample: Row[] = [];
  for await (const row of rows) if (sample.push(row) === ROWS_SAMPLED) break;
  for (const [byName, reach] of [
    [true, 1],
    [true, ROWS_SAMPLED],
    [false, 1],
  ] as const) {
    for (const [index, header] of sample.entries()) {
      const time = timeColumns(header, sample.slice(index + 1, index + 1 + reach), byName);
      if (time) return { names: header.cells.map(nameIn), time };
    }
  }
  return undefined;
}

/** Is given each row in turn, and then tells what the cell in any column became. */
export type FormerReader = (row: Row) => (column: number) => FormerReading | undefined;

export async function formerReader(
  rows: AsyncIterable<Row>,
  { zone, order, mark, metric }: { zone: Zone; order: DateOrder; mark: DecimalMark; metric?: string },
): Promise<FormerReader | undefined> {
  const header = await findHeader(rows);
  if (!header) return undefined;
  const { names, time } = header;
  const columnOf = (pattern: RegExp): number => names.findIndex((name) => pattern.test(name));
  const valueAt = columnOf(/^_?value$/i);
  const metricAt = [/^metric$/i, /^(name|key|field|_field|variable|sensor)$/i].map(columnOf).find((at) => at >= 0);
  const isLong = valueAt >= 0 && metricAt !== undefined;
  const times = new TimeReader({ order, compact: false, zoneGiven: false, pairs: false, dayEnds: false });
  return ({ cells }) => {
    const named = isLong ? nameIn(cells[metricAt]) : undefined;
    const cell = time.map((column) => cells[column]?.trim() ?? '').join(' ');
    const when = times.read(cell.trim(), named?.slice(0, 256) ?? '', zone);
    return (column) => {
      const read = readValue(cells[column] ?? '', mark);
      if ('reason' in when || 'reason' in read || (isLong && column !== valueAt)) return undefined;
      return { time: when.time, metric: named ?? metric ?? names[column] ?? '', value: read.value };
    };
  };
}
