import { custom } from './custom/driver.ts';
import type { Driver } from './driver.ts';
import { eurobot } from './eurobot/driver.ts';
import { modbus } from './modbus/driver.ts';
import { slcan } from './slcan/driver.ts';
import { socketcan } from './socketcan/driver.ts';
import { stxEtx } from './stx-etx/driver.ts';
import { telegram } from './telegram/driver.ts';
import { usb2x } from './usb2x/driver.ts';

/** A driver whose message and option types are its own business. */
export type AnyDriver = Driver<unknown, unknown, unknown>;

export const DRIVERS: ReadonlyMap<string, AnyDriver> = new Map(
  Object.entries({ telegram, usb2x, eurobot, 'stx-etx': stxEtx, modbus, custom, slcan, socketcan }) as [
    string,
    AnyDriver,
  ][],
);
