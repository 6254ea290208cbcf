import { z } from 'zod';
import { iso } from '../../base/time.ts';
import { referenceTo } from './layout/columns.ts';
import type { Layout } from './layout/layout.ts';
import { listed, option, placeOf } from './messages.ts';
import type { Row } from './source/row.ts';
import type { SourceFile } from './source/source-file.ts';
import type { FileSeries } from './values/file-series.ts';

const SHOWN = { metrics: 1000, readings: 10, tables: 100, names: 20 };
const SWALLOWED = /[\r\n]"?(\d{1,4}[-./]\d\d?[-./]\d|\d{10})/;
const ofDevice = z.string().optional().describe('Only with deviceColumn');

export const reportSchema = z.object({
  format: z.enum(['csv', 'xlsx']),
  encoding: z.string().nullable(),
  separator: z.string().nullable(),
  tables: z
    .array(z.object({ table: z.int(), sheet: z.string().optional(), line: z.int().describe('That of its headings') }))
    .describe(`The first ${SHOWN.tables}`),
  timeColumns: z.array(z.string()),
  timeZone: z.string().nullable().describe('That of times without an offset; null if there are none'),
  from: z.string().nullable(),
  to: z.string().nullable().describe('The time of the last reading'),
  readings: z.int(),
  metrics: z
    .array(
      z.object({
        device: ofDevice,
        metric: z.string(),
        unit: z.string().nullable(),
        type: z.enum(['number', 'text', 'mixed']),
        readings: z.int(),
      }),
    )
    .describe(`The first ${SHOWN.metrics}`),
  firstReadings: z.array(
    z.object({ device: ofDevice, time: z.string(), metric: z.string(), value: z.union([z.number(), z.string()]) }),
  ),
  missing: z.array(z.object({ mark: z.string(), cells: z.int() })).describe('What was taken for no reading'),
});
export type Report = z.output<typeof reportSchema>;

interface Count {
  numbers: number;
  texts: number;
  firstText?: string;
}

/** Counts what a file gives, and says what in it deserves a second look. */
export class Tally {
  readonly #counts: Count[] = [];
  readonly #first: { series: FileSeries; time: number; value: number | string }[] = [];
  readonly #tables: Report['tables'] = [];
  readonly #missing = new Map<string, number>();
  readonly #names = { time: new Set<string>(), zones: new Set<string>(), ignored: new Set<string>() };
  #range = { from: Infinity, to: -Infinity };
  #notes: { count: number; first: Row } | undefined;
  #swallowed: string | undefined;
  /** If later tables have others, the first may be no more than a title. */
  #firstTimeColumns = 0;

  #name(kind: 'time' | 'zones' | 'ignored', name: string): void {
    if (this.#names[kind].size < SHOWN.metrics) this.#names[kind].add(name.slice(0, 128));
  }

  table({ table: { number, header }, parts, ignored }: Layout): void {
    if (this.#tables.length < SHOWN.tables)
      this.#tables.push({ table: number, sheet: header.at.sheet, line: header.at.line });
    for (const column of parts.flatMap(({ stamp }) => stamp.columns)) this.#name('time', referenceTo(column));
    this.#firstTimeColumns ||= this.#names.time.size;
    for (const name of ignored) this.#name('ignored', name);
  }

  zone(name: string): void {
    this.#name('zones', name);
  }

  note(row: Row): void {
    this.#notes ??= { count: 0, first: row };
    this.#notes.count++;
  }

  missing(mark: string): void {
    const count = this.#missing.get(mark);
    if (mark && (count || this.#missing.size < SHOWN.names)) this.#missing.set(mark, (count ?? 0) + 1);
  }

  reading(series: FileSeries, time: number, value: number | string, row: Row): void {
    const count = this.#counts[series.index] ?? { numbers: 0, texts: 0 };
    this.#counts[series.index] = count;
    if (typeof value === 'string') {
      if (count.texts++ === 0) count.firstText = placeOf(row);
      if (!this.#swallowed && SWALLOWED.test(value))
        this.#swallowed = `a text that ends in ${placeOf(row)} holds what looks like further rows; is a quote not closed?`;
    } else count.numbers++;
    if (time < this.#range.from) this.#range.from = time;
    if (time > this.#range.to) this.#range.to = time;
    if (this.#first.length < SHOWN.readings) this.#first.push({ series, time, value });
  }

  readingsOf({ index }: FileSeries): number {
    const { numbers = 0, texts = 0 } = this.#counts[index] ?? {};
    return numbers + texts;
  }

  *warnings(all: FileSeries[]): Generator<string> {
    for (const { index, metric } of all) {
      const { numbers, firstText } = this.#counts[index] ?? {};
      if (numbers && firstText)
        yield `${metric} has text among its numbers, first in ${firstText}; it was stored as text, and ${option('missing')} leaves it out`;
    }
    if (this.#swallowed) yield this.#swallowed;
    const [table, next] = this.#tables;
    if (table && next && table.sheet === next.sheet && this.#names.time.size > this.#firstTimeColumns)
      yield `there are several tables, first in ${placeOf(table)} and ${placeOf(next)}; all were imported, and ${option('table')} picks one`;
    if (this.#names.ignored.size > 0) yield `these columns were not imported: ${listed([...this.#names.ignored])}`;
    if (this.#notes) {
      const { count, first } = this.#notes;
      yield `rows that are no part of a table were passed over, ${count} in all, first ${placeOf(first)}: ${listed(first.cells.filter(Boolean).slice(0, 3))}`;
    }
  }

  /** `idOf` gives the id of a device that the file names. */
  report({ format, encoding, separator }: SourceFile, all: FileSeries[], idOf: (name: string) => string): Report {
    const filled = all.filter((series) => this.readingsOf(series) > 0);
    const nameOf = ({ device, metric }: FileSeries): { device?: string; metric: string } =>
      device ? { device: idOf(device), metric } : { metric };
    const [from = null, to = null] = filled.length > 0 ? [iso(this.#range.from), iso(this.#range.to)] : [];
    return {
      format,
      encoding,
      separator,
      tables: this.#tables,
      timeColumns: [...this.#names.time].slice(0, SHOWN.names),
      timeZone: [...this.#names.zones].slice(0, SHOWN.names).join(', ') || null,
      from,
      to,
      readings: filled.reduce((sum, series) => sum + this.readingsOf(series), 0),
      metrics: filled.slice(0, SHOWN.metrics).map((series) => {
        const { numbers, texts } = this.#counts[series.index] as Count;
        const type = texts === 0 ? 'number' : numbers === 0 ? 'text' : 'mixed';
        return { ...nameOf(series), unit: (numbers && series.unit) || null, type, readings: numbers + texts };
      }),
      firstReadings: this.#first.map(({ series, time, value }) => ({ ...nameOf(series), time: iso(time), value })),
      missing: [...this.#missing].map(([mark, cells]) => ({ mark, cells })),
    };
  }
}
