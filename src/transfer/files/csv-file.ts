import { createReadStream } from 'node:fs';
import { parse as parseLine } from 'csv-parse/sync';
import { Mistake } from '../../contract/mistake.ts';
import { utf16Of } from '../../contract/text-encoding.ts';
import { readRecords } from './csv-records.ts';
import { option } from './messages.ts';
import { MAX_COLUMNS, type Row } from './row.ts';

function knownEncoding(name: string): string {
  try {
    return new TextDecoder(name).encoding;
  } catch {
    throw new Mistake(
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
      throw new Mistake(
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
  const noteBroken = (): void => {
    isBroken = true;
  };
  for await (const records of readRecords(text(), delimiter, noteBroken)) {
    for (const { cells, lines } of records) {
      line += lines;
      const filled = cells.some((cell) => cell.trim());
      if (filled)
        yield { line, cells: delimiter === ' ' ? cells.filter(Boolean) : unwrapped(cells, delimiter), afterBlank };
      afterBlank = !filled;
    }
  }
  if (isBroken)
    onBroken(line + 1, 'a quote is never closed, or a row is above 1 MB; the rest of the file was not read');
}
