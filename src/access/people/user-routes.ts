import { z } from 'zod';
import type { Caller } from '../../api/caller.ts';
import { customerKey, ownedParams, ownedRow } from '../../api/ownership.ts';
import { page, pageQuery, pageSchema, readCursor, upTo } from '../../api/paging.ts';
import { type Api, customerQuery, route } from '../../api/route.ts';
import { ROLES } from '../../contract/roles.ts';
import type { Database } from '../../platform/database.ts';
import type { Settings } from '../../platform/settings.ts';
import { type Seen, seenBy } from '../addresses.ts';
import { TAG } from './route-options.ts';
import {
  addUser,
  type Context,
  changeUser,
  deleteUser,
  emailSchema,
  getUser,
  resetUser,
  userSchema,
  userView,
} from './users.ts';

const params = ownedParams(ownedRow('user', 'console_user', z.uuid()));
const rightsSchema = z.strictObject({ role: z.enum(ROLES), customer: customerKey });

export const invitedSchema = userSchema.extend({
  invitation: z.string().describe('A link that works once, and is shown this once'),
});

export type LinkTo = (token: string, seen?: Seen) => Promise<string>;

export function userRoutes(api: Api, db: Database, settings: Settings, linkTo: LinkTo): void {
  const contextOf = (actor: Caller): Context => ({
    db,
    actor,
    hasAdminKey: Boolean(settings.adminKey),
  });

  api.post(
    '/users',
    route('admin', TAG, 'Invite a user', {
      body: rightsSchema.extend({ email: emailSchema }),
      response: { 201: invitedSchema },
    }),
    async (request, reply) => {
      const [user, token] = await addUser(db, request.caller, request.body, api.clock.now());
      return reply.code(201).send({ ...user, invitation: await linkTo(token, seenBy(request)) });
    },
  );

  api.get(
    '/users',
    route('admin', TAG, 'List users', {
      querystring: pageQuery.extend(customerQuery),
      response: { 200: pageSchema(userSchema) },
    }),
    async ({ query: { customer, cursor, limit } }) => {
      const where = { email: { gt: readCursor(z.string(), cursor) }, customerId: customer && { in: customer } };
      const found = await db.prisma.user.findMany({ where, orderBy: { email: 'asc' }, take: limit + 1 });
      return page(upTo(limit, found.map(userView)), ({ email }) => email);
    },
  );

  api.get('/users/:id', route('admin', TAG, 'A user', { params, response: { 200: userSchema } }), async (request) =>
    userView(await getUser(db.prisma, request.params.id)),
  );

  api.patch(
    '/users/:id',
    route('admin', TAG, 'Change role or customer', {
      params,
      body: rightsSchema.partial(),
      response: { 200: userSchema },
    }),
    ({ params: { id }, body, caller }) => changeUser(contextOf(caller), id, body),
  );

  api.delete(
    '/users/:id',
    route('admin', TAG, 'Delete a user', { params }),
    async ({ params: { id }, caller }, reply) => {
      await deleteUser(contextOf(caller), id);
      return reply.code(204).send();
    },
  );

  api.post(
    '/users/:id/reset',
    route('admin', TAG, "End a user's password, codes and sessions, and get a new link", {
      params,
      response: { 200: invitedSchema },
    }),
    async (request) => {
      const { id } = request.params;
      const token = await resetUser(db, request.caller, id, api.clock.now());
      return { ...userView(await getUser(db.prisma, id)), invitation: await linkTo(token, seenBy(request)) };
    },
  );
}
