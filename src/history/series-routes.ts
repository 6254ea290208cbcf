import { z } from 'zod';
import { mapPage, page, pageQuery, pageSchema, readCursor, upTo } from '../api/paging.ts';
import { type Api, flag, idParams, rangeKeys, repeated, route } from '../api/route.ts';
import { iso } from '../contract/instants.ts';
import { mustExist } from '../devices/devices.ts';
import type { Database } from '../platform/database.ts';
import { BUCKET } from './buckets.ts';
import { readSeries } from './series.ts';
import { Zone } from './zone.ts';

/** Buckets that rollups cannot serve may span many raw readings. */
const SERIES_LIMIT_MS = 120_000;
const POINTS_RULE = 'must be a whole number from 2 to 10000';
const bucketSchema = z.string().regex(BUCKET, 'must be like 30s, 5m, 1h, 1d, 1w or 1mo');
const seriesQuery = pageQuery.extend({
  metric: repeated(z.string()).describe('All metrics if left out'),
  ...rangeKeys,
  bucket: bucketSchema.refine((text) => !/^\d{4,}(w|mo)$/.test(text), 'is too long').optional(),
  points: z.coerce
    .number(POINTS_RULE)
    .int(POINTS_RULE)
    .min(2, POINTS_RULE)
    .max(10_000, POINTS_RULE)
    .default(500)
    .describe('Without `bucket`: the most buckets wanted'),
  tz: z.string().default('UTC').describe('An IANA zone, whose calendar the buckets follow'),
  fill: flag.default(false).describe('Also give empty buckets'),
  limit: pageQuery.shape.limit.unwrap().default(10_000),
});

const figure = z.number().nullable();
const pointSchema = z.object({
  time: z.iso.datetime(),
  metric: z.string(),
  count: z.int(),
  min: figure,
  max: figure,
  avg: figure,
  sum: figure,
  first: figure,
  last: figure,
});
export const seriesSchema = pageSchema(pointSchema).extend({ bucket: z.string() });
/** The bucket is in the cursor, because `points` might choose another as time passes. */
const positionSchema = z.tuple([z.int().min(-1e14).max(2.5e14), z.string(), bucketSchema]);

export function seriesRoutes(api: Api, db: Database): void {
  api.get(
    '/devices/:id/series',
    route('read', 'History', 'Figures per calendar bucket', {
      params: idParams,
      querystring: seriesQuery,
      response: { 200: seriesSchema },
    }),
    async ({ params: { id }, query: { metric, tz, cursor, limit, ...query } }) => {
      await mustExist(db, 'device', id);
      const position = readCursor(positionSchema, cursor);
      const resumed = position && { after: [position[0], position[1]] as [number, string], bucket: position[2] };
      const asked = { ...query, ...resumed, device: id, metrics: metric, zone: new Zone(tz), limit: limit + 1 };
      const { bucket, points } = await db.transaction((tx) => readSeries(tx, asked), SERIES_LIMIT_MS);
      const found = page(upTo(limit, points), (point) => [point.time, point.metric, bucket]);
      return { bucket, ...mapPage(found, (point) => ({ ...point, time: iso(point.time) })) };
    },
  );
}
