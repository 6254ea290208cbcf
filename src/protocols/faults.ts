import type { Fault } from './driver.ts';

/** A fault that has no code on the device. */
export function fault(name: string, description: string, value?: number | string): Fault {
  return { code: name, name, description, ...(value === undefined ? {} : { value }) };
}

/** Bytes that cannot be sent. In a command it is a fault; while edge.yaml is read, a mistake. */
export function refusal(description: string): Error & Fault {
  return Object.assign(new Error(description), fault('BAD_PARAMS', description));
}

export type FaultTable = Record<number | string, [name: string, description: string]>;

/** Looks a device's code up; one that the table lacks is named `<prefix>_<code>`. */
export function codedFault(table: FaultTable, prefix: string, code: number | string): Fault {
  const [name, description] = table[code] ?? [`${prefix}_${code}`, 'a code that is not documented'];
  return { code, name, description };
}

export function isFault(thrown: unknown): thrown is Fault {
  return thrown instanceof Object && 'code' in thrown && 'name' in thrown && 'description' in thrown;
}

export function isTimeout(thrown: unknown): boolean {
  return isFault(thrown) && thrown.code === 'TIMEOUT';
}
