import type { FastifyReply } from 'fastify';
import { z } from 'zod';
import { deviceParams } from '../access/customers/owned.ts';
import { reachOf } from '../api/caller.ts';
import { mapPage, type Page, page, pageQuery, pageSchema, readCursor, upTo } from '../api/paging.ts';
import { rangeKeys, rangeOf } from '../api/range.ts';
import { type Api, flag, repeated, route } from '../api/route.ts';
import { localeKey, sendTable } from '../api/tables.ts';
import { UserError } from '../base/errors.ts';
import { iso } from '../base/time.ts';
import { Zone } from '../base/zone.ts';
import { requireSelected, selectedDevices, selectionSchema } from '../devices/selection.ts';
import { describeSeries } from '../devices/units.ts';
import type { Clock } from '../platform/clock.ts';
import type { Database } from '../platform/database.ts';
import { MAX_METRICS_PER_DEVICE } from '../storage/reading.ts';
import { numericMetrics, seriesOf } from '../storage/series.ts';
import { bucketSchema } from './buckets.ts';
import { COMBINATIONS, type Combination, combinePoints, requireOneUnit } from './combine.ts';
import { FLAGS } from './meter/steps.ts';
import { meterSeries } from './meter/sums.ts';
import { type Point, readSeries, type SeriesQuery } from './series.ts';
import { AGGREGATES } from './window.ts';

/** Buckets that rollups cannot serve may span many raw readings. */
const SERIES_LIMIT_MS = 120_000;
const MAX_SERIES = MAX_METRICS_PER_DEVICE;
const CSV_PAGE = 10_000;
const CSV_COLUMNS = ['metric', 'count', 'min', 'max', 'avg', 'sum', 'first', 'last'];
const POINTS_RULE = 'must be a whole number from 2 to 10000';
const seriesQuery = pageQuery.extend({
  metric: repeated(z.string()).describe('All metrics if left out'),
  ...rangeKeys,
  bucket: bucketSchema.optional(),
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
  format: z.enum(['json', 'csv'], 'must be json or csv').default('json').describe('A CSV file has all pages'),
  locale: localeKey,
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
const positionSchema = z.tuple([z.int().min(-1e14).max(2.5e14), z.string(), bucketSchema, z.string().optional()]);

export const acrossSchema = pageSchema(
  pointSchema.extend({
    device: z.string().describe('Empty with `combine`'),
    devices: z.int().optional().describe('With `combine`: how many have figures in the bucket'),
  }),
).extend({ bucket: z.string() });
export const metricNameSchema = z.object({ metric: z.string(), devices: z.int() });

const acrossQuery = seriesQuery.extend({
  metric: repeated(z.string()).describe('At least one'),
  ...selectionSchema.shape,
  combine: z
    .enum(Object.keys(COMBINATIONS) as Combination[], 'must be sum, avg, min or max')
    .optional()
    .describe('One item for all devices: this of each figure'),
});

type Query = z.output<typeof seriesQuery> & { combine?: Combination };
type Item = Omit<Point, 'time'> & { time: string };
type Answer = Page<Item> & { bucket: string };

/** Without `one`, items name their devices. Those are found for each page, since one may be moved during a long download. */
type Scope = { devices(): Promise<string[]>; one?: string };

async function readPage(db: Database, clock: Clock, query: Query, scope: Scope): Promise<Answer> {
  const [devices, { one }] = [await scope.devices(), scope];
  const { metric: metrics, aggregate: aggregates, combine, cursor, limit } = query;
  const [time = 0, metric = '', resumed, device = one ?? ''] = readCursor(positionSchema, cursor) ?? [];
  const asked: SeriesQuery = {
    ...{ ...query, ...rangeOf(query, clock), now: clock.now(), zone: new Zone(query.tz ?? 'UTC') },
    ...(resumed && { after: { time, device, metric }, bucket: resumed }),
    ...{ aggregates, combine: combine && ((points) => combinePoints(points, combine)), limit: limit + 1 },
  };
  const { bucket, points } = await db.snapshot(async (tx) => {
    const which = { metrics, limit: 2 * MAX_SERIES };
    const all = await (aggregates?.includes('increase')
      ? meterSeries(tx, devices, which)
      : seriesOf(tx, devices, 'numbers', which));
    if (all.length > MAX_SERIES && devices.length > 1)
      throw new UserError(`that is more than ${MAX_SERIES} series; ask for fewer devices or metrics`);
    if (combine) requireOneUnit(await describeSeries(tx, all));
    return readSeries(tx, all, asked);
  }, SERIES_LIMIT_MS);
  const found = page(upTo(limit, points), (last) => [last.time, last.metric, bucket, ...(one ? [] : [last.device])]);
  // JSON leaves it out, and that is faster than a copy without it.
  if (one) for (const point of found.items) Object.assign(point, { device: undefined });
  return { bucket, ...mapPage(found, (point) => ({ ...point, time: iso(point.time) })) };
}

async function answer(api: Api, db: Database, query: Query, scope: Scope, reply: FastifyReply): Promise<Answer> {
  const { format, locale, aggregate = [], combine } = query;
  const read = (cursor: string | undefined): Promise<Answer> =>
    readPage(db, api.clock, { ...query, cursor, ...(format === 'csv' && { limit: CSV_PAGE }) }, scope);
  let found = await read(query.cursor);
  if (format === 'json') return found;
  async function* pages(): AsyncGenerator<Item[]> {
    for (yield found.items; found.next; yield found.items) found = await read(found.next);
  }
  const source = combine ? ['devices'] : scope.one ? [] : ['device'];
  const more = AGGREGATES.filter((one) => aggregate.includes(one));
  const keys = ['time', ...source, ...CSV_COLUMNS, ...more, ...(more.includes('increase') ? ['flags'] : [])];
  const columns = keys.map((key) => ({ key: key as keyof Item, isTime: key === 'time' }));
  const zone = new Zone(query.tz ?? 'UTC');
  return sendTable(reply, { name: 'series', format, zone, locale, columns, pages: pages() });
}

export function seriesRoutes(api: Api, db: Database): void {
  api.get(
    '/devices/:id/series',
    route('read', 'History', 'Figures per calendar bucket', {
      params: deviceParams,
      querystring: seriesQuery,
      response: { 200: seriesSchema },
    }),
    ({ params: { id }, query, caller }, reply) => {
      const devices = (): Promise<string[]> => requireSelected(db, { device: [id], customer: reachOf(caller) });
      return answer(api, db, query, { devices, one: id }, reply);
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
    async ({ query }, reply) => {
      if (!query.metric) throw new UserError('metric: name at least one, such as metric=power');
      return answer(api, db, query, { devices: () => requireSelected(db, query) }, reply);
    },
  );
}
