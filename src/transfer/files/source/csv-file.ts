import { createReadStream } from 'node:fs';
import { pipeline, Readable } from 'node:stream';
import { type Parser, parse } from 'csv-parse';
import { parse as parseLine } from 'csv-parse/sync';
import { UserError } from '../../../base/errors.ts';
import { utf16Of } from '../../../base/text-encoding.ts';
import { option } from '../messages.ts';
import { MAX_COLUMNS, MAX_ROW_BYTES, type Row } from './row.ts';

function knownEncoding(name: string): string {
  try {
    return new TextDecoder(name).encoding;
  } catch {
    throw new UserError(
      `encoding: ${JSON.stringify(name.slice(0, 64))} is not known; use a name such as windows-1251, gbk or shift_jis`,
    );
  }
}

/** The accents and signs of Western Europe, where they usually stand. The bytes of æ, ê and ø are as often Polish or Czech. */
const WESTERN =
  /(?<=[A-Za-z])[ßà-åçèéëíîïñóôõöùúûüÄÅÉÖÜ]+|[àáäåçéíóöúüÄÅÉÖÜ]+(?=[A-Za-z])| à |(?<=[m\d])[²³]|[°º§±µ£\x80\x96\x97\xa0]|\x92(?=[a-z])/g;

/** A file of readings has too little text for a library to tell one code page from another, so the user is asked. */
async function asWestern(path: string): Promise<string> {
  for await (const chunk of createReadStream(path, 'latin1')) {
    // A word may go on in the chunk before or after.
    if (/[^\0-\x7f]/.test(`m${chunk}m`.replace(WESTERN, '')))
      throw new UserError(
        `the file is not Unicode, and its letters do not show its code page; give ${option('encoding')} as a name like windows-1252, windows-1250, windows-1251, gbk or shift_jis`,
      );
  }
  return 'windows-1252';
}

export async function encodingOf(path: string, named?: string): Promise<string> {
  if (named) return knownEncoding(named);
  const utf8 = new TextDecoder('utf-8', { fatal: true });
  let first = true;
  for await (const chunk of createReadStream(path)) {
    const utf16 = first && utf16Of(chunk);
    if (utf16) return utf16;
    first = false;
    try {
      utf8.decode(chunk, { stream: true });
    } catch {
      return asWestern(path);
    }
  }
  return 'utf-8';
}

/** A spreadsheet that has not known the delimiter saves each whole line as one cell, in quotes. */
function unwrapped(cells: string[], delimiter: string): string[] {
  const [only] = cells;
  if (cells.length > 1 || !only?.includes(delimiter) || /[\r\n]/.test(only)) return cells;
  const options = { delimiter, relax_quotes: true, ltrim: true, skip_records_with_error: true };
  return parseLine(only, { ...options, ignore_last_delimiters: MAX_COLUMNS + 1 })[0] ?? cells;
}

function parser(delimiter: string): Parser {
  const made = parse({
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
  Object.defineProperty(made.info, 'records', { get: () => 0, set() {} });
  return made;
}

/**
 * The rows that hold anything. Any run of spaces counts as one, where a space is the delimiter.
 * `onBroken` hears of what is no CSV at all, such as a quote that never closes.
 */
export async function* readRows(
  path: string,
  encoding: string,
  delimiter: string,
  onBroken: (line: number, reason: string) => void = () => {},
): AsyncGenerator<Row> {
  async function* text(): AsyncGenerator<string> {
    const decoder = new TextDecoder(encoding);
    for await (const chunk of createReadStream(path)) yield decoder.decode(chunk, { stream: true });
    yield decoder.decode();
  }
  let [line, afterBlank, isBroken] = [0, false, false];
  const records = parser(delimiter).on('skip', () => {
    isBroken = true;
  });
  for await (const cells of pipeline(Readable.from(text()), records, () => {}) as AsyncIterable<string[]>) {
    line += cells.reduce((lines, cell) => lines + (cell.match(/\r\n?|\n/g)?.length ?? 0), 1);
    const filled = cells.some((cell) => cell.trim());
    if (filled)
      yield { line, cells: delimiter === ' ' ? cells.filter(Boolean) : unwrapped(cells, delimiter), afterBlank };
    afterBlank = !filled;
  }
  if (isBroken)
    onBroken(line + 1, 'a quote is never closed, or a row is above 1 MB; the rest of the file was not read');
}
