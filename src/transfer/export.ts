import { stringify } from 'csv-stringify/sync';
import { CSV_OPTIONS } from '../api/tables.ts';
import { guardText } from '../base/text-guard.ts';
import { iso } from '../base/time.ts';
import { type Position, positionOf, type ReadingQuery, readReadings, type StoredReading } from '../history/readings.ts';
import type { Database } from '../platform/database.ts';

const PAGE = 5000;

export const FORMATS = {
  csv: {
    type: 'text/csv; charset=utf-8',
    head: 'time,metric,value\r\n',
    lines: (readings: StoredReading[]): string =>
      stringify(
        readings.map(({ time, metric, value }) => [
          iso(time),
          guardText(metric),
          typeof value === 'string' ? guardText(value) : value,
        ]),
        CSV_OPTIONS,
      ),
  },
  ndjson: {
    type: 'application/x-ndjson',
    head: '',
    lines: (readings: StoredReading[]): string =>
      readings.map(({ time, metric, value }) => `${JSON.stringify({ time: iso(time), metric, value })}\n`).join(''),
  },
};

/** Reads page by page, so a slow download holds neither memory nor a connection. `check` comes before each page is given. */
export async function* exportReadings(
  db: Database,
  query: Omit<ReadingQuery, 'limit' | 'order'>,
  format: keyof typeof FORMATS,
  check: () => Promise<void>,
): AsyncGenerator<string> {
  let { head } = FORMATS[format];
  for (let after: Position | undefined; ; head = '') {
    const { rows: readings, more } = await readReadings(db, { ...query, order: 'asc', after, limit: PAGE });
    await check();
    yield head + FORMATS[format].lines(readings);
    if (!more) return;
    after = positionOf(readings.at(-1) as StoredReading);
  }
}
