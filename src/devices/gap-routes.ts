import { z } from 'zod';
import { gatewayParams } from '../access/customers/owned.ts';
import { type Page, page, pageQuery, pageSchema, readCursor, upTo } from '../api/paging.ts';
import { type Api, customerQuery, route } from '../api/route.ts';
import { type Database, rows } from '../platform/database.ts';
import { mustExist } from './devices.ts';
import { GAP_SIZE } from './gateways.ts';
import { knownGatewaysSql } from './selection.ts';

export const gapSchema = z.object({
  id: z.int(),
  gateway: z.string().nullable().describe('Null for direct devices and hubs'),
  time: z.date(),
  reason: z.string(),
  detail: z.string().nullable(),
  records: z.int().nullable().describe('Null if it is not known, and for a customer unless the gateway is its own'),
  from: z.date().nullable(),
  to: z.date().nullable(),
});
type Gap = z.output<typeof gapSchema>;

/** A customer learns of each loss that may have hit its devices, and its size only at its own gateways. */
const IS_OWN = '$4::text[] IS NULL OR gateway_id IN (SELECT id FROM gateway WHERE customer_id = ANY ($4))';
const MAY_HAVE_HIT = `$4 IS NULL OR gateway_id IN ${knownGatewaysSql('= ANY ($4)')} OR gateway_id IS NULL
  AND EXISTS (SELECT FROM device WHERE customer_id = ANY ($4) AND (gateway_id IS NULL OR format <> 'wireloom') AND created_at < gap.time)`;

async function listGaps(
  db: Database,
  { gateway, customer, cursor, limit }: z.output<typeof pageQuery> & { gateway?: string; customer?: string[] },
): Promise<Page<Gap>> {
  const found = await rows<Gap>(
    db,
    `SELECT id, gateway_id AS gateway, time, reason, CASE WHEN ${IS_OWN} THEN detail END AS detail,
       CASE WHEN ${IS_OWN} THEN ${GAP_SIZE} END AS records, from_time AS "from", to_time AS "to" FROM gap
     WHERE ($1::text IS NULL OR gateway_id = $1) AND ($2::int8 IS NULL OR id < $2) AND (${MAY_HAVE_HIT}) ORDER BY id DESC LIMIT $3`,
    ...[gateway, readCursor(z.int(), cursor), limit + 1, customer],
  );
  return page(upTo(limit, found), (gap) => gap.id);
}

export function gapRoutes(api: Api, db: Database): void {
  const response = { 200: pageSchema(gapSchema) };

  api.get(
    '/gaps',
    route('read', 'Gateways', 'What gateways, direct devices and hubs have lost, newest first', {
      querystring: pageQuery.extend(customerQuery),
      response,
    }),
    ({ query }) => listGaps(db, query),
  );

  api.get(
    '/gateways/:id/gaps',
    route('read', 'Gateways', 'Records of a gateway that are lost, newest first', {
      params: gatewayParams,
      querystring: pageQuery,
      response,
    }),
    async ({ params: { id }, query }) => {
      await mustExist(db, 'gateway', id);
      return listGaps(db, { ...query, gateway: id });
    },
  );
}
