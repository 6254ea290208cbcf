import { isUtf8 } from 'node:buffer';

/** A message that breaks the format. Its text says how. */
export class WireError extends Error {}

/** Twice as much still fits a double exactly, so the difference of two such numbers does, and its zigzag form. */
const MAX_WHOLE = 2 ** 50;

/** Whether a number can be written as a difference. -0 cannot. */
export const isWhole = (value: unknown): value is number =>
  Number.isInteger(value) && Math.abs(value as number) <= MAX_WHOLE && !Object.is(value, -0);

export class ByteWriter {
  #bytes = Buffer.allocUnsafe(256);
  #length = 0;

  byte(value: number): void {
    this.#makeRoom(1);
    this.#bytes[this.#length++] = value;
  }

  /** Seven bits a byte, the lowest first. */
  unsigned(value: number): void {
    let rest = value;
    for (; rest >= 128; rest = Math.floor(rest / 128)) this.byte(128 + (rest % 128));
    this.byte(rest);
  }

  /** Zigzag: 0, -1, 1, -2 … */
  signed(value: number): void {
    this.unsigned(value < 0 ? -2 * value - 1 : 2 * value);
  }

  /** Each as its difference from the one before. */
  steps(values: number[]): void {
    let previous = 0;
    for (const value of values) {
      this.signed(value - previous);
      previous = value;
    }
  }

  bytes(bytes: Uint8Array): void {
    this.#makeRoom(bytes.length);
    this.#bytes.set(bytes, this.#length);
    this.#length += bytes.length;
  }

  text(text: string): void {
    const length = Buffer.byteLength(text);
    this.unsigned(length);
    this.#makeRoom(length);
    this.#length += this.#bytes.write(text, this.#length);
  }

  finish(): Buffer {
    return this.#bytes.subarray(0, this.#length);
  }

  #makeRoom(more: number): void {
    if (this.#length + more <= this.#bytes.length) return;
    const larger = Buffer.allocUnsafe(2 * (this.#length + more));
    this.#bytes.copy(larger, 0, 0, this.#length);
    this.#bytes = larger;
  }
}

/** Throws `WireError` rather than read past the end, or give a number that is not exact. */
export class ByteReader {
  readonly #bytes: Buffer;
  #at = 0;

  constructor(bytes: Buffer) {
    this.#bytes = bytes;
  }

  get left(): number {
    return this.#bytes.length - this.#at;
  }

  byte(): number {
    const value = this.#bytes[this.#at++];
    if (value === undefined) throw new WireError('it ends too early');
    return value;
  }

  unsigned(): number {
    let value = 0;
    for (let unit = 1; unit < 2 ** 56; unit *= 128) {
      const byte = this.byte();
      value += (byte & 127) * unit;
      if (value > Number.MAX_SAFE_INTEGER) break;
      if (byte < 128) return value;
    }
    throw new WireError('a number has more than 53 bits');
  }

  upTo(most: number, what: string): number {
    const value = this.unsigned();
    if (value > most) throw new WireError(`${what} is ${value}; the limit is ${most}`);
    return value;
  }

  signed(): number {
    const value = this.unsigned();
    return value % 2 === 1 ? -(value + 1) / 2 : value / 2;
  }

  steps(count: number): Float64Array {
    const values = new Float64Array(count);
    for (let [index, value] = [0, 0]; index < count; index++) {
      value += this.signed();
      if (Math.abs(value) > MAX_WHOLE) throw new WireError('steps add up to more than 2^50');
      values[index] = value;
    }
    return values;
  }

  bytes(length: number): Buffer {
    if (length > this.left) throw new WireError('it ends too early');
    this.#at += length;
    return this.#bytes.subarray(this.#at - length, this.#at);
  }

  text(): string {
    const bytes = this.bytes(this.unsigned());
    if (!isUtf8(bytes)) throw new WireError('a text is not UTF-8');
    return bytes.toString();
  }
}
