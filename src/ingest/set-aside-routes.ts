import { z } from 'zod';
import { page, pageQuery, pageSchema, readCursor } from '../api/paging.ts';
import { type Api, repeated, route } from '../api/route.ts';
import { type Database, firstRows } from '../platform/database.ts';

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
  device: z.string().optional(),
  gateway: z.string().optional(),
  kind: repeated(kindSchema).describe('Without it, all but routine'),
});

export function setAsideRoutes(api: Api, db: Database): void {
  api.get(
    '/set-aside',
    route('read', 'Errors', 'Values and messages that could not be stored, newest first', {
      querystring: filterQuery,
      response: { 200: pageSchema(setAsideSchema) },
    }),
    async ({ query: { device, gateway, kind = ['refused', 'denied'], cursor, limit } }) => {
      const found = await firstRows<z.output<typeof setAsideSchema>>(
        db,
        `SELECT id, time, gateway_id AS gateway, device_id AS device, kind, topic, reason, raw, count FROM set_aside
         WHERE ($1::text IS NULL OR device_id = $1) AND ($2::text IS NULL OR gateway_id = $2) AND ($3::int8 IS NULL OR id < $3)
           AND kind = ANY ($4)
         ORDER BY id DESC`,
        [device, gateway, readCursor(z.int(), cursor), kind],
        limit,
        'octet_length(r.raw)',
      );
      return page(found, ({ id }) => id);
    },
  );
}
