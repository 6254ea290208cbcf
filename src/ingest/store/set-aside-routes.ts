import { z } from 'zod';
import { unsharedGatewaysSql } from '../../access/customers/owned.ts';
import { page, pageQuery, pageSchema, readCursor } from '../../api/paging.ts';
import { type Api, repeated, route } from '../../api/route.ts';
import { selectedRowsSql, selectionSchema } from '../../devices/selection.ts';
import { type Database, firstRows } from '../../platform/database.ts';

const kindSchema = z.enum(['refused', 'denied', 'routine']);

export const setAsideSchema = z.object({
  id: z.int(),
  time: z.date(),
  gateway: z.string().nullable(),
  device: z.string().nullable(),
  kind: kindSchema.describe('What is denied or routine has one row for each topic, which shows the latest message'),
  topic: z.string().nullable().describe('Of firmware and hubs'),
  reason: z.string(),
  raw: z.string(),
  count: z.int().describe('How many values or messages this stands for'),
});

const filterQuery = pageQuery.extend({
  ...selectionSchema.shape,
  kind: repeated(kindSchema).describe('Without it, all but routine'),
});

export function setAsideRoutes(api: Api, db: Database): void {
  api.get(
    '/set-aside',
    route('read', 'Errors', 'Values and messages that could not be stored, newest first', {
      querystring: filterQuery,
      response: { 200: pageSchema(setAsideSchema) },
    }),
    async ({ query: { kind = ['refused', 'denied'], cursor, limit, ...selection } }) => {
      const values = [readCursor(z.int(), cursor), kind];
      const selected = selectedRowsSql(selection, values, {
        table: 'set_aside',
        where: '($1::int8 IS NULL OR id < $1) AND kind = ANY ($2)',
        order: 'id DESC',
        limit,
        deviceless: (among) => `gateway_id IN ${unsharedGatewaysSql(among)}`,
      });
      const found = await firstRows<z.output<typeof setAsideSchema>>(
        db,
        `SELECT id, time, gateway_id AS gateway, device_id AS device, kind, topic, reason, raw, count FROM ${selected} s ORDER BY id DESC`,
        values,
        limit,
        'octet_length(r.raw)',
      );
      return page(found, ({ id }) => id);
    },
  );
}
