/** A reading that has a former shape gets an `ord` from here on, so that it is never taken for another's former shape. */
export const RESHAPED_ORD = 2 ** 30;

/** A set of the `ord`s of reshaped readings, at a bit each. */
export class OrdSet {
  #bits = new Uint8Array(0);

  add(ord: number): void {
    const byte = (ord - RESHAPED_ORD) >> 3;
    if (byte >= this.#bits.length) this.#bits = Buffer.concat([this.#bits], 2 * byte + 1);
    (this.#bits[byte] as number) |= 1 << (ord & 7);
  }

  has(ord: number): boolean {
    return ord >= RESHAPED_ORD && ((this.#bits[(ord - RESHAPED_ORD) >> 3] ?? 0) & (1 << (ord & 7))) !== 0;
  }
}
