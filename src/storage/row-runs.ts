// Rows of the table `reading`, many at a time.
import type { Transaction } from '../platform/database.ts';
import { copyInto, readTime } from './binary.ts';
import { type Columns, compareAt, pick, type SeriesColumns } from './columns.ts';
import { periodOf } from './partitions.ts';

const COPIED_BYTES = 46;
const SENT_BYTES = 26;
/** More than a page has rows. */
const ROWS_PER_PAGE = 10_000;

/** Aggregates the rows `r` of one series into one, which is several times as fast to fetch. NaN marks a text. */
export const RUN = `string_agg(timestamptz_send(r.time) || int4send(r.ord) || float8send(coalesce(r.value, 'NaN')) || tidsend(r.ctid), '')
  AS bits, NULL::bytea AS numbers, json_agg(r.text) FILTER (WHERE r.value IS NULL) AS texts`;

export interface Run {
  bits: Buffer;
  texts: string[] | null;
}

/** In order, and twins in that of their rows. */
export function readRun({ bits, texts }: Run): Columns {
  const rows: number[] = [];
  const columns: Columns = { times: [], ords: [], values: [], rows };
  for (let at = 0, text = 0; at < bits.length; at += SENT_BYTES) {
    const value = bits.readDoubleBE(at + 12);
    columns.times.push(readTime(bits, at));
    columns.ords.push(bits.readInt32BE(at + 8));
    columns.values.push(Number.isNaN(value) ? (texts?.[text++] ?? '') : value);
    rows.push(bits.readUInt32BE(at + 20) * ROWS_PER_PAGE + bits.readUInt16BE(at + 24));
  }
  const compare = (a: number, b: number): number =>
    compareAt(columns, a, b) || (rows[a] as number) - (rows[b] as number);
  if (rows.every((_, place) => place === 0 || compare(place - 1, place) < 0)) return columns;
  return pick(columns, rows.map((_, place) => place).sort(compare));
}

/** Naming the partition, where there is only one, spares Postgres finding it for each row. */
function tableFor(all: SeriesColumns[]): string {
  const { suffix, from, to } = periodOf(all[0]?.times[0] ?? 0);
  return all.every(({ times }) => (times[0] as number) >= from && (times.at(-1) as number) < to)
    ? `partitions.reading_${suffix}`
    : 'reading';
}

/** Each series' columns must be in order. */
export async function copyRows(tx: Transaction, all: SeriesColumns[]): Promise<void> {
  const size = all.reduce((total, { times }) => total + times.length * COPIED_BYTES, 0);
  await copyInto(tx, `${tableFor(all)} (time, series_id, ord, value, text)`, size, (writer) => {
    for (const { series, times, ords, values } of all) {
      for (let place = 0; place < times.length; place++) {
        const value = values[place];
        writer.row(5);
        writer.time(times[place] as number);
        writer.int4(series);
        writer.int4(ords[place] as number);
        writer.float8(typeof value === 'number' ? value : Number.NaN);
        if (typeof value === 'string') writer.text(value);
        else writer.null();
      }
    }
  });
}
