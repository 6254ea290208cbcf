import { concat } from '../bytes.ts';
import { bitAt, wordAt, words } from './codec.ts';
import { holdsBits, TABLES, type Table } from './register-map.ts';

const keyOf = (table: Table, register: number): number => TABLES.indexOf(table) * 65_536 + register;

/** The registers and bits that have been read of a device. */
export class Registers {
  readonly #values = new Map<number, number>();

  /** `data` is as a reply has it. */
  add(table: Table, start: number, count: number, data: Uint8Array): void {
    const first = keyOf(table, start);
    for (let i = 0; i < count; i++)
      this.#values.set(first + i, holdsBits(table) ? bitAt(data, i) : wordAt(data, 2 * i));
  }

  get(table: Table, register: number): number | undefined {
    return this.#values.get(keyOf(table, register));
  }

  /** Two bytes for each; undefined unless all have been read. */
  bytes(table: Table, start: number, count: number): Uint8Array | undefined {
    const values = Array.from({ length: count }, (_, i) => this.get(table, start + i));
    return values.includes(undefined) ? undefined : concat(words(...(values as number[])));
  }
}
