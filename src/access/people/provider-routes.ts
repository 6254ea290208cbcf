import type { FastifyRequest } from 'fastify';
import { z } from 'zod';
import { readCookie, refuseCrossSite, setCookie } from '../../api/cookies.ts';
import { Problem } from '../../api/problem.ts';
import { type Api, route } from '../../api/route.ts';
import { MINUTE_MS } from '../../base/duration.ts';
import { messageOf } from '../../base/errors.ts';
import type { Database, Models } from '../../platform/database.ts';
import type { User } from '../../platform/generated/client.ts';
import { lock } from '../../platform/locks.ts';
import type { Settings } from '../../platform/settings.ts';
import type { Vault } from '../../platform/vault.ts';
import { seenBy } from '../addresses.ts';
import { noteFailure } from './guessing.ts';
import { useLink } from './links.ts';
import { type Flow, type Identity, Provider } from './provider.ts';
import { TAG } from './route-options.ts';
import { clientOf, keepSession } from './session-routes.ts';
import { startSession } from './sessions.ts';
import { emailSchema } from './users.ts';

const FLOW_COOKIE = 'wireloom_sign_in';
const FLOW_MS = 15 * MINUTE_MS;
const CALLBACK = '/session/oidc/callback';

type Kept = Flow & { token?: string; until: number };
/** The console has a sentence for each. */
export type ProviderOutcome = 'done' | 'stale' | 'failed' | 'unknown' | 'unverified' | 'taken' | 'codes';

interface Refusal {
  why: Exclude<ProviderOutcome, 'done'>;
  user?: User;
}

/** An identity is bound to a user at its first sign-in: by a link, or by an address that the provider has verified. */
async function userFor(models: Models, identity: Identity, { token }: Kept, now: number): Promise<User | Refusal> {
  const bound = await models.user.findUnique({ where: { identity: identity.id } });
  if (bound && token) return { why: 'taken', user: bound };
  if (!bound && !token && !identity.isVerified) return { why: 'unverified' };
  const where = { email: emailSchema.safeParse(identity.email).data ?? '' };
  const user = bound ?? (await (token ? useLink(models, token, now) : models.user.findUnique({ where })));
  if (!user) return { why: 'unknown' };
  if (user.totpStep !== null) return { why: 'codes', user };
  if (bound) return bound;
  // The address has gone to somebody else there.
  if (user.identity?.startsWith(`${identity.id.split(' ')[0]} `)) return { why: 'taken', user };
  await models.userLink.deleteMany({ where: { userId: user.id } });
  return models.user.update({ where: { id: user.id }, data: { identity: identity.id } });
}

export function providerRoutes(api: Api, db: Database, vault: Vault, { oidc, publicUrls }: Settings): void {
  const provider = oidc && new Provider(oidc);
  const complain = (request: FastifyRequest, error: unknown): undefined => {
    const { cause, error: code } = Object(error);
    request.log.warn(`the OpenID provider: ${[messageOf(error), code, cause?.message].filter(Boolean).join('; ')}`);
    return undefined;
  };

  api.post(
    '/session/oidc',
    route('open', TAG, 'Begin to sign in at the OpenID provider', {
      body: z.strictObject({ token: z.string().max(128).optional().describe('Of an invitation') }),
      response: { 200: z.object({ url: z.string().describe('Where to send the browser') }) },
    }),
    async (request, reply) => {
      refuseCrossSite(request, publicUrls.http);
      if (!provider) throw new Problem(409, 'no OpenID provider is set; WIRELOOM_OIDC_ISSUER names one');
      const { origin } = request.headers;
      // The browser would come back to a host that does not have the cookie.
      if (origin && publicUrls.http && URL.parse(origin)?.hostname !== new URL(publicUrls.http).hostname)
        throw new Problem(409, `to sign in with the provider, open ${publicUrls.http}`);
      const redirectUri = `${publicUrls.http ?? seenBy(request)?.url.origin}${api.prefix}${CALLBACK}`;
      const begun = await provider.begin(redirectUri).catch((error) => complain(request, error));
      if (!begun) throw new Problem(502, "the OpenID provider cannot be used; the backend's log says why");
      const kept: Kept = { ...begun[1], token: request.body.token, until: api.clock.now() + FLOW_MS };
      const sealed = (await vault.open(db)).seal(kept);
      setCookie(reply, FLOW_COOKIE, sealed, FLOW_MS, redirectUri.startsWith('https:'));
      return { url: begun[0] };
    },
  );

  /** Gives the session's cookie, or why there is none. */
  async function signIn(request: FastifyRequest, kept: Kept): Promise<{ secret: string } | ProviderOutcome> {
    const [client, { search }] = [clientOf(request), new URL(request.url, kept.redirectUri)];
    const identity = await provider?.finish(kept, search).catch((error) => complain(request, error));
    if (!identity) return 'failed';
    const outcome = await db.prismaTransaction(async (models, sql) => {
      await lock(sql, 'access');
      const [now, method] = [api.clock.now(), 'OpenID Connect'];
      const user = await userFor(models, identity, kept, now);
      return 'why' in user ? user : { secret: await startSession(models, sql, user, { ...client, method }, now) };
    });
    if ('secret' in outcome) return outcome;
    const attempt = { email: emailSchema.safeParse(identity.email).data ?? '', address: client.address };
    await noteFailure(db, attempt, outcome.user ?? null, `OpenID Connect: ${outcome.why}`);
    return outcome.why;
  }

  api.get(
    CALLBACK,
    { exposeHeadRoute: false, ...route('open', TAG, 'Where the provider sends the browser back to', {}) },
    async (request, reply) => {
      const kept = (await vault.open(db)).unseal(readCookie(request, FLOW_COOKIE) ?? '') as Kept | undefined;
      const isSecure = kept?.redirectUri?.startsWith('https:') ?? false;
      const outcome =
        kept && kept.until > api.clock.now()
          ? await signIn(request, kept).catch((error) => (error instanceof Problem ? 'stale' : Promise.reject(error)))
          : 'stale';
      setCookie(reply, FLOW_COOKIE, '', 0, isSecure);
      if (typeof outcome !== 'string') keepSession(reply, outcome.secret, isSecure);
      // Relative, so that a proxy may serve all this under a prefix.
      return reply.redirect(`../../../../#provider=${typeof outcome === 'string' ? outcome : 'done'}`, 303);
    },
  );
}
