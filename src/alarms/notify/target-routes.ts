import { z } from 'zod';
import { page, pageQuery, pageSchema, readCursor, upTo } from '../../api/paging.ts';
import { Problem } from '../../api/problem.ts';
import { type Api, changeSchema, idParams, route } from '../../api/route.ts';
import { nameSchema } from '../../contract/names.ts';
import type { Database } from '../../platform/database.ts';
import type { Vault } from '../../platform/vault.ts';
import { testMessage } from './message.ts';
import { send } from './send.ts';
import {
  addTarget,
  changeTarget,
  deleteTarget,
  findTargets,
  getTarget,
  openTarget,
  replaceSecret,
  targetSchema,
} from './target-store.ts';
import { newSecret, SETTINGS, TYPE_RULE } from './targets.ts';

const MAX_TESTS = 10;

const [webhook, email, ntfy, slack] = SETTINGS;
const id = { id: nameSchema };
const newTargetSchema = z.discriminatedUnion(
  'type',
  [webhook.extend(id), email.extend(id), ntfy.extend(id), slack.extend(id)],
  TYPE_RULE,
);
export const withSecret = targetSchema.extend({
  secret: z.string().optional().describe("A webhook's; shown this once"),
});

export function targetRoutes(api: Api, db: Database, vault: Vault): void {
  const one = { params: idParams, response: { 200: targetSchema } };
  let testing = 0;

  api.post(
    '/targets',
    route('admin', 'Alarms', 'Add a target for notifications', {
      body: newTargetSchema,
      response: { 201: withSecret },
    }),
    async ({ body: { id, ...settings } }, reply) => {
      const secret = settings.type === 'webhook' ? newSecret() : null;
      await addTarget(db, vault, { id, settings, secret });
      return reply.code(201).send({ ...(await getTarget(db.prisma, id)), secret: secret ?? undefined });
    },
  );

  api.get(
    '/targets',
    route('admin', 'Alarms', 'List targets', { querystring: pageQuery, response: { 200: pageSchema(targetSchema) } }),
    async ({ query: { cursor, limit } }) => {
      const found = await findTargets(db.prisma, { gt: readCursor(z.string(), cursor) }, limit + 1);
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
    ({ params, body }) => changeTarget(db, vault, params.id, body).then(() => getTarget(db.prisma, params.id)),
  );

  api.delete(
    '/targets/:id',
    route('admin', 'Alarms', 'Delete a target', { params: idParams }),
    async ({ params }, reply) => {
      await deleteTarget(db, params.id, api.clock.now());
      return reply.code(204).send();
    },
  );

  api.post(
    '/targets/:id/secret',
    route('admin', 'Alarms', "Replace a webhook's secret", { params: idParams, response: { 200: withSecret } }),
    async ({ params: { id } }) => ({ secret: await replaceSecret(db, vault, id), ...(await getTarget(db.prisma, id)) }),
  );

  api.post(
    '/targets/:id/test',
    route('admin', 'Alarms', 'Send a test message, and say how that went', {
      params: idParams,
      response: { 200: z.object({ id: z.string(), delivered: z.boolean(), error: z.string().nullable() }) },
    }),
    async ({ params: { id } }) => {
      const target = await openTarget(db.prisma, id, await vault.open(db));
      const message = testMessage(id, api.clock.now());
      if (testing >= MAX_TESTS) throw new Problem(429, `${MAX_TESTS} tests are already under way`);
      testing++;
      const { delivered, error } = await send(target, message, { now: api.clock.now() });
      testing--;
      if (delivered)
        await db.prisma.alarmTarget.updateMany({ where: { id }, data: { disabled: null, notBefore: null } });
      return { id: message.id, delivered, error };
    },
  );
}
