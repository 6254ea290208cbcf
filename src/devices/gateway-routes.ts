import { z } from 'zod';
import { gatewayParams, wholeGatewayParams } from '../access/customers/owned.ts';
import type { Logins } from '../access/logins/logins.ts';
import { type Caller, reachOf } from '../api/caller.ts';
import { cursorTime, mapPage, page, pageQuery, pageSchema, readCursor, upTo } from '../api/paging.ts';
import { notFound } from '../api/problem.ts';
import { type Api, customerQuery, flag, route } from '../api/route.ts';
import { NAME } from '../contract/names.ts';
import { type Database, rows } from '../platform/database.ts';
import { changePeer, type Followers, gatewayChangeSchema } from './change.ts';
import { deleteGateway } from './delete.ts';
import { mustExist } from './devices.ts';
import type { GatewayRequests } from './gateway-requests.ts';
import { findGateways, type GatewayView, gatewaySchema } from './gateways.ts';

export const frameSchema = z.object({
  time: z.date(),
  link: z.string(),
  direction: z.enum(['in', 'out']),
  bytes: z.string().describe('Hex'),
  ok: z.boolean(),
  meaning: z.string().nullable(),
  reason: z.string().nullable(),
});

export function gatewayRoutes(
  api: Api,
  db: Database,
  logins: Logins,
  requests: GatewayRequests,
  followers: Followers,
): void {
  const getGateway = async (id: string, caller: Caller): Promise<GatewayView> =>
    (await findGateways(db, api.clock, { id, customer: reachOf(caller), limit: 1 })).rows[0] ??
    Promise.reject(notFound('gateway', id));

  api.get(
    '/gateways',
    route('read', 'Gateways', 'List gateways', {
      querystring: pageQuery.extend(customerQuery),
      response: { 200: pageSchema(gatewaySchema) },
    }),
    async ({ query: { customer, cursor, limit } }) =>
      page(
        await findGateways(db, api.clock, { customer, after: readCursor(z.string(), cursor), limit }),
        ({ id }) => id,
      ),
  );

  api.get(
    '/gateways/:id',
    route('read', 'Gateways', 'State, spool, clock and links of a gateway', {
      params: gatewayParams,
      response: { 200: gatewaySchema },
    }),
    ({ params, caller }) => getGateway(params.id, caller),
  );

  api.patch(
    '/gateways/:id',
    route('operate', 'Gateways', 'Set label, tags or customer', {
      params: wholeGatewayParams,
      body: gatewayChangeSchema,
      response: { 200: gatewaySchema },
    }),
    async ({ params: { id }, body, caller }) => {
      await changePeer({ db, followers }, caller, ['gateway', id], body);
      return getGateway(id, caller);
    },
  );

  api.post(
    '/gateways/:id/refresh',
    route('read', 'Gateways', 'Ask a gateway to send its status, counters and gathered readings now', {
      params: gatewayParams,
    }),
    async ({ params: { id } }, reply) => {
      await mustExist(db, 'gateway', id);
      await requests.all(id);
      return reply.code(202).send();
    },
  );

  api.delete(
    '/gateways/:id',
    route('admin', 'Gateways', 'Delete a gateway with its devices and all their data', { params: wholeGatewayParams }),
    async ({ params: { id }, caller }, reply) => {
      await deleteGateway({ db, logins }, caller, id);
      return reply.code(204).send();
    },
  );

  api.get(
    '/gateways/:id/frames',
    route('read', 'Gateways', 'The latest raw frames, newest first', {
      params: wholeGatewayParams,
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
