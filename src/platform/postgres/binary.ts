// Postgres's binary formats, which spare both sides the printing and parsing.
import { finished } from 'node:stream/promises';
import { from as copyFrom } from 'pg-copy-streams';
import { YEAR_2000 } from '../../base/time.ts';
import type { Transaction } from '../database.ts';

const COPY_HEADER = Buffer.from('PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0', 'latin1');
const NULL = -1;
const TYPES = { bytea: 17, int4: 23, text: 25, float8: 701 };
const ARRAY_HEADER = 20;

interface Items {
  bytea: Buffer | undefined;
  int4: number;
  text: string;
  float8: number;
}

/** Writes rows for COPY, field by field. What is undefined or NaN becomes NULL. */
class BinaryWriter {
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

  int8(value: number): void {
    const high = Math.floor(value / 2 ** 32);
    const at = this.#field(8);
    this.#data.setInt32(at, high);
    this.#data.setUint32(at + 4, value - high * 2 ** 32);
  }

  time(ms: number | undefined): void {
    if (ms === undefined) this.null();
    // Microseconds since 2000 are exact in a double until the year 2285.
    else this.int8((ms - YEAR_2000) * 1000);
  }

  text(value: string): void {
    const at = this.#field(Buffer.byteLength(value));
    this.#bytes.write(value, at);
  }

  bytea(value: Buffer | undefined): void {
    if (!value) this.null();
    else {
      const at = this.#field(value.length);
      this.#bytes.set(value, at);
    }
  }

  /** NULL if it is empty. */
  list<Type extends keyof Items>(type: Type, items: Items[Type][] | undefined): void {
    if (!items?.length) this.null();
    else {
      const start = this.#field(0);
      this.array(type, items);
      this.#data.setInt32(start - 4, this.#at - start);
    }
  }

  /** The inside of a field, which is also what a parameter takes. */
  array<Type extends keyof Items>(type: Type, items: Items[Type][]): void {
    // Dimensions, "may hold NULL", element type, length, lower bound.
    for (const word of [1, 1, TYPES[type], items.length, 1]) this.#word(word);
    const write = this[type] as (item: Items[Type]) => void;
    for (const item of items) write.call(this, item);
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

type Columns = Record<string, keyof Items>;
type Row<Of extends Columns> = { [Name in keyof Of]: Items[Of[Name]] };

/** Rows as a statement's first parameters, an array for each column. */
export interface Listed<Of extends Columns> {
  /**
   * A subquery with the rows, and their places as `key`. The planner is not shown how many they are, since it would read
   * a whole table rather than look up a thousand rows.
   */
  sql: string;
  of(rows: Row<Of>[]): Buffer[];
}

export function listed<const Of extends Columns>(columns: Of): Listed<Of> {
  const names = Object.keys(columns).map((name) => `"${name}"`);
  const arrays = Object.values(columns).map((type, n) => `(SELECT $${n + 1}::${type}[])`);
  return {
    sql: `(SELECT ${names}, n::int - 1 AS key FROM unnest(${arrays}) WITH ORDINALITY u (${names}, n))`,
    of: (rows) =>
      Object.entries(columns).map(([name, type]) => {
        const writer = new BinaryWriter(ARRAY_HEADER + 32 * rows.length);
        writer.array(
          type,
          rows.map((row) => row[name]),
        );
        return writer.written;
      }),
  };
}

/** What `array_send` has made of a `float8[]` without NULLs. */
export function readFloat8Array(sent: Buffer | null): number[] {
  const numbers: number[] = [];
  for (let at = ARRAY_HEADER + 4; sent && at < sent.length; at += 12) numbers.push(sent.readDoubleBE(at));
  return numbers;
}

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
