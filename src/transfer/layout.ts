import { Mistake } from '../contract/mistake.ts';
import { looksLikeTime } from './cell-times.ts';
import { MAX_COLUMNS, type Row, readRows } from './csv-file.ts';
import { unguardText } from './text-guard.ts';

/** Where things stand in a file. */
export interface Layout {
  delimiter: string;
  header: Row;
  /** One column, or a date and a time of day. */
  time: number[];
  /** In the long form: the column that names each row's metric. */
  metric?: number;
  values: { column: number; name: string }[];
  ignored: string[];
}

const ROWS_SAMPLED = 100;
const LENGTH_SAMPLED = 1024 * 1024;
const TIME_COLUMNS_TRIED = 50;
const TIME_NAME =
  /^(time|date|datetime|date.time|time.?stamp|ts|_time|created.at|datum|zeit|uhrzeit|zeitstempel|heure|fecha|hora)(?![a-z:])/i;
const METRIC_NAME = /^(metric|name|key|field|_field|variable|sensor)$/i;
const VALUE_NAME = /^_?value$/i;
const TIME_OF_DAY = /^\s{0,100}\d\d?:\d\d/;

export const nameIn = (cell: string): string => unguardText(cell) ?? cell.trim().replace(/^\ufeff/, '');

function timeColumns(header: Row, below: Row[], byName: boolean): number[] | undefined {
  const names = header.cells.map(nameIn);
  if (names.filter(Boolean).length < (byName ? 2 : 1) || names.length < 2 || header.cells.some(looksLikeTime))
    return undefined;
  const candidates = byName
    ? [...names.keys()].filter((column) => TIME_NAME.test(names[column] ?? '')).slice(0, TIME_COLUMNS_TRIED)
    : [0];
  const holds = (column: number, test: (cell: string) => boolean): boolean =>
    below.some(({ cells }) => test(cells[column] ?? ''));
  const date = candidates.find((column) => holds(column, looksLikeTime));
  if (date === undefined) return undefined;
  const clock = candidates.find((column) => column !== date && holds(column, (cell) => TIME_OF_DAY.test(cell)));
  return clock === undefined ? [date] : [date, clock];
}

/** The header names a time column and stands right above a time. Failing that, one of the two will do. */
function findHeader(sample: Row[]): { header: Row; time: number[] } | undefined {
  for (const [byName, reach] of [
    [true, 1],
    [true, ROWS_SAMPLED],
    [false, 1],
  ] as const) {
    for (const [index, header] of sample.entries()) {
      const time = timeColumns(header, sample.slice(index + 1, index + 1 + reach), byName);
      if (time) return { header, time };
    }
  }
  return undefined;
}

function describe(delimiter: string, header: Row, time: number[], onlyMetric: string | undefined): Layout {
  if (header.cells.length > MAX_COLUMNS)
    throw new Mistake(`line ${header.line}: there are more than ${MAX_COLUMNS} columns; split the file`);
  const columns = header.cells
    .map((cell, column) => ({ column, name: nameIn(cell) }))
    .filter(({ column, name }) => name && !time.includes(column));
  const value = columns.find(({ name }) => VALUE_NAME.test(name));
  const metric =
    value && (columns.find(({ name }) => /^metric$/i.test(name)) ?? columns.find(({ name }) => METRIC_NAME.test(name)));
  if (metric) {
    const ignored = columns.filter((column) => column !== value && column !== metric).map(({ name }) => name);
    return { delimiter, header, time, metric: metric.column, values: [value], ignored };
  }
  const seen = new Set<string>();
  const twice = columns.find(({ name }) => seen.size === seen.add(name).size);
  if (twice) throw new Mistake(`line ${header.line}: two columns are named "${twice.name.slice(0, 128)}"; rename one`);
  if (onlyMetric && columns.length !== 1)
    throw new Mistake('metric: only a file with one column of values can be given its name');
  return {
    delimiter,
    header,
    time,
    values: columns.map(({ column, name }) => ({ column, name: onlyMetric ?? name })),
    ignored: [],
  };
}

export async function findLayout(path: string, encoding: string, onlyMetric: string | undefined): Promise<Layout> {
  let best: { delimiter: string; header: Row; time: number[] } | undefined;
  for (const delimiter of ['\t', ';', ',', '|']) {
    const sample: Row[] = [];
    let length = 0;
    for await (const row of readRows(path, encoding, delimiter)) {
      if (sample.push(row) === ROWS_SAMPLED || length > LENGTH_SAMPLED) break;
      length += row.cells.join().length;
    }
    // The export of a device without readings.
    const bare = sample.length === 1 && sample[0]?.cells[1] && TIME_NAME.test(sample[0].cells[0] ?? '');
    const found = bare ? { header: sample[0] as Row, time: [0] } : findHeader(sample);
    if (found && found.header.cells.length > (best?.header.cells.length ?? 0)) best = { delimiter, ...found };
  }
  if (best) return describe(best.delimiter, best.header, best.time, onlyMetric);
  throw new Mistake(
    'found no header row above a column of times; the file must be CSV that begins like "time,metric,value" or "time,temperature,humidity"',
  );
}
