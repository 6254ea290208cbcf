import { z } from 'zod';
import { customerKey, ownedParams, ownedRow } from '../../api/ownership.ts';
import { page, pageQuery, pageSchema, readCursor, upTo } from '../../api/paging.ts';
import { Problem } from '../../api/problem.ts';
import { type Api, changeSchema, customerQuery, route } from '../../api/route.ts';
import { nameSchema } from '../../contract/names.ts';
import type { Database } from '../../platform/database.ts';
import type { Vault } from '../../platform/vault.ts';
import { testMessage } from './message.ts';
import { send } from './send.ts';
import { addTarget, changeTarget, deleteTarget, noteTest, openTarget, replaceSecret } from './target-store.ts';
import { findTargets, getTarget, targetSchema } from './target-views.ts';
import { newSecret, SETTINGS, TYPE_RULE } from './targets.ts';

const MAX_TESTS = 10;

const [webhook, email, ntfy, slack] = SETTINGS;
const id = { id: nameSchema, customer: customerKey };
const newTargetSchema = z.discriminatedUnion(
  'type',
  [webhook.extend(id), email.extend(id), ntfy.extend(id), slack.extend(id)],
  TYPE_RULE,
);
export const withSecret = targetSchema.extend({
  secret: z.string().optional().describe("A webhook's; shown this once"),
});

export function targetRoutes(api: Api, db: Database, vault: Vault): void {
  const params = ownedParams(ownedRow('target', 'alarm_target'));
  const one = { params, response: { 200: targetSchema } };
  let testing = 0;

  api.post(
    '/targets',
    route('admin', 'Alarms', 'Add a target for notifications', {
      body: newTargetSchema,
      response: { 201: withSecret },
    }),
    async ({ body: { id, customer = null, ...settings }, caller }, reply) => {
      const secret = settings.type === 'webhook' ? newSecret() : null;
      await addTarget(db, vault, caller, { id, settings, secret }, customer);
      return reply.code(201).send({ ...(await getTarget(db.prisma, id)), secret: secret ?? undefined });
    },
  );

  api.get(
    '/targets',
    route('admin', 'Alarms', 'List targets', {
      querystring: pageQuery.extend(customerQuery),
      response: { 200: pageSchema(targetSchema) },
    }),
    async ({ query: { customer, cursor, limit } }) => {
      const found = await findTargets(
        db.prisma,
        { id: { gt: readCursor(z.string(), cursor) }, customerId: customer && { in: customer } },
        limit + 1,
      );
      return page(upTo(limit, found), (target) => target.id);
    },
  );

  api.get('/targets/:id', route('admin', 'Alarms', 'A target', one), ({ params }) => getTarget(db.prisma, params.id));

  api.patch(
    '/targets/:id',
    route('admin', 'Alarms', 'Change a target, and try at once what waits for it', {
      ...one,
      body: changeSchema(z.object({ ...email.shape, ...ntfy.shape, url: z.string() }).omit({ type: true })),
    }),
    ({ params, body, caller }) =>
      changeTarget(db, vault, caller, params.id, body).then(() => getTarget(db.prisma, params.id)),
  );

  api.delete(
    '/targets/:id',
    route('admin', 'Alarms', 'Delete a target', { params }),
    async ({ params, caller }, reply) => {
      await deleteTarget(db, caller, params.id, api.clock.now());
      return reply.code(204).send();
    },
  );

  api.post(
    '/targets/:id/secret',
    route('admin', 'Alarms', "Replace a webhook's secret", { params, response: { 200: withSecret } }),
    async ({ params: { id }, caller }) => ({
      secret: await replaceSecret(db, vault, caller, id),
      ...(await getTarget(db.prisma, id)),
    }),
  );

  api.post(
    '/targets/:id/test',
    route('admin', 'Alarms', 'Send a test message, and say how that went', {
      params,
      response: { 200: z.object({ id: z.string(), delivered: z.boolean(), error: z.string().nullable() }) },
    }),
    async ({ params: { id }, caller }) => {
      const target = await openTarget(db.prisma, id, await vault.open(db));
      const message = testMessage(id, api.clock.now());
      if (testing >= MAX_TESTS) throw new Problem(429, `${MAX_TESTS} tests are already under way`);
      testing++;
      const { delivered, error } = await send(target, message, { now: api.clock.now(), publicOnly: target.publicOnly });
      testing--;
      await noteTest(db, caller, target, delivered);
      return { id: message.id, delivered, error };
    },
  );
}
