import { TLSSocket } from 'node:tls';
import type { FastifyRequest } from 'fastify';
import { z } from 'zod';
import { ROLES } from '../api/caller.ts';
import { mapPage, page, pageQuery, pageSchema, readCursor, upTo } from '../api/paging.ts';
import { notFound, type Problem } from '../api/problem.ts';
import { type Api, idParams, route } from '../api/route.ts';
import { formatsOf } from '../contract/formats.ts';
import { nameSchema } from '../contract/names.ts';
import type { PeerKind } from '../contract/topics.ts';
import type { Database } from '../platform/database.ts';
import type { Seen } from './addresses.ts';
import type { Instructions } from './instructions.ts';
import { type Keys, keyName } from './keys.ts';
import { type Credentials, HANDOVERS, type Logins, nameTaken } from './logins.ts';
import { findPlainClients, plainClientSchema } from './plain-clients.ts';

export const holderSchema = z.object({ id: z.string(), name: z.string(), role: z.enum(ROLES) });
export const credentialsSchema = z.object({
  id: z.string(),
  username: z.string(),
  password: z.string().describe('Shown this once'),
  broker: z.string().describe('Where to log in'),
  format: z.string(),
  topicPrefix: z.string().describe('To be entered in the firmware, whose own topics follow it'),
  settings: z.string().describe('What to enter in the firmware, in its own words; for an agent, an edge.yaml'),
  authority: z
    .string()
    .nullable()
    .describe("The backend's own certificate authority in PEM, if these settings need it"),
  warnings: z.array(z.string()),
});
export const renewedSchema = credentialsSchema.extend({
  handover: z
    .enum(HANDOVERS)
    .describe('While it is `pending`, the old one works. With `none`, the new one has to be entered by hand'),
});
export const keySchema = holderSchema.extend({ role: z.string(), createdAt: z.date(), revokedAt: z.date().nullable() });

export function keyRoutes(api: Api, db: Database, keys: Keys): void {
  api.get(
    '/me',
    route('read', 'Keys', 'Name and role of the key in use', { response: { 200: holderSchema } }),
    async ({ caller }) => caller,
  );

  api.post(
    '/keys',
    route('admin', 'Keys', 'Make an API key', {
      body: z.strictObject({ name: keyName, role: z.enum(ROLES) }),
      response: { 201: holderSchema.extend({ key: z.string().describe('Shown this once') }) },
    }),
    async ({ body }, reply) => reply.code(201).send(await keys.create(body.name, body.role)),
  );

  api.get(
    '/keys',
    route('admin', 'Keys', 'List API keys', {
      querystring: pageQuery,
      response: {
        200: pageSchema(keySchema),
      },
    }),
    async ({ query: { cursor, limit } }) => {
      const where = { id: { gt: readCursor(z.uuid(), cursor) } };
      const found = await db.prisma.apiKey.findMany({
        where,
        omit: { hash: true, plainAt: true },
        orderBy: { id: 'asc' },
        take: limit + 1,
      });
      return page(upTo(limit, found), ({ id }) => id);
    },
  );

  api.delete(
    '/keys/:id',
    route('admin', 'Keys', 'Revoke an API key', { params: idParams }),
    async ({ params: { id } }, reply) => {
      if (!z.uuid().safeParse(id).success || !(await keys.revoke(id, api.clock.now()))) throw notFound('key', id);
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

/** A browser also tells of a proxy's TLS. */
function seenBy({ protocol, host, headers, socket }: FastifyRequest): Seen | undefined {
  const origin = URL.parse(headers.origin ?? '');
  const url = origin?.host === host ? origin : URL.parse(`${protocol}://${host}`);
  return url ? { url, encrypted: socket instanceof TLSSocket } : undefined;
}

export type Instruct = (kind: PeerKind, login: Credentials, seen?: Seen) => Promise<Instructions>;

export function loginRoutes(api: Api, logins: Logins, instruct: Instruct): void {
  for (const [kind, tag, what] of [
    ['gateway', 'Gateways', 'a gateway, or with a format a hub'],
    ['device', 'Devices', 'a device that speaks MQTT or HTTP itself'],
  ] as const) {
    const shown = async (made: Credentials, request: FastifyRequest): Promise<z.output<typeof credentialsSchema>> => {
      const { remoteConfig: _, ...login } = made;
      return { ...login, ...(await instruct(kind, made, seenBy(request))) };
    };
    const unregistered = (id: string): Problem => notFound(`${kind} with a login named`, id);
    api.post(
      `/${kind}s`,
      route('admin', tag, `Add ${what}`, {
        body: z.strictObject({
          id: nameSchema,
          format: z.enum(formatsOf(kind)).default('wireloom'),
          ...(kind === 'gateway' && {
            remoteConfig: z.boolean().optional().describe('Print an edge.yaml whose links come from the backend'),
          }),
        }),
        response: { 201: credentialsSchema },
      }),
      async (request, reply) => {
        const { id, format, remoteConfig } = request.body;
        const made = await logins.register(kind, id, format, remoteConfig === true);
        if (!made) throw nameTaken(id);
        return reply.code(201).send(await shown(made, request));
      },
    );
    api.post(
      `/${kind}s/:id/password`,
      route('admin', tag, 'Replace the password; a connected agent gets the new one first', {
        params: idParams,
        response: { 200: renewedSchema },
      }),
      async (request) => {
        const { id } = request.params;
        const made = await logins.renew(kind, id);
        if (!made) throw unregistered(id);
        return { ...(await shown(made, request)), handover: made.handover };
      },
    );
    api.delete(
      `/${kind}s/:id/password`,
      route('admin', tag, 'Revoke the password, and cut the connection', { params: idParams }),
      async ({ params: { id } }, reply) =>
        (await logins.revoke(kind, id)) ? reply.code(204).send() : Promise.reject(unregistered(id)),
    );
  }
}
