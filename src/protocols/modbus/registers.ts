import { concat } from '../bytes.ts';
import { bitAt, wordAt, words } from './codec.ts';
import { holdsBits, TABLES, type Table } from './register-map.ts';

const keyOf = (table: Table, register: number): number => TABLES.indexOf(table) * 65_536 + register;

/** The registers or bits in a reply's data. */
export function valuesIn(table: Table, count: number, data: Uint8Array): number[] {
  return Array.from({ length: count }, (_, i) => (holdsBits(table) ? bitAt(data, i) : wordAt(data, 2 * i)));
}

/** The registers and bits that have been read of a device. */
export class Registers {
  readonly #values = new Map<number, number>();

  /** `data` is as a reply has it. */
  add(table: Table, start: number, count: number, data: Uint8Array): void {
    const first = keyOf(table, start);
    for (const [i, value] of valuesIn(table, count, data).entries()) this.#values.set(first + i, value);
  }

  get(table: Table, register: number): number | undefined {
    return this.#values.get(keyOf(table, register));
  }

  has(table: Table, start: number, count: number): boolean {
    for (let i = 0; i < count; i++) if (this.get(table, start + i) === undefined) return false;
    return true;
  }

  /** Two bytes for each; undefined unless all have been read. */
  bytes(table: Table, start: number, count: number): Uint8Array | undefined {
    if (!this.has(table, start, count)) return undefined;
    return concat(words(...Array.from({ length: count }, (_, i) => this.get(table, start + i) as number)));
  }
}
