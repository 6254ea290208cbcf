import { z } from 'zod';
import type { Logins } from '../access/logins.ts';
import { cursorTime, mapPage, type Page, page, pageQuery, pageSchema, readCursor, upTo } from '../api/paging.ts';
import { notFound } from '../api/problem.ts';
import { type Api, flag, idParams, route } from '../api/route.ts';
import { NAME } from '../contract/names.ts';
import { type Database, rows } from '../platform/database.ts';
import { deleteGateway } from './delete.ts';
import { mustExist, namingKeys } from './devices.ts';
import type { GatewayRequests } from './gateway-requests.ts';
import { findGateways, GAP_SIZE, type GatewayView, gatewaySchema } from './gateways.ts';

export const gapSchema = z.object({
  id: z.int(),
  gateway: z.string().nullable().describe('Null for direct devices and hubs'),
  time: z.date(),
  reason: z.string(),
  detail: z.string().nullable(),
  records: z.int().nullable().describe('Null if it is not known'),
  from: z.date().nullable(),
  to: z.date().nullable(),
});
type Gap = z.output<typeof gapSchema>;

export const frameSchema = z.object({
  time: z.date(),
  link: z.string(),
  direction: z.enum(['in', 'out']),
  bytes: z.string().describe('Hex'),
  ok: z.boolean(),
  meaning: z.string().nullable(),
  reason: z.string().nullable(),
});

export function gatewayRoutes(api: Api, db: Database, logins: Logins, requests: GatewayRequests): void {
  const getGateway = async (id: string): Promise<GatewayView> =>
    (await findGateways(db, api.clock, { id, limit: 1 })).rows[0] ?? Promise.reject(notFound('gateway', id));

  api.get(
    '/gateways',
    route('read', 'Gateways', 'List gateways', {
      querystring: pageQuery,
      response: { 200: pageSchema(gatewaySchema) },
    }),
    async ({ query: { cursor, limit } }) =>
      page(await findGateways(db, api.clock, { after: readCursor(z.string(), cursor), limit }), ({ id }) => id),
  );

  api.get(
    '/gateways/:id',
    route('read', 'Gateways', 'State, spool, clock and links of a gateway', {
      params: idParams,
      response: { 200: gatewaySchema },
    }),
    ({ params }) => getGateway(params.id),
  );

  api.patch(
    '/gateways/:id',
    route('operate', 'Gateways', 'Set label or tags', {
      params: idParams,
      body: z.strictObject(namingKeys),
      response: { 200: gatewaySchema },
    }),
    async ({ params: { id }, body }) => {
      await mustExist(db, 'gateway', id);
      await db.prisma.gateway.updateMany({ where: { id }, data: body });
      return getGateway(id);
    },
  );

  api.post(
    '/gateways/:id/refresh',
    route('read', 'Gateways', 'Ask a gateway to send its status, counters and gathered readings now', {
      params: idParams,
    }),
    async ({ params: { id } }, reply) => {
      await mustExist(db, 'gateway', id);
      await requests.all(id);
      return reply.code(202).send();
    },
  );

  api.delete(
    '/gateways/:id',
    route('admin', 'Gateways', 'Delete a gateway with its devices and all their data', { params: idParams }),
    async ({ params: { id } }, reply) => {
      await mustExist(db, 'gateway', id);
      await logins.remove('gateway', id);
      await deleteGateway(db, id);
      return reply.code(204).send();
    },
  );

  const listGaps = async (
    gateway: string | undefined,
    { cursor, limit }: z.output<typeof pageQuery>,
  ): Promise<Page<Gap>> => {
    const found = await rows<Gap>(
      db,
      `SELECT id, gateway_id AS gateway, time, reason, detail, ${GAP_SIZE} AS records, from_time AS "from", to_time AS "to" FROM gap
       WHERE ($1::text IS NULL OR gateway_id = $1) AND ($2::int8 IS NULL OR id < $2) ORDER BY id DESC LIMIT $3`,
      ...[gateway, readCursor(z.int(), cursor), limit + 1],
    );
    return page(upTo(limit, found), (gap) => gap.id);
  };
  const gapPages = { querystring: pageQuery, response: { 200: pageSchema(gapSchema) } };

  api.get(
    '/gaps',
    route('read', 'Gateways', 'What gateways, direct devices and hubs have lost, newest first', gapPages),
    ({ query }) => listGaps(undefined, query),
  );

  api.get(
    '/gateways/:id/gaps',
    route('read', 'Gateways', 'Records of a gateway that are lost, newest first', { params: idParams, ...gapPages }),
    async ({ params: { id }, query }) => {
      await mustExist(db, 'gateway', id);
      return listGaps(id, query);
    },
  );

  api.get(
    '/gateways/:id/frames',
    route('read', 'Gateways', 'The latest raw frames, newest first', {
      params: idParams,
      querystring: pageQuery.extend({ link: z.string().optional(), ok: flag.optional() }),
      response: { 200: pageSchema(frameSchema) },
    }),
    async ({ params: { id }, query: { link, ok, cursor, limit } }) => {
      await mustExist(db, 'gateway', id);
      const [time, ...place] = readCursor(z.tuple([cursorTime, z.int(), z.string()]), cursor) ?? [null, null, null];
      if (!cursor && (link === undefined || NAME.test(link))) await requests.frames(id, link);
      const found = await rows<z.output<typeof frameSchema> & { n: number }>(
        db,
        `SELECT n, time, link, direction, bytes, reason IS NULL AS ok, meaning, reason FROM frame
         WHERE gateway_id = $1 AND ($2::text IS NULL OR link = $2) AND ($3::boolean IS NULL OR (reason IS NULL) = $3)
           AND ($5::timestamptz IS NULL OR (time, n, link) < ($5, $6, $7))
         ORDER BY time DESC, n DESC, link DESC LIMIT $4`,
        ...[id, link, ok, limit + 1, time === null ? null : new Date(time), ...place],
      );
      return mapPage(
        page(upTo(limit, found), (frame) => [frame.time.getTime(), frame.n, frame.link]),
        ({ n: _, ...frame }) => frame,
      );
    },
  );
}
