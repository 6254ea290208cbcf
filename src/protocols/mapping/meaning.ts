import type { Device, Fault } from '../driver.ts';
import type { Present, Value } from '../expressions/operators.ts';
import { codedFault, type FaultTable } from '../faults.ts';
import type { Rule } from './rule.ts';

/** What only the frame can tell of a reading: its unit, and its time in milliseconds since 1970. */
export interface About {
  unit?: string;
  time?: number;
  /** Its name is fixed, so another value of that name with another time is of the same series. */
  sample?: boolean;
}

/** What one payload says. */
export class Meaning {
  readonly values: [metric: string, value: number | string | boolean, about?: About][] = [];
  readonly faults: Fault[] = [];
  /** Each status field with the faults that it now shows. */
  readonly conditions: [field: string, faults: Fault[]][] = [];
  readonly kept: [name: string, value: Value][] = [];
  /** Something was understood that gives no value, such as a mark for "no reading". */
  understood = false;
}

const isSet = (value: Present, bit: number): boolean =>
  typeof value === 'string' ? value[bit] === '1' : Math.floor(value / 2 ** bit) % 2 !== 0;

/** The faults that a field's `codes` and `flags` see in a value. `exact` is given for an integer that a double would round. */
export function faultsIn({ codes, flags }: Rule, value: Present, exact?: bigint): Fault[] {
  const faults: Fault[] = [];
  if (codes && (Object.hasOwn(codes, value) || (typeof value === 'number' && value !== 0)))
    faults.push(codedFault(codes as FaultTable, 'ERROR', value));
  for (const [bit, [name, description]] of Object.entries(flags ?? {})) {
    if (exact === undefined ? isSet(value, Number(bit)) : (exact >> BigInt(bit)) & 1n)
      faults.push({ code: Number(bit), name, description });
  }
  return faults;
}

type Listener = Pick<Device<unknown>, 'unit' | 'reading' | 'error'>;

const MAX_CONDITIONS = 10_000;

/** Hands meanings to a device. A fault that a status field goes on showing is told once, when it begins. */
export class Teller {
  readonly #device: Listener;
  readonly #shown = new Map<string, string[]>();

  constructor(device: Listener) {
    this.#device = device;
  }

  tell({ values, faults, conditions }: Meaning): void {
    // Units go first, so that all new ones of a frame are announced together.
    for (const [metric, , about] of values) if (about?.unit) this.#device.unit(metric, about.unit);
    for (const [metric, value, about] of values) this.#device.reading(metric, value, about?.time);
    for (const fault of faults) this.#device.error(fault);
    for (const [field, shown] of conditions) this.show(field, shown);
  }

  /** Says whether the field showed a fault until now, and no longer does. */
  show(field: string, faults: Fault[]): boolean {
    const before = this.#shown.get(field);
    const keys = faults.map(({ code, name }) => `${code} ${name}`);
    for (const [index, fault] of faults.entries()) if (!before?.includes(keys[index] ?? '')) this.#device.error(fault);
    if (faults.length === 0) return this.#shown.delete(field);
    if (before || this.#shown.size < MAX_CONDITIONS) this.#shown.set(field, keys);
    return false;
  }
}
