/** One value of a payload that names its values. */
export interface Entry {
  value: number | string | boolean;
  unit?: string;
  /** All its values, where it has several. */
  parts?: string[];
  /** It describes the device, as a serial number does, so it is a reading only where a metric asks for it. */
  aside?: boolean;
  /** A field has read it. */
  taken?: boolean;
}

export type Entries = Map<string, Entry>;

/** Thrown by a format for a payload that breaks its grammar. None of that payload's values count. */
export class BadPayload extends Error {}

/** Gives a name that `taken` lacks: `name`, or else `name-2`, `name-3` and so on. `next` keeps that from taking longer each time. */
export function freeName(name: string, taken: { has(name: string): boolean }, next: Map<string, number>): string {
  if (!taken.has(name)) return name;
  let number = next.get(name) ?? 2;
  while (taken.has(`${name}-${number}`)) number++;
  next.set(name, number + 1);
  return `${name}-${number}`;
}
