import type { Driver } from './driver.ts';
import { telegram } from './telegram/driver.ts';

/** A driver whose message and option types are its own business. */
export type AnyDriver = Driver<unknown, unknown, unknown>;

export const DRIVERS: ReadonlyMap<string, AnyDriver> = new Map(
  Object.entries({
    telegram,
  }) as [string, AnyDriver][],
);
