import { z } from 'zod';
import { cursorTime, mapPage, page, pageQuery, pageSchema, readCursor } from '../api/paging.ts';
import { type Api, idParams, orderKey, rangeKeys, repeated, route, valueSchema } from '../api/route.ts';
import { mustExist } from '../devices/devices.ts';
import type { Database } from '../platform/database.ts';
import { iso } from './instants.ts';
import { positionOf, readReadings } from './readings.ts';

const positionSchema = z.tuple([cursorTime, z.int32(), z.int32(), z.string().regex(/^\(\d{1,9},\d{1,4}\)$/)]);

export function readingRoutes(api: Api, db: Database): void {
  api.get(
    '/devices/:id/readings',
    route('read', 'History', 'Raw readings, oldest first', {
      params: idParams,
      querystring: pageQuery.extend({ metric: repeated(z.string()), ...rangeKeys, order: orderKey }),
      response: { 200: pageSchema(z.object({ time: z.iso.datetime(), metric: z.string(), value: valueSchema })) },
    }),
    async ({ params: { id }, query: { metric, cursor, limit, ...range } }) => {
      await mustExist(db, 'device', id);
      const found = await readReadings(db, {
        device: id,
        metrics: metric,
        ...range,
        after: readCursor(positionSchema, cursor),
        limit: limit + 1,
      });
      return mapPage(page(found, limit, positionOf), (reading) => ({
        time: iso(reading.time),
        metric: reading.metric,
        value: reading.value,
      }));
    },
  );
}
