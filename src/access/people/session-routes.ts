import type { FastifyReply, FastifyRequest } from 'fastify';
import { z } from 'zod';
import type { Caller, Holder } from '../../api/caller.ts';
import { readCookie, refuseCrossSite, SESSION_COOKIE, setCookie } from '../../api/cookies.ts';
import { page, pageQuery, pageSchema, readCursor, upTo } from '../../api/paging.ts';
import { notFound, Problem } from '../../api/problem.ts';
import { type Api, idParams, route } from '../../api/route.ts';
import { ROLES } from '../../contract/roles.ts';
import type { Database } from '../../platform/database.ts';
import type { Prisma } from '../../platform/generated/client.ts';
import type { Settings } from '../../platform/settings.ts';
import { seenBy } from '../addresses.ts';
import { audit } from '../audit/audit.ts';
import type { Accounts } from './accounts.ts';
import { givenPassword } from './passwords.ts';
import { everyCustomer, SMALL_BODY, TAG } from './route-options.ts';
import { type Client, endSessions, holderOfUser, LONGEST_SESSION_MS, resumeSession } from './sessions.ts';
import { emailSchema } from './users.ts';

export const meSchema = z.object({
  kind: z.enum(['key', 'user']),
  id: z.string(),
  name: z.string().describe("A key's name, or a user's address"),
  role: z.enum(ROLES),
  customer: z.string().nullable().describe('Its own, or the one that the header `Wireloom-Customer` names'),
  operator: z.boolean().describe('It belongs to no customer'),
});

export const sessionSchema = z.object({
  id: z.string(),
  user: z.string(),
  email: z.string(),
  address: z.string().describe('Where it was begun'),
  browser: z.string().nullable(),
  current: z.boolean(),
  createdAt: z.date(),
  usedAt: z.date(),
});

export const signInSchema = z.object({
  users: z.boolean().describe('Whether there is any user'),
  provider: z.string().nullable().describe("The OpenID provider's host"),
  signedIn: z.boolean().describe('Whether the request has the cookie of a session'),
});

function meView({ kind, id, name, role, customer }: Holder, operator: boolean): z.output<typeof meSchema> {
  return { kind: kind === 'user' ? kind : 'key', id, name, role, customer, operator };
}

export const clientOf = ({ ip, headers }: FastifyRequest): Client => ({
  address: ip,
  browser: headers['user-agent']?.slice(0, 256),
});

export const keepSession = (reply: FastifyReply, secret: string, secure: boolean): void =>
  setCookie(reply, SESSION_COOKIE, secret, LONGEST_SESSION_MS, secure);

/** An admin has those of all users within reach, and anybody else their own. */
function sessionsOf({ kind, id, role, customer }: Caller): Prisma.SessionWhereInput {
  const own = { userId: { in: kind === 'user' ? [id] : [] } };
  if (role !== 'admin') return own;
  return customer ? { OR: [own, { user: { customerId: customer } }] } : {};
}

export function sessionRoutes(api: Api, db: Database, accounts: Accounts, { oidc, publicUrls }: Settings): void {
  const isSecure = (request: FastifyRequest): boolean =>
    seenBy(request)?.url.protocol === 'https:' || Boolean(request.headers.origin?.startsWith('https:'));

  const end = (caller: Caller, id: string): Promise<void> =>
    db.prismaTransaction(async (models, sql) => {
      const where = { id, ...sessionsOf(caller) };
      const found =
        z.uuid().safeParse(id).success && (await models.session.findFirst({ where, include: { user: true } }));
      if (!found) throw notFound('session', id);
      await endSessions(models, sql, { id });
      const { user, address, browser } = found;
      const action = found.id === caller.session ? 'user.signOut' : 'user.endSession';
      await audit(sql, caller, {
        action,
        subject: user.id,
        customer: user.customerId,
        before: { email: user.email, address, browser },
      });
    });

  api.get(
    '/me',
    route('read', 'Keys', 'Name, role and customer of the key or user', { response: { 200: meSchema } }, everyCustomer),
    async ({ caller }) => meView(caller, caller.operator),
  );

  api.get(
    '/sign-in',
    route('open', TAG, 'The ways to sign in that there are beside keys', { response: { 200: signInSchema } }),
    async (request) => {
      const cookie = readCookie(request, SESSION_COOKIE);
      return {
        users: (await db.prisma.user.findFirst({ select: { id: true } })) !== null,
        provider: oidc ? new URL(oidc.issuer).host : null,
        signedIn: Boolean(cookie && (await resumeSession(db, cookie, api.clock.now()))),
      };
    },
  );

  api.post(
    '/session',
    {
      ...SMALL_BODY,
      ...route('open', TAG, 'Sign in, and get a cookie', {
        body: z.strictObject({
          email: emailSchema,
          password: givenPassword,
          code: z.string().max(16).optional().describe('Of an authenticator app, if the user has turned that on'),
        }),
        response: { 200: meSchema },
      }),
    },
    async (request, reply) => {
      refuseCrossSite(request, publicUrls.http);
      const [user, secret] = await accounts.signIn(request.body, clientOf(request));
      keepSession(reply, secret, isSecure(request));
      return meView(holderOfUser(user), user.customerId === null);
    },
  );

  api.delete('/session', route('read', TAG, 'Sign out', {}, everyCustomer), async (request, reply) => {
    const { caller } = request;
    if (!caller.session) throw new Problem(403, 'a key has no session; DELETE /keys/:id revokes it');
    await end(caller, caller.session);
    setCookie(reply, SESSION_COOKIE, '', 0, isSecure(request));
    return reply.code(204).send();
  });

  api.get(
    '/sessions',
    route(
      'read',
      TAG,
      "List your sessions; an admin also gets other users'",
      { querystring: pageQuery.extend({ user: z.uuid().optional() }), response: { 200: pageSchema(sessionSchema) } },
      everyCustomer,
    ),
    async ({ query: { user, cursor, limit }, caller }) => {
      const asked = {
        userId: user,
        id: { gt: readCursor(z.uuid(), cursor) },
        expiresAt: { gt: new Date(api.clock.now()) },
      };
      const found = await db.prisma.session.findMany({
        where: { AND: [asked, sessionsOf(caller)] },
        include: { user: true },
        orderBy: { id: 'asc' },
        take: limit + 1,
      });
      const views = found.map(({ id, user, address, browser, createdAt, usedAt }) => ({
        id,
        user: user.id,
        email: user.email,
        address,
        browser,
        current: id === caller.session,
        createdAt,
        usedAt,
      }));
      return page(upTo(limit, views), ({ id }) => id);
    },
  );

  api.delete(
    '/sessions/:id',
    route('read', TAG, 'End one of those', { params: idParams }, everyCustomer),
    async ({ params, caller }, reply) => {
      await end(caller, params.id);
      return reply.code(204).send();
    },
  );
}
