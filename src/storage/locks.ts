import { crc32 } from 'node:zlib';
import type { Sql } from '../platform/database.ts';
import { lock } from '../platform/locks.ts';

/** Postgres has room for only so many locks, so gateways share so many, and direct devices as many again. */
const KEYS = 256;

/**
 * Lets one transaction at a time change the heads of these devices, or their blocks. Whoever needs both locks the blocks
 * first. A gateway's devices and links have one lock.
 */
export async function lockDevices(tx: Sql, what: 'heads' | 'blocks', all: Iterable<{ device: string }>): Promise<void> {
  const keys = new Set<number>();
  let last: string | undefined;
  let gateway: string | undefined;
  for (const { device } of all) {
    const isKnown = device === last || (gateway && device.startsWith(gateway));
    last = device;
    if (isKnown) continue;
    gateway = /^[^./]*[./]/.exec(device)?.[0];
    keys.add(gateway ? crc32(gateway.slice(0, -1)) % KEYS : KEYS + (crc32(device) % KEYS));
  }
  if (keys.size > 0) await lock(tx, what, { keys: [...keys].sort((a, b) => a - b) });
}
