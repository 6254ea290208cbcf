import { promises as dns, type LookupAddress } from 'node:dns';
import { BlockList, isIP, type LookupFunction } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';
import { UserError } from '../../base/errors.ts';
import { upTo } from '../../platform/cache-limit.ts';

/** Each range is also barred behind NAT64. */
function blockListOf(ranges: string[]): BlockList {
  const list = new BlockList();
  for (const [address = '', bits] of ranges.map((range) => range.split('/'))) {
    if (isIP(address) === 4) list.addSubnet(`64:ff9b::${address}`, 96 + Number(bits), 'ipv6');
    list.addSubnet(address, Number(bits), isIP(address) === 4 ? 'ipv4' : 'ipv6');
  }
  return list;
}

/** Where clouds keep a machine's credentials: link-local addresses, and two providers' own. */
export const FORBIDDEN = blockListOf(['169.254.0.0/16', 'fe80::/10', 'fd00:ec2::254/128', '100.100.100.200/32']);

/** Loopback, and whatever else is not on the internet. */
export const PRIVATE = blockListOf([
  ...['0.0.0.0/8', '10.0.0.0/8', '100.64.0.0/10', '127.0.0.0/8', '172.16.0.0/12', '192.0.0.0/24', '192.168.0.0/16'],
  ...['198.18.0.0/15', '224.0.0.0/3', '::/96', '64:ff9b:1::/48', '2002::/16', 'fc00::/7', 'fec0::/10', 'ff00::/8'],
]);

export const NOT_PRIVATE =
  "a customer's target cannot reach a loopback or private address, unless the operator allows it";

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
export async function vet(host: string, forbidden: BlockList, publicOnly: boolean): Promise<LookupFunction> {
  const addresses = await addressesOf(host);
  if (addresses.some(({ address }) => isForbidden(address, forbidden)))
    throw new UserError('its address is link-local, and nothing is sent there');
  if (publicOnly && addresses.some(({ address }) => isForbidden(address, PRIVATE))) throw new UserError(NOT_PRIVATE);
  const first = addresses[0] as LookupAddress;
  return (_, { all }, done) => (all ? done(null, addresses) : done(null, first.address, first.family));
}
