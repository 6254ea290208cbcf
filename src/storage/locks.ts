import { crc32 } from 'node:zlib';
import type { Sql } from '../platform/database.ts';
import { lock } from '../platform/locks.ts';

/** Postgres has room for only so many locks, so devices share them. Direct devices come mixed, and have few. */
const KEYS = { gateways: 256, direct: 32 };

/**
 * Lets one transaction at a time change the heads of these devices, or their blocks. Whoever needs both locks the blocks
 * first. A gateway's devices and links have one lock.
 */
export async function lockDevices(tx: Sql, what: 'heads' | 'blocks', all: Iterable<{ device: string }>): Promise<void> {
  const keys = new Set<number>();
  let known: string | undefined;
  for (const { device } of all) {
    if (known && device.startsWith(known)) continue;
    known = /^[^./]*[./]/.exec(device)?.[0];
    keys.add(known ? crc32(known.slice(0, -1)) % KEYS.gateways : KEYS.gateways + (crc32(device) % KEYS.direct));
  }
  if (keys.size > 0) await lock(tx, what, { keys: [...keys].sort((a, b) => a - b) });
}
