import type { Fault } from '../driver.ts';
import { fault } from '../faults.ts';
import type { Point } from './register-map.ts';

/** One model of a device's chain. `start` is its first register after the id and the length. */
export interface Model {
  id: number;
  start: number;
  length: number;
}

export const HEADER = 2;
const BASES = [40_000, 0, 50_000];
/** "SunS" */
export const MARKER = [0x5375, 0x6e53];
const END = 0xffff;
const MAX_MODELS = 200;

/** What a capture is taken to have shown, unless it shows otherwise: an inverter's model 101 behind the common one. */
export const USUAL_CHAIN: [register: number, values: number[]][] = [
  [40_000, [...MARKER, 1, 65]],
  [40_069, [101, 50]],
];

export const NO_CHAIN: Fault = fault('NO_SUNSPEC', `none of the registers ${BASES.join(', ')} holds the mark "SunS"`);

/** Asks for pairs of holding registers by the first one's number, and is given them, or undefined for a refusal. */
export function* walkChain(): Generator<number, Model[] | undefined, number[] | undefined> {
  for (const base of BASES) {
    const marker = yield base;
    if (marker?.[0] !== MARKER[0] || marker?.[1] !== MARKER[1]) continue;
    const models: Model[] = [];
    for (let header = base + 2; header + HEADER <= 65_536 && models.length < MAX_MODELS; ) {
      // Not every device has the end mark: some have zeros there, and some nothing.
      const [id = END, length = 0] = (yield header) ?? [];
      if (id === END || id === 0) break;
      models.push({ id, start: header + HEADER, length: Math.min(length, 65_536 - header - HEADER) });
      header += HEADER + length;
    }
    return models;
  }
  return undefined;
}

const NOT_IMPLEMENTED: Partial<Record<NonNullable<Point['type']>, number>> = {
  int16: 0x8000,
  uint16: 0xffff,
  int32: 2 ** 31,
  uint32: 2 ** 32 - 1,
  int64: 2 ** 63,
  uint64: 2 ** 64,
  float32: Number.NaN,
  float64: Number.NaN,
};

/** A point's marks for "no reading", with the one that SunSpec has for its type. */
export function missingIn({ type = 'uint16', missing = [] }: Point): Point['missing'] {
  const mark = NOT_IMPLEMENTED[type];
  return mark === undefined ? missing : [...missing, mark];
}
