import { finished } from 'node:stream/promises';
import { from as copyFrom } from 'pg-copy-streams';
import type { Transaction } from '../platform/database.ts';
import type { Reading } from './reading.ts';

const HEADER = Buffer.from('PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0', 'latin1');
const POSTGRES_EPOCH = Date.UTC(2000, 0, 1);
const ROW_BYTES = 46;
const NULL = -1;

export type Row = Pick<Reading, 'time' | 'series' | 'ord' | 'value'>;

/** Postgres's binary COPY format for the columns time, series_id, ord, value, text. */
function encode(readings: Row[]): Buffer {
  let size = HEADER.length + readings.length * ROW_BYTES + 2;
  for (const { value } of readings) if (typeof value === 'string') size += Buffer.byteLength(value);
  const buffer = Buffer.allocUnsafe(size);
  const data = new DataView(buffer.buffer, buffer.byteOffset, size);
  let at = HEADER.copy(buffer);
  for (const { series, time, ord, value } of readings) {
    // Microseconds since 2000 are exact in a double until the year 2285.
    const micros = (time - POSTGRES_EPOCH) * 1000;
    const high = Math.floor(micros / 2 ** 32);
    data.setInt16(at, 5);
    data.setInt32(at + 2, 8);
    data.setInt32(at + 6, high);
    data.setUint32(at + 10, micros - high * 2 ** 32);
    data.setInt32(at + 14, 4);
    data.setInt32(at + 18, series);
    data.setInt32(at + 22, 4);
    data.setInt32(at + 26, ord);
    if (typeof value === 'number') {
      data.setInt32(at + 30, 8);
      data.setFloat64(at + 34, value);
      data.setInt32(at + 42, NULL);
      at += ROW_BYTES;
    } else {
      const length = buffer.write(value, at + 38);
      data.setInt32(at + 30, NULL);
      data.setInt32(at + 34, length);
      at += 38 + length;
    }
  }
  data.setInt16(at, -1);
  return buffer.subarray(0, at + 2);
}

export async function copyReadings(tx: Transaction, table: string, readings: Row[]): Promise<void> {
  const stream = tx.query(copyFrom(`COPY ${table} (time, series_id, ord, value, text) FROM STDIN (FORMAT binary)`));
  await finished(stream.end(encode(readings)));
}
