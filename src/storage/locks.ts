// Whoever needs several of these takes them in the order corrections, blocks, heads.
import { crc32 } from 'node:zlib';
import type { Sql } from '../platform/database.ts';
import { lock, tryLocks } from '../platform/locks.ts';

/** Postgres has room for only so many locks, so gateways share so many, and direct devices as many again. */
const KEYS = 256;

type Owned = { device: string };

const gatewayPart = (device: string): string | undefined => /^[^./]*[./]/.exec(device)?.[0];

/** A gateway's devices and links have one. */
function keyOf(device: string, gateway = gatewayPart(device)): number {
  return gateway ? crc32(gateway.slice(0, -1)) % KEYS : KEYS + (crc32(device) % KEYS);
}

function keysOf(all: Iterable<Owned>): number[] {
  const keys = new Set<number>();
  let last: string | undefined;
  let gateway: string | undefined;
  for (const { device } of all) {
    const isKnown = device === last || (gateway && device.startsWith(gateway));
    last = device;
    if (isKnown) continue;
    gateway = gatewayPart(device);
    keys.add(keyOf(device, gateway));
  }
  return [...keys].sort((a, b) => a - b);
}

/**
 * Lets one transaction at a time change the heads of these devices, or their blocks. While a correction has its own lock,
 * others may add blocks, and it alone takes any away.
 */
export async function lockDevices(
  tx: Sql,
  what: 'heads' | 'blocks' | 'corrections',
  all: Iterable<Owned>,
): Promise<void> {
  const keys = keysOf(all);
  if (keys.length > 0) await lock(tx, what, { keys });
}

/** Lets the transaction take blocks away, once no correction is at work on them. */
export async function lockForRewrite(tx: Sql, all: Owned[]): Promise<void> {
  if (all.length > 0) await lock(tx, 'corrections', { keys: keysOf(all), shared: true });
  await lockDevices(tx, 'blocks', all);
}

/** Keeps corrections away from those that none is at work on, and gives these. It does not wait. */
export async function claimUncorrected<One extends Owned>(tx: Sql, all: One[]): Promise<One[]> {
  const keys = keysOf(all);
  const got = keys.length > 0 ? await tryLocks(tx, 'corrections', { keys, shared: true }) : [];
  const busy = new Set(keys.filter((_, place) => !got[place]));
  return busy.size === 0 ? all : all.filter(({ device }) => !busy.has(keyOf(device)));
}
