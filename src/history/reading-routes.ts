import { z } from 'zod';
import { deviceParams } from '../access/customers/owned.ts';
import { mapPage, page, pageQuery, pageSchema, readCursor } from '../api/paging.ts';
import { rangeKeys, rangeOf } from '../api/range.ts';
import { type Api, orderKey, repeated, route, valueSchema } from '../api/route.ts';
import { iso } from '../base/time.ts';
import { mustExist } from '../devices/devices.ts';
import type { Database } from '../platform/database.ts';
import { positionOf, positionSchema, readReadings } from './readings.ts';

export const readingSchema = z.object({ time: z.iso.datetime(), metric: z.string(), value: valueSchema });

export function readingRoutes(api: Api, db: Database): void {
  api.get(
    '/devices/:id/readings',
    route('read', 'History', 'Raw readings, oldest first', {
      params: deviceParams,
      querystring: pageQuery.extend({ metric: repeated(z.string()), ...rangeKeys, order: orderKey }),
      response: { 200: pageSchema(readingSchema) },
    }),
    async ({ params: { id }, query: { metric, cursor, limit, order, ...range } }) => {
      await mustExist(db, 'device', id);
      const found = await readReadings(db, {
        device: id,
        metrics: metric,
        ...rangeOf(range, api.clock),
        order,
        after: readCursor(positionSchema, cursor),
        limit,
      });
      return mapPage(page(found, positionOf), (reading) => ({
        time: iso(reading.time),
        metric: reading.metric,
        value: reading.value,
      }));
    },
  );
}
