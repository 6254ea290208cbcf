// The addresses that clients are told.
import { hostname, networkInterfaces } from 'node:os';
import { TLSSocket } from 'node:tls';
import type { FastifyRequest } from 'fastify';
import { hostOf, isLoopback, isWildcard, localAddress } from '../platform/listen.ts';
import { type Listener, listenersOf, type Protocol, schemeOf } from '../platform/listeners.ts';
import type { Settings } from '../platform/settings.ts';

const DEFAULT_PORTS: Record<string, number> = {
  'mqtt:': 1883,
  'mqtts:': 8883,
  'ws:': 80,
  'wss:': 443,
  'http:': 80,
  'https:': 443,
};

export interface Address {
  url: string;
  /** Whether it answers with a certificate of the backend's own authority. */
  ownAuthority: boolean;
}

/** The address by which a caller has reached the API, and whether its TLS has ended in this process. */
export interface Seen {
  url: URL;
  encrypted: boolean;
  byCustomer: boolean;
}

/** A browser also tells of a proxy's TLS. */
export function seenBy({ protocol, host, headers, socket, caller }: FastifyRequest): Seen | undefined {
  const origin = URL.parse(headers.origin ?? '');
  const url = origin?.host === host ? origin : URL.parse(`${protocol}://${host}`);
  return url ? { url, encrypted: socket instanceof TLSSocket, byCustomer: caller?.operator === false } : undefined;
}

export const portOf = ({ port, protocol }: URL): number => Number(port || DEFAULT_PORTS[protocol]);

/** In a container, which is what has published ports, the machine's own are of no use. */
function machineAddresses({ host, publicPorts }: Settings): string[] {
  if (Object.values(publicPorts).some(({ usual, secure }) => usual ?? secure)) return [];
  if (!isWildcard(host)) return [host];
  const all = Object.values(networkInterfaces()).flatMap((own) => own ?? []);
  return all.filter(({ family, internal }) => family === 'IPv4' && !internal).map(({ address }) => address);
}

/** The names that the certificate has before any client was told one. */
export function publicNames(settings: Settings): string[] {
  const addresses = machineAddresses(settings);
  const machine = addresses.length > 0 ? [...addresses, hostname().toLowerCase()] : [];
  const given = Object.values(settings.publicUrls).flatMap((url) => (url ? hostOf(url) : []));
  return ['localhost', '127.0.0.1', ...machine, ...given];
}

type PublicPort = Pick<Listener, 'port' | 'tls'>;

/** The ports as other machines see them. Of an outside broker's, only those that are named are known. */
function publicPortsOf(settings: Settings, protocol: Protocol): PublicPort[] {
  const [{ usual, secure }, [first, second]] = [settings.publicPorts[protocol], listenersOf(settings, protocol)];
  const isOwn = protocol === 'http' || !settings.mqttUrl;
  const securePort = isOwn ? second?.port : settings.brokerCertFile && DEFAULT_PORTS['mqtts:'];
  const ports = [
    { port: usual ?? (isOwn && first.port), tls: first.tls },
    { port: secure ?? securePort, tls: true },
  ];
  return ports.filter((known): known is PublicPort => typeof known.port === 'number');
}

/** The one that other machines should use. */
function bestPort(settings: Settings, protocol: Protocol): PublicPort | undefined {
  const ports = publicPortsOf(settings, protocol);
  return ports.find(({ tls }) => tls) ?? ports[0];
}

const plainPortOf = (settings: Settings, protocol: Protocol): number | undefined =>
  publicPortsOf(settings, protocol).find(({ tls }) => !tls)?.port;

/** The address of an outside broker, without the backend's own login. */
export function withoutLogin(url: string): string {
  const { protocol, host, pathname } = new URL(url);
  return `${protocol}//${host}${pathname.replace(/\/$/, '')}`;
}

/** The backend cannot know its name from outside, but a caller on another machine has just used it. */
const nameIn = (seen: Seen | undefined): string | undefined =>
  seen && !isLoopback(hostOf(seen.url.href)) ? hostOf(seen.url.href) : undefined;

function ownUrl(settings: Settings, protocol: Protocol, listener: PublicPort, seen: Seen | undefined): string {
  const at = (host: string): string => `${schemeOf(protocol, listener)}://${localAddress(host, listener.port)}`;
  const { [protocol]: given, [protocol === 'http' ? 'mqtt' : 'http']: other } = settings.publicUrls;
  if (given) {
    const isPlainPort = given.startsWith(`${protocol}:`) && portOf(new URL(given)) === plainPortOf(settings, protocol);
    return isPlainPort && listener.tls && !settings.plain ? at(hostOf(given)) : given;
  }
  if (protocol === 'http' && seen && (!listener.tls || (nameIn(seen) && seen.url.protocol === 'https:')))
    return seen.url.origin;
  const named = other && (protocol === 'http' || !isLoopback(settings.host)) ? hostOf(other) : undefined;
  return at(nameIn(seen) ?? named ?? machineAddresses(settings)[0] ?? '127.0.0.1');
}

function urlOf(settings: Settings, protocol: Protocol, seen: Seen | undefined): string {
  const listener = bestPort(settings, protocol);
  if (listener) return ownUrl(settings, protocol, listener, seen);
  const url = settings.publicUrls.mqtt ?? withoutLogin(settings.mqttUrl as string);
  return nameIn(seen) ? url.replace('//127.0.0.1:', () => `//${seen?.url.hostname}:`) : url;
}

export function addressOf(settings: Settings, protocol: Protocol, seen?: Seen): Address {
  const url = urlOf(settings, protocol, seen);
  const parsed = new URL(url);
  const [mqtt, http] = [bestPort(settings, 'mqtt'), bestPort(settings, 'http')];
  // On another port, a proxy with a certificate of its own is likelier than a forwarded one.
  const isOurPort = portOf(parsed) === http?.port || (seen?.encrypted === true && seen.url.host === parsed.host);
  const isOurBroker = settings.mqttUrl ? settings.brokerCertFile : mqtt?.tls;
  const isOurs = parsed.protocol === 'mqtts:' ? isOurBroker : /^(https|wss):/.test(url) && http?.tls && isOurPort;
  return { url, ownAuthority: Boolean(isOurs) && !settings.ownCertificate };
}

/** The same host's address without TLS, if that is open to other machines. */
export function plainAddressOf(settings: Settings, protocol: Protocol, secure: Address): Address {
  const port = plainPortOf(settings, protocol);
  const isOpen = settings.plain && port !== undefined && secure.url.startsWith(`${protocol}s:`);
  return isOpen ? { url: `${protocol}://${localAddress(hostOf(secure.url), port)}`, ownAuthority: false } : secure;
}
