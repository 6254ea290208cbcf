import { z } from 'zod';
import { ACTOR_KINDS } from '../../api/caller.ts';
import { page, pageQuery, pageSchema, readCursor } from '../../api/paging.ts';
import { rangeKeys, rangeOf } from '../../api/range.ts';
import { type Api, customerQuery, repeated, route } from '../../api/route.ts';
import { type Database, firstRows } from '../../platform/database.ts';
import { sqlBounds } from '../../platform/time-range.ts';

const state = z.record(z.string(), z.unknown()).nullable();
export const auditEntrySchema = z.object({
  id: z.int(),
  time: z.date(),
  actor: z.object({ kind: z.enum(ACTOR_KINDS), id: z.string(), name: z.string() }),
  address: z.string().nullable().describe("Null for the command line. A customer is not shown the operator's"),
  action: z.string().describe('The kind of its subject, a dot, and what was done'),
  subject: z.string(),
  devices: z.array(z.string()).describe('The devices and gateways that the subject bears on'),
  customer: z.string().nullable(),
  before: state,
  after: state,
});

const filterQuery = pageQuery.extend({
  actor: z.string().optional().describe('An id or a name'),
  subject: z
    .string()
    .optional()
    .describe("An id, or a user's address. A device's id also finds its commands, corrections and the like"),
  action: repeated(z.string()).describe('Such as `rule.update`, or `rule` for all that is done to rules'),
  ...customerQuery,
  ...rangeKeys,
  order: z.enum(['asc', 'desc']).default('desc'),
});

const USERS_NAMED = `SELECT subject FROM audit_entry WHERE $4 LIKE '%@%' AND action = 'user.create' AND after ->> 'email' = lower($4)`;

export function auditRoutes(api: Api, db: Database): void {
  api.get(
    '/audit',
    route('admin', 'Audit log', 'Changes and sign-ins, newest first', {
      querystring: filterQuery,
      response: { 200: pageSchema(auditEntrySchema) },
    }),
    async ({ query: { actor, subject, action, customer, order, cursor, limit, ...range }, caller }) => {
      const found = await firstRows<z.output<typeof auditEntrySchema>>(
        db,
        // An earlier customer of that name is another one.
        `SELECT id, time, json_build_object('kind', actor_kind, 'id', actor_id, 'name', actor_name) AS actor,
           CASE WHEN $8::text IS NULL OR NOT by_operator THEN address END AS address,
           action, subject, device_ids AS devices, customer_id AS customer, before, after
         FROM audit_entry WHERE time >= $1 AND time < $2 AND ($3::text IS NULL OR $3 IN (actor_id, actor_name))
           AND ($4::text IS NULL OR subject = ANY ($4 || ARRAY(${USERS_NAMED})) OR device_ids @> ARRAY[$4])
           AND ($5::text[] IS NULL OR action = ANY ($5) OR split_part(action, '.', 1) = ANY ($5))
           AND ($6::text[] IS NULL OR customer_id = ANY ($6)) AND ($7::int8 IS NULL OR id ${order === 'asc' ? '>' : '<'} $7)
           AND ($8 IS NULL OR id >= (SELECT max(id) FROM audit_entry WHERE subject = $8 AND action = 'customer.create'))
         ORDER BY id ${order}`,
        [
          ...sqlBounds(rangeOf(range, api.clock)),
          ...[actor, subject, action, customer, readCursor(z.int(), cursor), caller.customer],
        ],
        limit,
      );
      return page(found, ({ id }) => id);
    },
  );
}
