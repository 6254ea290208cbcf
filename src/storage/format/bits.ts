/** So many bits at a time keep the arithmetic within 32-bit integers. */
const PIECE = 23;
const PIECE_RANGE = 2 ** PIECE;
const LENGTH_BITS = 6;

/** The bits that a whole number from 0 to 2^53 needs. */
export const widthOf = (whole: number): number =>
  whole < 2 ** 32 ? 32 - Math.clz32(whole) : 64 - Math.clz32(whole / 2 ** 32);

/** Writes whole numbers, the highest bit first. */
export class BitWriter {
  #bytes = Buffer.allocUnsafe(256);
  #length = 0;
  #held = 0;
  #heldBits = 0;

  write(whole: number, width: number): void {
    if (width > PIECE) {
      const high = Math.floor(whole / PIECE_RANGE);
      this.write(high, width - PIECE);
      this.write(whole - high * PIECE_RANGE, PIECE);
      return;
    }
    if (this.#length + 4 > this.#bytes.length) this.#bytes = Buffer.concat([this.#bytes], 4 * this.#bytes.length);
    this.#held = (this.#held << width) | whole;
    for (this.#heldBits += width; this.#heldBits >= 8; this.#heldBits -= 8)
      this.#bytes[this.#length++] = this.#held >>> (this.#heldBits - 8);
  }

  /** A number of any size: the width of its magnitude, its sign, and its magnitude. */
  sized(whole: number): void {
    const width = widthOf(Math.abs(whole));
    this.write(width, LENGTH_BITS);
    this.write(whole < 0 ? 1 : 0, 1);
    this.write(Math.abs(whole), width);
  }

  end(): Buffer {
    this.write(0, (8 - this.#heldBits) % 8);
    return this.#bytes.subarray(0, this.#length);
  }
}

export class BitReader {
  readonly #bytes: Buffer;
  #at = 0;
  #held = 0;
  #heldBits = 0;

  constructor(bytes: Buffer) {
    this.#bytes = bytes;
  }

  read(width: number): number {
    if (width > PIECE) return this.read(width - PIECE) * PIECE_RANGE + this.read(PIECE);
    for (; this.#heldBits < width; this.#heldBits += 8) {
      if (this.#at === this.#bytes.length) throw new Error('a block ends too early');
      this.#held = (this.#held << 8) | (this.#bytes[this.#at++] as number);
    }
    this.#heldBits -= width;
    return (this.#held >>> this.#heldBits) & ((1 << width) - 1);
  }

  sized(): number {
    const width = this.read(LENGTH_BITS);
    return this.read(1) ? -this.read(width) : this.read(width);
  }
}
