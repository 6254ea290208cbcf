// Items as a file for a spreadsheet.
import { Readable } from 'node:stream';
import type { ReadableStream } from 'node:stream/web';
import { stringify } from 'csv-stringify/sync';
import type { FastifyReply } from 'fastify';
import { LRUCache } from 'lru-cache';
import { z } from 'zod';
import { guardText } from '../base/text-guard.ts';
import { iso } from '../base/time.ts';
import { offsetText, type Zone } from '../base/zone.ts';

const ROWS_AT_ONCE = 2000;
const TYPES = {
  csv: 'text/csv; charset=utf-8',
  xlsx: 'application/vnd.openxmlformats-officedocument.spreadsheetml.sheet',
};

/** A spreadsheet may split at another separator than the file's, which would set a formula behind that free. */
export const CSV_OPTIONS = { record_delimiter: 'windows', quoted_match: /[;\t\r\n]|,\D/ } as const;

function isLocale(name: string): boolean {
  try {
    return Intl.NumberFormat.supportedLocalesOf(name).length > 0;
  } catch {
    return false;
  }
}

export const localeKey = z
  .string()
  .refine(isLocale, 'must be a language such as en-US or de-DE')
  .optional()
  .describe('Writes a CSV file as spreadsheets in that language read it; by default, the first of `Accept-Language`');

export interface Column<Item> {
  key: keyof Item & string;
  /** Its values are RFC 3339 texts. */
  isTime?: boolean;
}

export interface Table<Item> {
  name: string;
  format: keyof typeof TYPES;
  zone: Zone;
  locale?: string;
  columns: Column<Item>[];
  pages: Iterable<Item[]> | AsyncIterable<Item[]>;
}

interface Cells<Cell> {
  time(time: number): Cell;
  number(value: number): Cell;
  text(text: string): Cell;
}

async function* rowsOf<Item, Cell extends NonNullable<unknown>>(
  { columns, pages }: Table<Item>,
  cells: Cells<Cell>,
): AsyncGenerator<(Cell | null)[][]> {
  const times = new LRUCache<string, Cell>({ max: 10_000, memoMethod: (text) => cells.time(Date.parse(text)) });
  const cellOf = (value: unknown, isTime = false): Cell | null => {
    const given = Array.isArray(value) ? value.join(' ') : value;
    if (typeof given === 'number') return cells.number(given);
    return typeof given !== 'string' || !given ? null : isTime ? times.memo(given) : cells.text(given);
  };
  for await (const items of pages)
    for (let start = 0; start < items.length; start += ROWS_AT_ONCE)
      yield items
        .slice(start, start + ROWS_AT_ONCE)
        .map((item) => columns.map(({ key, isTime }) => cellOf(item[key], isTime)));
}

/** RFC 3339, with the zone's offset. */
function withOffset(time: number, zone: Zone): string {
  const { offset } = zone.periodAt(time);
  if (offset === 0 || offset % 60_000 !== 0) return iso(time);
  return iso(time + offset).replace('Z', offsetText(offset));
}

/** For a spreadsheet, times have no offset, and a mark says that the text is UTF-8. Where the comma is the decimal mark, semicolons separate. */
async function* csvOf<Item>(table: Table<Item>): AsyncGenerator<string> {
  const { locale, zone, columns } = table;
  const hasComma =
    Boolean(locale) && new Intl.NumberFormat(locale, { numberingSystem: 'latn' }).format(0.5).includes(',');
  const options = { ...CSV_OPTIONS, delimiter: hasComma ? ';' : ',' };
  yield stringify([columns.map(({ key }) => key)], { ...options, bom: Boolean(locale) });
  const cells: Cells<string> = {
    time: (time) => (locale ? iso(zone.wallTime(time)).slice(0, 19).replace('T', ' ') : withOffset(time, zone)),
    number: (value) => String(value).replace('.', hasComma ? ',' : '.'),
    text: guardText,
  };
  for await (const some of rowsOf(table, cells)) yield stringify(some, options);
}

/** A cell of text is never run, so it needs no guard. */
async function xlsxOf<Item>(table: Table<Item>): Promise<Readable> {
  const { writeXlsxStream } = await import('hucre/xlsx');
  const cells: Cells<Date | number | string> = {
    time: (time) => new Date(table.zone.wallTime(time)),
    number: (value) => value,
    text: (text) => text,
  };
  async function* rows(): AsyncGenerator<(Date | number | string | null)[]> {
    for await (const some of rowsOf(table, cells)) yield* some;
  }
  const columns = table.columns.map(({ key, isTime }) => ({
    key,
    header: key,
    width: 18,
    ...(isTime && { numFmt: 'yyyy-mm-dd hh:mm' }),
  }));
  return Readable.fromWeb(
    writeXlsxStream(rows(), { name: table.name, columns, freezePane: { rows: 1 } }) as ReadableStream,
  );
}

export async function tableFile<Item>(table: Table<Item>): Promise<{ filename: string; type: string; body: Readable }> {
  const { name, format } = table;
  const body = format === 'csv' ? Readable.from(csvOf(table), { objectMode: false }) : await xlsxOf(table);
  return { filename: `${name}.${format}`, type: TYPES[format], body };
}

export async function sendTable<Item>(reply: FastifyReply, table: Table<Item>): Promise<never> {
  const [preferred = ''] = reply.request.headers['accept-language']?.split(/[,;]/) ?? [];
  const locale = table.locale ?? (isLocale(preferred.trim()) ? preferred.trim() : undefined);
  const { filename, type, body } = await tableFile({ ...table, locale });
  return reply.type(type).header('content-disposition', `attachment; filename="${filename}"`).send(body) as never;
}
