// Gives two shapes of table the usual one, with a header over each column and a time in each row.
import type { ImportOptions } from '../../import-options.ts';
import { isTimeHeading, namesPart, namesTime, OTHER_METRIC, UNIT } from '../layout/headings.ts';
import { isNumber, quantityIn } from '../values/cell-values.ts';
import { timeKindOf } from '../values/time-text.ts';
import { nameIn, plain, type Row } from './row.ts';

/** So many of a sheet's first rows show its shape. */
const SAMPLED = 30;

type Reshape = (row: Row) => Row[];

const isTime = (cell: string | undefined): boolean => timeKindOf(plain(cell)) !== undefined;
const isDate = (cell: string | undefined): boolean => timeKindOf(plain(cell)) === 'written';

/** R writes a name before each row, for which the header has no cell. The name is the time, or it says nothing. */
function withRowNames([header, ...below]: Row[]): Reshape | undefined {
  const width = header?.cells.length ?? 0;
  if (!header || below.length === 0 || below.some(({ cells }) => cells.length !== width + 1)) return undefined;
  const time = header.cells.findIndex((cell) => namesTime(nameIn(cell)));
  const holdsTimes = (column: number): boolean =>
    2 * below.filter(({ cells }) => isDate(cells[column]) || (column > 0 && isTime(cells[column]))).length >
    below.length;
  if (time >= 0 && holdsTimes(time + 1) && !holdsTimes(time))
    return (row) => [row === header ? row : { ...row, cells: row.cells.slice(1) }];
  // A decimal comma between commas also gives a cell too many, and a separator at each row's end an empty one.
  const endsInDigits = below.every(
    ({ cells }) => cells.slice(-2).every((cell) => /^-?\d*$/.test(cell)) || !cells.at(-1),
  );
  if (
    time >= 0 ||
    !holdsTimes(0) ||
    endsInDigits ||
    header.cells.some((cell) => !cell || isNumber(cell) || isTime(cell))
  )
    return undefined;
  return (row) => [row === header ? { ...row, cells: ['time', ...row.cells] } : row];
}

/** A column for each time, and a row for each metric. Each cell becomes a row. */
function withTimesAcross(sample: Row[], options: ImportOptions): Reshape | undefined {
  const dated = sample.filter(({ cells }) => cells.some(isDate));
  const header = dated.at(-1);
  if (!header) return undefined;
  const [first, below] = [header.cells.findIndex(isDate), sample.slice(sample.indexOf(header) + 1)];
  const [leading, times] = [
    header.cells.slice(0, first),
    header.cells.slice(first, header.cells.findLastIndex(isDate) + 1),
  ];
  const isNamed = leading.some((cell) => OTHER_METRIC.test(nameIn(cell)));
  if (first === 0 || leading.some(isNumber) || times.some((cell) => cell && !isDate(cell))) return undefined;
  if (dated.some((row) => row !== header && isDate(row.cells[first]) && row.cells.length >= header.cells.length))
    return undefined;
  // Dates in a title have another table below them. Behind the times, only a sum may stand.
  const beginsTable = ({ cells: [cell] }: Row): boolean =>
    isTime(cell) || isTimeHeading(nameIn(cell ?? '')) || namesPart(cell ?? '', 0);
  if (below.some(beginsTable) || header.cells.slice(first + times.length).filter(Boolean).length > 1) return undefined;
  const hasValues = ({ cells }: Row): boolean => cells.slice(first).some((cell) => isNumber(cell) || quantityIn(cell));
  if (times.filter(Boolean).length < (isNamed ? 1 : 2) || !below.some(hasValues)) return undefined;
  const isGiven =
    isNamed || options.metric || options.metricColumn || options.deviceColumn || UNIT.test(leading[0] ?? '');
  const headings = [...(isGiven ? leading : leading.with(0, 'metric')), 'time', 'value'];
  return (row) => {
    if (row.line <= header.line) return [row === header ? { ...row, cells: headings } : row];
    // A sum that a program adds has only a kind, and no name.
    const names = leading.map((_, column) => row.cells[column] || (column === 0 && row.cells[1]) || '');
    const end = header.cells.length > first + times.length ? first + times.length : undefined;
    return row.cells.slice(first, end).flatMap((cell, place) => {
      const numeric = row.numeric && [...names.map(() => false), false, row.numeric[first + place] ?? false];
      return cell.trim() ? { ...row, afterBlank: false, cells: [...names, times[place] ?? '', cell], numeric } : [];
    });
  };
}

export async function* reshaped(rows: AsyncIterable<Row>, options: ImportOptions): AsyncGenerator<Row> {
  let [sample, sheet]: [Row[] | undefined, string | undefined] = [[], undefined];
  let reshape: Reshape | undefined;
  function* decide(): Generator<Row> {
    if (!sample) return;
    reshape = (sheet === undefined ? withRowNames(sample) : undefined) ?? withTimesAcross(sample, options);
    for (const row of sample) yield* reshape?.(row) ?? [row];
    sample = undefined;
  }
  for await (const row of rows) {
    if (row.sheet !== sheet) {
      yield* decide();
      [sample, sheet] = [[], row.sheet];
    }
    if (sample) {
      if (sample.push(row) === SAMPLED) yield* decide();
    } else if (reshape) yield* reshape(row);
    else yield row;
  }
  yield* decide();
}
