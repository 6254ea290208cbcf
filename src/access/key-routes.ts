import { z } from 'zod';
import type { Caller } from '../api/caller.ts';
import { customerKey, ownedParams, ownedRow } from '../api/ownership.ts';
import { mapPage, page, pageQuery, pageSchema, readCursor, upTo } from '../api/paging.ts';
import { notFound, Problem } from '../api/problem.ts';
import { instantSchema } from '../api/range.ts';
import { type Api, customerQuery, route } from '../api/route.ts';
import { UserError } from '../base/errors.ts';
import { iso } from '../base/time.ts';
import { ROLES } from '../contract/roles.ts';
import type { Database } from '../platform/database.ts';
import { audit } from './audit/audit.ts';
import { type Keys, keyName, keySchema, keyView } from './keys.ts';
import { findPlainClients, plainClientSchema } from './plain-clients.ts';

const newKeySchema = keySchema.extend({ key: z.string().describe('Shown this once') });

/** A key that expires makes none that outlasts it. */
function expiryOf(asked: string | null | undefined, caller: Caller, now: number): Date | undefined {
  const latest = caller.kind === 'key' ? caller.expiresAt : undefined;
  if (!asked) return latest;
  if (Date.parse(asked) <= now) throw new UserError('expiresAt: must be in the future');
  if (latest && new Date(asked) > latest)
    throw new Problem(403, `expiresAt: must not be after that of your own key, ${iso(latest)}`);
  return new Date(asked);
}

export function keyRoutes(api: Api, db: Database, keys: Keys): void {
  api.post(
    '/keys',
    route('admin', 'Keys', 'Make an API key', {
      body: z.strictObject({
        name: keyName,
        role: z.enum(ROLES),
        customer: customerKey,
        expiresAt: instantSchema.nullish(),
      }),
      response: { 201: newKeySchema },
    }),
    async ({ body, caller }, reply) => {
      const expiresAt = expiryOf(body.expiresAt, caller, api.clock.now());
      return reply.code(201).send(await keys.create(caller, { ...body, expiresAt }));
    },
  );

  api.get(
    '/keys',
    route('admin', 'Keys', 'List API keys', {
      querystring: pageQuery.extend(customerQuery),
      response: { 200: pageSchema(keySchema) },
    }),
    async ({ query: { customer, cursor, limit } }) => {
      const where = { id: { gt: readCursor(z.uuid(), cursor) }, customerId: customer && { in: customer } };
      const found = await db.prisma.apiKey.findMany({ where, orderBy: { id: 'asc' }, take: limit + 1 });
      return page(upTo(limit, found.map(keyView)), ({ id }) => id);
    },
  );

  api.delete(
    '/keys/:id',
    route('admin', 'Keys', 'Revoke an API key', { params: ownedParams(ownedRow('key', 'api_key', z.uuid())) }),
    async ({ params: { id }, caller }, reply) => {
      const found = z.uuid().safeParse(id).success && (await keys.revoke(caller, id, api.clock.now()));
      if (!found) throw notFound('key', id);
      return reply.code(204).send();
    },
  );

  api.post(
    '/me/sign-in',
    route(
      'read',
      'Keys',
      'Note in the audit log that this key was entered in the console',
      {},
      { everyCustomer: true },
    ),
    async ({ caller }, reply) => {
      if (caller.kind !== 'key') throw new UserError('this is for keys; a user signs in by POST /session');
      const customer = caller.operator ? null : caller.customer;
      await audit(db, caller, { action: 'key.signIn', subject: caller.id, customer });
      return reply.code(204).send();
    },
  );

  api.get(
    '/plain-clients',
    route('admin', 'Keys', 'Gateways, devices and keys whose latest connection was without TLS', {
      querystring: pageQuery,
      response: { 200: pageSchema(plainClientSchema) },
    }),
    async ({ query: { cursor, limit } }) => {
      const found = await findPlainClients(db, readCursor(z.string(), cursor) ?? '', limit + 1);
      return mapPage(
        page(upTo(limit, found), ({ id }) => id),
        ({ id: _, ...client }) => client,
      );
    },
  );
}
