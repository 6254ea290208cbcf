import { z } from 'zod';
import { mapPage, type Page, page, pageQuery, pageSchema, readCursor, upTo } from '../api/paging.ts';
import { rangeKeys, rangeOf } from '../api/range.ts';
import { type Api, flag, idParams, repeated, route } from '../api/route.ts';
import { UserError } from '../base/errors.ts';
import { iso } from '../base/time.ts';
import { Zone } from '../base/zone.ts';
import { mustExist } from '../devices/devices.ts';
import { requireNamed, selectedDevices, selectionSchema } from '../devices/selection.ts';
import type { Clock } from '../platform/clock.ts';
import type { Database } from '../platform/database.ts';
import { MAX_METRICS_PER_DEVICE } from '../storage/reading.ts';
import { numericMetrics, seriesOf } from '../storage/series.ts';
import { isBucket } from './buckets.ts';
import { FLAGS } from './meter/steps.ts';
import { type Point, readSeries, type SeriesQuery } from './series.ts';
import { AGGREGATES } from './window.ts';

/** Buckets that rollups cannot serve may span many raw readings. */
const SERIES_LIMIT_MS = 120_000;
const MAX_SERIES = MAX_METRICS_PER_DEVICE;
const POINTS_RULE = 'must be a whole number from 2 to 10000';
const bucketSchema = z.string().refine(isBucket, 'must be like 30s, 5m, 1h, 1d, 1w or 1mo');
const seriesQuery = pageQuery.extend({
  metric: repeated(z.string()).describe('All metrics if left out'),
  ...rangeKeys,
  bucket: bucketSchema.refine((text) => !/^\d{4,} ?(w|mo)$/.test(text), 'is too long').optional(),
  points: z.coerce
    .number(POINTS_RULE)
    .int(POINTS_RULE)
    .min(2, POINTS_RULE)
    .max(10_000, POINTS_RULE)
    .default(500)
    .describe('Without `bucket`: the most buckets wanted'),
  tz: rangeKeys.tz.describe(
    'An IANA zone, for the buckets, and for a date or a time without an offset; UTC by default',
  ),
  fill: flag.default(false).describe('Also give empty buckets'),
  aggregate: repeated(z.enum(AGGREGATES, `must be ${AGGREGATES.join(' or ')}`)).describe('Further figures'),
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
  increase: figure.optional().describe('What a meter has counted'),
  flags: z.array(z.enum(FLAGS)).optional().describe('With `increase`: what it took to work that out'),
  timeWeightedAvg: figure.optional().describe('The mean, where each value holds until the next'),
});
export const seriesSchema = pageSchema(pointSchema).extend({ bucket: z.string() });
/** The bucket is in the cursor, because `points` might choose another as time passes. */
const positionSchema = z.tuple([z.int().min(-1e14).max(2.5e14), z.string(), bucketSchema]);

export const acrossSchema = pageSchema(pointSchema.extend({ device: z.string() })).extend({ bucket: z.string() });
export const metricNameSchema = z.object({ metric: z.string(), devices: z.int() });
const acrossPositionSchema = z.tuple([...positionSchema.def.items, z.string()]);

const acrossQuery = seriesQuery.extend({
  metric: repeated(z.string()).describe('At least one'),
  ...selectionSchema.shape,
});

type Query = Omit<z.output<typeof seriesQuery>, 'cursor'>;
type Answer = Page<Omit<Point, 'time'> & { time: string }> & { bucket: string };

async function answer(
  db: Database,
  clock: Clock,
  { metric, aggregate, limit, ...query }: Query,
  { devices, ...scope }: Pick<SeriesQuery, 'after' | 'bucket'> & { devices: string[] },
  positionOf: (point: Point, bucket: string) => unknown,
): Promise<Answer> {
  const zone = new Zone(query.tz ?? 'UTC');
  const asked = {
    ...query,
    ...rangeOf(query, clock),
    now: clock.now(),
    ...scope,
    aggregates: aggregate,
    zone,
    limit: limit + 1,
  };
  const { bucket, points } = await db.snapshot(async (tx) => {
    const all = await seriesOf(tx, devices, 'numbers', { metrics: metric, limit: 2 * MAX_SERIES });
    if (all.length > MAX_SERIES && devices.length > 1)
      throw new UserError(`that is more than ${MAX_SERIES} series; ask for fewer devices or metrics`);
    return readSeries(tx, all, asked);
  }, SERIES_LIMIT_MS);
  const found = page(upTo(limit, points), (point) => positionOf(point, bucket));
  return { bucket, ...mapPage(found, (point) => ({ ...point, time: iso(point.time) })) };
}

const resuming = (
  [time, metric, bucket]: [number, string, string, string?],
  device: string,
): Pick<SeriesQuery, 'after' | 'bucket'> => ({
  after: { time, device, metric },
  bucket,
});

export function seriesRoutes(api: Api, db: Database): void {
  api.get(
    '/devices/:id/series',
    route('read', 'History', 'Figures per calendar bucket', {
      params: idParams,
      querystring: seriesQuery,
      response: { 200: seriesSchema },
    }),
    async ({ params: { id }, query: { cursor, ...query } }) => {
      await mustExist(db, 'device', id);
      const position = readCursor(positionSchema, cursor);
      const scope = { devices: [id], ...(position && resuming(position, id)) };
      const found = await answer(db, api.clock, query, scope, ({ time, metric }, bucket) => [time, metric, bucket]);
      // JSON leaves it out, and that is faster than a copy without it.
      for (const item of found.items) Object.assign(item, { device: undefined });
      return found;
    },
  );

  api.get(
    '/metric-names',
    route('read', 'History', 'The metrics that have numbers, of all devices or of a selection', {
      querystring: pageQuery.extend({
        ...selectionSchema.shape,
        search: z.string().optional().describe('Part of the name'),
      }),
      response: { 200: pageSchema(metricNameSchema) },
    }),
    async ({ query: { search, cursor, limit, ...selection } }) => {
      const devices = Object.keys(selection).length > 0 ? await selectedDevices(db, selection) : undefined;
      const found = await numericMetrics(db, {
        devices,
        search,
        after: readCursor(z.string(), cursor),
        limit: limit + 1,
      });
      return page(upTo(limit, found), ({ metric }) => metric);
    },
  );

  api.get(
    '/series',
    route('read', 'History', 'Figures per calendar bucket, across devices', {
      querystring: acrossQuery,
      response: { 200: acrossSchema },
    }),
    async ({ query: { cursor, device, tag, gateway, ...query } }) => {
      if (!query.metric) throw new UserError('metric: name at least one, such as metric=power');
      await requireNamed(db, { device, gateway });
      const devices = await selectedDevices(db, { device, gateway, tag });
      const position = readCursor(acrossPositionSchema, cursor);
      const scope = { devices, ...(position && resuming(position, position[3])) };
      return answer(db, api.clock, query, scope, ({ time, metric, device }, bucket) => [time, metric, bucket, device]);
    },
  );
}
