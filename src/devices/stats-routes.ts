import { z } from 'zod';
import { cursorTime, mapPage, page, pageQuery, pageSchema, readCursor } from '../api/paging.ts';
import { notFound } from '../api/problem.ts';
import { rangeKeys, rangeOf } from '../api/range.ts';
import { type Api, idParams, route, valueSchema } from '../api/route.ts';
import { DAY_MS, MINUTE_MS, parseDuration } from '../base/duration.ts';
import { type Database, firstRows, rows } from '../platform/database.ts';
import { sqlBounds } from '../platform/time-range.ts';
import { readTotals } from '../storage/totals.ts';
import { countersSchema, countersView } from './counters.ts';
import { mustExist } from './devices.ts';

const metricSchema = z.object({
  count: z.int(),
  min: z.number().nullable(),
  max: z.number().nullable(),
  mean: z.number().nullable(),
  latest: valueSchema,
  latestTime: z.date(),
  unit: z.string().nullable(),
});
const summarySchema = z.object({
  online: z.boolean(),
  lastSeen: z.date().nullable(),
  errors: z.int(),
  setAside: z.int(),
});
export const statsSchema = countersSchema.extend({
  readings: z.int(),
  ...summarySchema.shape,
  metrics: z.record(z.string(), metricSchema),
});

export const statsBucketSchema = countersSchema.extend({ time: z.date() });

function isWholeMinutes(text: string): boolean {
  const ms = parseDuration(text);
  return ms > 0 && ms <= 10_000 * DAY_MS && ms % MINUTE_MS === 0;
}

const historyQuery = pageQuery.extend({
  from: rangeKeys.from,
  to: rangeKeys.to,
  bucket: z.string().refine(isWholeMinutes, 'must be minutes, hours or days, such as 5m, 1h or 1d').default('1h'),
});

type Counts = { counts: Record<string, number> | null };

export function statsRoutes(api: Api, db: Database): void {
  api.get(
    '/devices/:id/stats',
    route('read', 'Statistics', 'All-time counters and figures per metric', {
      params: idParams,
      response: { 200: statsSchema },
    }),
    async ({ params: { id } }) => {
      const [device] = await rows<z.output<typeof summarySchema> & Counts & { units: Record<string, string> }>(
        db,
        `SELECT online, units, last_seen AS "lastSeen", (SELECT counts FROM counter_total WHERE subject = $1),
           (SELECT coalesce(sum(count), 0)::int8 FROM error_total WHERE device_id = $1) AS errors,
           (SELECT coalesce(sum(count), 0) FROM set_aside WHERE device_id = $1 AND kind = 'refused') AS "setAside"
         FROM device JOIN device_presence USING (id) WHERE id = $1`,
        id,
      );
      if (!device) throw notFound('device', id);
      const metrics = await readTotals(db, id);
      const { counts, units, ...summary } = device;
      const unitOf = new Map(Object.entries(units));
      return {
        ...countersView(counts),
        readings: metrics.reduce((total, { count }) => total + count, 0),
        ...summary,
        metrics: Object.fromEntries(
          metrics.map(({ metric, ...figures }) => [metric, { ...figures, unit: unitOf.get(metric) ?? null }]),
        ),
      };
    },
  );

  api.get(
    '/devices/:id/stats/history',
    route('read', 'Statistics', 'The link counters over time, in UTC buckets', {
      params: idParams,
      querystring: historyQuery,
      response: { 200: pageSchema(statsBucketSchema) },
    }),
    async ({ params: { id }, query: { bucket, cursor, limit, ...range } }) => {
      await mustExist(db, 'device', id);
      const step = `${parseDuration(bucket) / MINUTE_MS} minutes`;
      const found = await firstRows<Counts & { time: Date }>(
        db,
        `SELECT time, json_object_agg(key, total) AS counts FROM (
           SELECT date_bin($4::interval, time, 'epoch') AS time, key, sum(value::numeric) AS total
           FROM counter_minute, jsonb_each(counts)
           WHERE subject = $1 AND time >= $2 AND time < $3 AND ($5::timestamptz IS NULL OR time >= $5::timestamptz + $4::interval)
           GROUP BY 1, 2) c
         GROUP BY 1 ORDER BY 1`,
        [
          id,
          ...sqlBounds(rangeOf(range, api.clock)),
          step,
          cursor ? new Date(readCursor(cursorTime, cursor) ?? 0) : null,
        ],
        limit,
      );
      return mapPage(
        page(found, ({ time }) => time.getTime()),
        ({ time, counts }) => ({ ...countersView(counts), time }),
      );
    },
  );
}
