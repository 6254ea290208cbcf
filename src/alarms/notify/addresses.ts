import { promises as dns, type LookupAddress } from 'node:dns';
import { BlockList, isIP, type LookupFunction } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';
import { UserError } from '../../base/errors.ts';
import { upTo } from '../../platform/cache-limit.ts';

/** Where clouds keep a machine's credentials: link-local addresses, also behind NAT64, and two providers' own. */
export const FORBIDDEN = new BlockList();
FORBIDDEN.addSubnet('169.254.0.0', 16);
FORBIDDEN.addSubnet('fe80::', 10, 'ipv6');
FORBIDDEN.addSubnet('64:ff9b::169.254.0.0', 112, 'ipv6');
FORBIDDEN.addAddress('fd00:ec2::254', 'ipv6');
FORBIDDEN.addAddress('100.100.100.200');

export const hostOf = ({ hostname }: URL): string => hostname.replace(/^\[|\]$/g, '');

export function isForbidden(host: string, forbidden = FORBIDDEN): boolean {
  const family = isIP(host);
  return family > 0 && forbidden.check(host.replace(/%.*/, ''), family === 6 ? 'ipv6' : 'ipv4');
}

const SLOW_LOOKUP_MS = 300;
const lookups = new LRUCache<string, { last?: LookupAddress[]; running?: Promise<LookupAddress[]> }>(upTo(1000));

/** All lookups share two threads, which dead names can hold for long. A name that has worked does not wait for those. */
async function addressesOf(host: string): Promise<LookupAddress[]> {
  const known = lookups.get(host) ?? {};
  lookups.set(host, known);
  known.running ??= dns.lookup(host, { all: true }).finally(() => {
    known.running = undefined;
  });
  const fresh = known.running.then((addresses) => {
    known.last = addresses;
    return addresses;
  });
  return known.last ? Promise.race([fresh, sleep(SLOW_LOOKUP_MS, known.last, { ref: false })]) : fresh;
}

/** Resolves a host once, and refuses it if any of its addresses is forbidden. The result lets a connection use those and no others. */
export async function vet(host: string, forbidden: BlockList): Promise<LookupFunction> {
  const addresses = await addressesOf(host);
  if (addresses.some(({ address }) => isForbidden(address, forbidden)))
    throw new UserError('its address is link-local, and nothing is sent there');
  const first = addresses[0] as LookupAddress;
  return (_, { all }, done) => (all ? done(null, addresses) : done(null, first.address, first.family));
}
