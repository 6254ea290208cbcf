import type { FastifyReply, FastifyRequest } from 'fastify';
import type { Holder } from '../api/caller.ts';
import { readCookie, refuseCrossSite, SESSION_COOKIE } from '../api/cookies.ts';
import { notFound, Problem } from '../api/problem.ts';
import { iso } from '../base/time.ts';
import { allows } from '../contract/roles.ts';
import type { Clock } from '../platform/clock.ts';
import type { Database } from '../platform/database.ts';
import type { Settings } from '../platform/settings.ts';
import type { Keys } from './keys.ts';
import type { Logins } from './logins/logins.ts';
import { resumeSession } from './people/sessions.ts';
import type { PlainClients } from './plain-clients.ts';
import { LoginThrottle, THROTTLE_SECONDS, THROTTLED } from './throttle.ts';

interface Parts {
  db: Database;
  clock: Clock;
  settings: Settings;
  keys: Keys;
  logins: Logins;
  plainClients: PlainClients;
}

const afterName = (pair: string): string => pair.slice(pair.lastIndexOf(':') + 1);

/** Firmware sends its password as it can. A name beside it is not needed, since no two logins have one password. */
function secretOf({ headers, query, routeOptions }: FastifyRequest): string | undefined {
  const { ownLogin } = routeOptions.config;
  const [, scheme = '', given = ''] = /^(\w+) +(\S+)\s*$/.exec(headers.authorization ?? '') ?? [];
  if (/^Bearer$/i.test(scheme)) return given;
  if (!ownLogin) return undefined;
  if (/^Token$/i.test(scheme)) return afterName(given);
  if (/^Basic$/i.test(scheme)) return afterName(Buffer.from(given, 'base64').toString());
  const { p } = query as { p?: unknown };
  return ownLogin === 'influx' && typeof p === 'string' ? p : undefined;
}

/** The holder of a key, or the gateway or device whose own route this is. */
async function holderOf(parts: Parts, request: FastifyRequest, secret: string): Promise<Holder | undefined> {
  const { keys, logins, plainClients } = parts;
  const { ownLogin } = request.routeOptions.config;
  const holder = ownLogin === 'influx' ? undefined : await keys.find(secret);
  const login = holder || !ownLogin ? undefined : await logins.find(secret);
  const plain = request.protocol === 'http';
  if (holder) plainClients.note('api_key', [holder.id], plain);
  if (!login) return holder;
  plainClients.note('login', [login.name], plain);
  const { kind, name, format } = login;
  const { id } = request.params as { id?: string };
  const isOwn = ownLogin === 'influx' ? format === ownLogin : kind === ownLogin && name === id;
  return isOwn ? { kind: 'login', id: `${kind} ${name}`, name, role: 'operate', customer: null } : undefined;
}

/** The operator can look as a customer does. */
async function customerFor({ prisma }: Database, holder: Holder, { headers }: FastifyRequest): Promise<string | null> {
  const id = String(headers['wireloom-customer'] ?? '');
  if (!id || id === holder.customer || holder.kind === 'login') return holder.customer;
  if (holder.customer || !(await prisma.customer.count({ where: { id } }))) throw notFound('customer', id);
  return id;
}

/** The hook that closes every route. */
export function guard(parts: Parts): (request: FastifyRequest, reply: FastifyReply) => Promise<void> {
  const { db, clock, settings } = parts;
  const throttle = new LoginThrottle();

  /** Gives the reason if there is nobody. */
  async function identify(request: FastifyRequest): Promise<Holder | string | typeof THROTTLED> {
    const secret = secretOf(request);
    const found = secret && (await throttle.attempt(request.ip, secret, () => holderOf(parts, request, secret)));
    if (found === THROTTLED) return found;
    if (found)
      return found.expiresAt && +found.expiresAt <= clock.now() ? `the key expired at ${iso(found.expiresAt)}` : found;
    if (request.routeOptions.config.ownLogin === 'influx')
      return 'send the password of a gateway with the format influx, as the token or the password';
    if (secret) return 'the key is not known, or was revoked';
    const cookie = readCookie(request, SESSION_COOKIE);
    if (!cookie) return 'send a key, as the header "Authorization: Bearer KEY"';
    refuseCrossSite(request, settings.publicUrls.http);
    const resume = (): Promise<Holder | undefined> => resumeSession(db, cookie, clock.now());
    return (await throttle.attempt(request.ip, cookie, resume)) ?? 'the session has ended; sign in again';
  }

  return async (request, reply) => {
    const { role = 'admin' } = request.routeOptions.config;
    if (role === 'open') return;
    const holder = await identify(request);
    if (holder === THROTTLED) {
      reply.header('retry-after', THROTTLE_SECONDS);
      throw new Problem(429, 'too many wrong keys came from this address; try again in a minute');
    }
    if (typeof holder === 'string') {
      reply.header('www-authenticate', 'Bearer');
      throw new Problem(401, holder);
    }
    if (!allows(holder.role, role))
      throw new Problem(403, `this needs a ${holder.kind} with the role ${role}; yours has ${holder.role}`);
    const customer = await customerFor(db, holder, request);
    request.caller = { ...holder, address: request.ip, customer, operator: holder.customer === null };
  };
}
