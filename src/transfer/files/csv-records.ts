// The cells of a CSV text. Plain lines are simply split, which is several times as fast; from the first other one on,
// csv-parse takes over.
import { pipeline, Readable } from 'node:stream';
import { parse } from 'csv-parse';
import { MAX_COLUMNS, MAX_ROW_BYTES } from './row.ts';

/** Such a line is within the limits on a row's cells and on its bytes. */
const LONGEST_PLAIN_LINE = MAX_COLUMNS - 1;
/** From this length on, V8 makes a part of a string point into the whole, which then cannot be freed. */
const SLICED_FROM = 13;
const LINE_END = /\r\r\n|\r\n|\n|\r/;
const SIMPLY_QUOTED = /^"[^"]*"$/;

/** Undefined unless the line is plain: no cell begins with a space, and quotes stand only around a whole cell. */
function plainCells(line: string, delimiter: string): string[] | undefined {
  if (line.length > LONGEST_PLAIN_LINE) return undefined;
  const [cells, hasQuotes] = [line.split(delimiter), line.includes('"')];
  for (let place = 0; place < cells.length; place++) {
    let cell = cells[place] as string;
    const first = cell.length > 0 ? cell.charCodeAt(0) : 0x21;
    if (first <= 0x20 || (first > 0x7e && cell.trimStart() !== cell)) return undefined;
    if (hasQuotes && cell.includes('"')) {
      if (!SIMPLY_QUOTED.test(cell)) return undefined;
      cell = cell.slice(1, -1);
    }
    cells[place] = cell.length < SLICED_FROM ? cell : ` ${cell}`.slice(1);
  }
  return cells;
}

export function parsedRecords(
  text: AsyncIterable<string>,
  delimiter: string,
  onBroken: () => void,
): AsyncIterable<string[]> {
  const parser = parse({
    delimiter,
    // The first is what a program writes on Windows when it adds a carriage return of its own.
    record_delimiter: ['\r\r\n', '\r\n', '\n', '\r'],
    relax_column_count: true,
    relax_quotes: true,
    ltrim: true,
    max_record_size: MAX_ROW_BYTES,
    // Separators do not count towards that size, so what follows the last column becomes one cell, which does.
    ignore_last_delimiters: MAX_COLUMNS + 1,
    skip_records_with_error: true,
  });
  // It builds an error, at 100 times the cost of the row, for each row of another length than the first. So all are first.
  Object.defineProperty(parser.info, 'records', { get: () => 0, set() {} });
  return pipeline(Readable.from(text), parser.on('skip', onBroken), () => {});
}

async function* prepended(first: string, rest: AsyncIterable<string>): AsyncGenerator<string> {
  yield first;
  yield* rest;
}

/** Gives the records some at a time, each with the number of lines that it takes. */
export async function* readRecords(
  text: AsyncGenerator<string>,
  delimiter: string,
  onBroken: () => void,
): AsyncGenerator<{ cells: string[]; lines: number }[]> {
  try {
    let rest = '';
    for (let isPlain = delimiter !== ' '; isPlain; ) {
      const { done, value } = await text.next();
      if (done) break;
      rest += value;
      const [records, ends] = [[], new RegExp(LINE_END, 'g')] as [{ cells: string[]; lines: number }[], RegExp];
      let start = 0;
      // The last two characters may be the beginning of a longer line end.
      for (let end = ends.exec(rest); isPlain && end && end.index < rest.length - 2; end = ends.exec(rest)) {
        const cells = plainCells(rest.slice(start, end.index), delimiter);
        isPlain = cells !== undefined;
        if (!cells) break;
        records.push({ cells, lines: 1 });
        start = ends.lastIndex;
      }
      rest = rest.slice(start);
      isPlain &&= rest.length <= LONGEST_PLAIN_LINE;
      yield records;
    }
    for await (const cells of parsedRecords(prepended(rest, text), delimiter, onBroken))
      yield [{ cells, lines: cells.reduce((lines, cell) => lines + (cell.match(/\r\n?|\n/g)?.length ?? 0), 1) }];
  } finally {
    await text.return(undefined);
  }
}
