// Postgres's binary formats, which spare both sides the printing and parsing.
import { finished } from 'node:stream/promises';
import { from as copyFrom } from 'pg-copy-streams';
import { YEAR_2000 } from '../base/time.ts';
import type { Transaction } from '../platform/database.ts';

const COPY_HEADER = Buffer.from('PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0', 'latin1');
const NULL = -1;
const TYPES = { text: 25, float8: 701 };
const ARRAY_HEADER = 20;

/** Writes rows for COPY, field by field. What is undefined or NaN becomes NULL. */
export class BinaryWriter {
  #bytes: Buffer;
  #data: DataView;
  #at = 0;

  constructor(size: number) {
    this.#bytes = Buffer.allocUnsafe(size);
    this.#data = new DataView(this.#bytes.buffer, this.#bytes.byteOffset, size);
  }

  get written(): Buffer {
    return this.#bytes.subarray(0, this.#at);
  }

  row(fields: number): void {
    const at = this.#take(2);
    this.#data.setInt16(at, fields);
  }

  null(): void {
    this.#word(NULL);
  }

  boolean(value: boolean): void {
    const at = this.#field(1);
    this.#data.setUint8(at, value ? 1 : 0);
  }

  int4(value: number): void {
    const at = this.#field(4);
    this.#data.setInt32(at, value);
  }

  float8(value: number): void {
    if (Number.isNaN(value)) this.null();
    else {
      const at = this.#field(8);
      this.#data.setFloat64(at, value);
    }
  }

  time(ms: number): void {
    // Microseconds since 2000 are exact in a double until the year 2285.
    const micros = (ms - YEAR_2000) * 1000;
    const high = Math.floor(micros / 2 ** 32);
    const at = this.#field(8);
    this.#data.setInt32(at, high);
    this.#data.setUint32(at + 4, micros - high * 2 ** 32);
  }

  text(value: string): void {
    const at = this.#field(Buffer.byteLength(value));
    this.#bytes.write(value, at);
  }

  bytes(value: Buffer): void {
    const at = this.#field(value.length);
    this.#bytes.set(value, at);
  }

  /** NULL if it is empty. */
  list(items: number[] | string[] | undefined): void {
    if (!items?.length) this.null();
    else {
      const start = this.#field(0);
      this.array(items);
      this.#data.setInt32(start - 4, this.#at - start);
    }
  }

  /** The inside of a field, which is also what a parameter takes. */
  array(items: number[] | string[]): void {
    // Dimensions, "may hold NULL", element type, length, lower bound.
    for (const word of [1, 1, TYPES[typeof items[0] === 'string' ? 'text' : 'float8'], items.length, 1])
      this.#word(word);
    for (const item of items) {
      if (typeof item === 'string') this.text(item);
      else this.float8(item);
    }
  }

  #field(length: number): number {
    const at = this.#take(4 + length);
    this.#data.setInt32(at, length);
    return at + 4;
  }

  #word(value: number): void {
    const at = this.#take(4);
    this.#data.setInt32(at, value);
  }

  #take(length: number): number {
    const at = this.#at;
    this.#at += length;
    if (this.#at > this.#bytes.length) {
      this.#bytes = Buffer.concat([this.#bytes], 2 * this.#at);
      this.#data = new DataView(this.#bytes.buffer, this.#bytes.byteOffset, this.#bytes.length);
    }
    return at;
  }
}

/** A `float8[]` parameter. NaN stands for NULL. */
export function float8Array(numbers: number[]): Buffer {
  const writer = new BinaryWriter(sentSize(numbers));
  writer.array(numbers);
  return writer.written;
}

/** What `array_send` has made of a `float8[]` that is not empty, and has no NULLs. */
export function readFloat8Array(sent: Buffer, start = 0): number[] {
  const numbers: number[] = [];
  const end = start + ARRAY_HEADER + 12 * sent.readInt32BE(start + 12);
  for (let at = start + ARRAY_HEADER + 4; at < end; at += 12) numbers.push(sent.readDoubleBE(at));
  return numbers;
}

export const sentSize = (numbers: number[]): number => ARRAY_HEADER + 12 * numbers.length;

/** What `timestamptz_send` has made. */
export const readTime = (sent: Buffer, at: number): number =>
  (sent.readInt32BE(at) * 2 ** 32 + sent.readUInt32BE(at + 4)) / 1000 + YEAR_2000;

/** `target` is a table with its columns, and `size` about the bytes that `write` will need. */
export async function copyInto(
  tx: Transaction,
  target: string,
  size: number,
  write: (writer: BinaryWriter) => void,
): Promise<void> {
  const writer = new BinaryWriter(size + 2);
  write(writer);
  writer.row(NULL);
  const stream = tx.query(copyFrom(`COPY ${target} FROM STDIN (FORMAT binary)`));
  await finished(stream.end(Buffer.concat([COPY_HEADER, writer.written])));
}
