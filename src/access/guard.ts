import type { FastifyReply, FastifyRequest } from 'fastify';
import type { Caller } from '../api/caller.ts';
import { Problem } from '../api/problem.ts';
import { NAME } from '../contract/names.ts';
import { allows, type Keys } from './keys.ts';
import type { Logins } from './logins.ts';
import { LoginThrottle, THROTTLE_SECONDS, THROTTLED } from './throttle.ts';

/** The hook that closes every route. */
export function guard(keys: Keys, logins: Logins): (request: FastifyRequest, reply: FastifyReply) => Promise<void> {
  const throttle = new LoginThrottle();
  return async (request, reply) => {
    const { role = 'admin', ownDevice } = request.routeOptions.config;
    if (role === 'open') return;
    const secret = /^Bearer +(\S+)\s*$/i.exec(request.headers.authorization ?? '')?.[1];
    const identify = async (given: string): Promise<Caller | undefined> => {
      const holder = await keys.find(given);
      if (holder || !ownDevice) return holder;
      const { id } = request.params as { id: string };
      return NAME.test(id) && (await logins.check(id, given)) === 'device'
        ? { id: `device ${id}`, name: id, role }
        : undefined;
    };
    const caller = secret && (await throttle.attempt(request.ip, secret, () => identify(secret)));
    if (caller === THROTTLED) {
      reply.header('retry-after', THROTTLE_SECONDS);
      throw new Problem(429, 'too many wrong keys came from this address; try again in a minute');
    }
    if (!caller) {
      reply.header('www-authenticate', 'Bearer');
      throw new Problem(
        401,
        secret ? 'the key is not known, or was revoked' : 'send a key, as the header "Authorization: Bearer KEY"',
      );
    }
    if (!allows(caller.role, role))
      throw new Problem(403, `this needs a key with the role ${role}; yours has ${caller.role}`);
    request.caller = caller;
  };
}
