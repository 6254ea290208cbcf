import type { FastifyRequest } from 'fastify';
import { z } from 'zod';
import { ROLES } from '../api/caller.ts';
import { page, pageQuery, pageSchema, readCursor, upTo } from '../api/paging.ts';
import { notFound, type Problem } from '../api/problem.ts';
import { type Api, idParams, route } from '../api/route.ts';
import { formatsOf } from '../contract/formats.ts';
import { nameSchema } from '../contract/names.ts';
import type { Database } from '../platform/database.ts';
import { type Addresses, instructionsFor } from './instructions.ts';
import { type Keys, keyName } from './keys.ts';
import { type Credentials, type Logins, nameTaken } from './logins.ts';

export const holderSchema = z.object({ id: z.string(), name: z.string(), role: z.enum(ROLES) });
export const credentialsSchema = z.object({
  id: z.string(),
  username: z.string(),
  password: z.string().describe('Shown this once'),
  broker: z.string().describe('Where to log in'),
  format: z.string(),
  topicPrefix: z.string().describe('To be entered in the firmware, whose own topics follow it'),
  settings: z.string().describe('What to enter in the firmware, in its own words; for an agent, an edge.yaml'),
  warnings: z.array(z.string()),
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
        omit: { hash: true },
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
      if (!z.uuid().safeParse(id).success || !(await keys.revoke(id))) throw notFound('key', id);
      return reply.code(204).send();
    },
  );
}

/** The backend cannot know its name from outside, but its caller has just used it. A browser also tells of a proxy's TLS. */
function seenBy({ protocol, host, headers }: FastifyRequest, { brokerUrl, httpUrl }: Known): Addresses {
  const origin = URL.parse(headers.origin ?? '');
  const used = origin?.host === host ? origin : URL.parse(`${protocol}://${host}`);
  const hostname = used && used.hostname !== 'localhost' ? used.hostname : '127.0.0.1';
  return {
    brokerUrl: brokerUrl.replace('//127.0.0.1:', () => `//${hostname}:`),
    httpUrl: httpUrl ?? used?.origin ?? `${protocol}://${hostname}`,
  };
}

type Known = Pick<Addresses, 'brokerUrl'> & Partial<Addresses>;

export function loginRoutes(api: Api, logins: Logins, known: Known): void {
  for (const [kind, tag, what] of [
    ['gateway', 'Gateways', 'a gateway, or with a format a hub'],
    ['device', 'Devices', 'a device that speaks MQTT or HTTP itself'],
  ] as const) {
    const shown = (made: Credentials, request: FastifyRequest): z.output<typeof credentialsSchema> => ({
      ...made,
      broker: known.brokerUrl,
      ...instructionsFor(kind, made, seenBy(request, known)),
    });
    const unregistered = (id: string): Problem => notFound(`${kind} with a login named`, id);
    api.post(
      `/${kind}s`,
      route('admin', tag, `Add ${what}`, {
        body: z.strictObject({ id: nameSchema, format: z.enum(formatsOf(kind)).default('wireloom') }),
        response: { 201: credentialsSchema },
      }),
      async (request, reply) => {
        const { id, format } = request.body;
        const made = await logins.register(kind, id, format);
        if (!made) throw nameTaken(id);
        return reply.code(201).send(shown(made, request));
      },
    );
    api.post(
      `/${kind}s/:id/password`,
      route('admin', tag, 'Replace the password, and cut the connection', {
        params: idParams,
        response: { 200: credentialsSchema },
      }),
      async (request) => {
        const { id } = request.params;
        const made = await logins.rotate(kind, id);
        if (!made) throw unregistered(id);
        return shown(made, request);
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
