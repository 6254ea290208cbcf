import { z } from 'zod';
import { cursorTime, page, pageQuery, pageSchema, readCursor } from '../api/paging.ts';
import { notFound } from '../api/problem.ts';
import { type Api, idParams, rangeKeys, route, valueSchema } from '../api/route.ts';
import { sqlBounds } from '../history/readings.ts';
import { type Database, rows } from '../platform/database.ts';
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
const statsSchema = countersSchema.extend({
  readings: z.int(),
  ...summarySchema.shape,
  metrics: z.record(z.string(), metricSchema),
});

const historyQuery = pageQuery.extend({
  ...rangeKeys,
  bucket: z
    .string()
    .regex(/^[1-9]\d{0,3}[mhd]$/, 'must be minutes, hours or days, such as 5m, 1h or 1d')
    .default('1h'),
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
      const [device] = await rows<z.output<typeof summarySchema> & Counts>(
        db,
        `SELECT online, last_seen AS "lastSeen", (SELECT counts FROM counter_total WHERE subject = $1),
           (SELECT coalesce(sum(count), 0)::int8 FROM error_total WHERE device_id = $1) AS errors,
           (SELECT count(*) FROM set_aside WHERE device_id = $1) AS "setAside"
         FROM device_presence WHERE id = $1`,
        id,
      );
      if (!device) throw notFound('device', id);
      const metrics = await rows<z.output<typeof metricSchema> & { metric: string }>(
        db,
        `SELECT s.metric, t.count, t.min, t.max, t.sum / nullif(t.numbers, 0) AS mean,
           coalesce(to_json(t.last_text), to_json(t.last_value)) AS latest, t.last_time AS "latestTime", d.units ->> s.metric AS unit
         FROM device d JOIN series s ON s.device_id = d.id JOIN series_total t ON t.series_id = s.id WHERE d.id = $1 ORDER BY 1`,
        id,
      );
      const { counts, ...summary } = device;
      return {
        ...countersView(counts),
        readings: metrics.reduce((total, { count }) => total + count, 0),
        ...summary,
        metrics: Object.fromEntries(metrics.map(({ metric, ...figures }) => [metric, figures])),
      };
    },
  );

  api.get(
    '/devices/:id/stats/history',
    route('read', 'Statistics', 'The link counters over time, in UTC buckets', {
      params: idParams,
      querystring: historyQuery,
      response: { 200: pageSchema(countersSchema.extend({ time: z.date() })) },
    }),
    async ({ params: { id }, query: { bucket, cursor, limit, ...range } }) => {
      await mustExist(db, 'device', id);
      const found = await rows<Counts & { time: Date }>(
        db,
        `SELECT time, json_object_agg(key, total) AS counts FROM (
           SELECT date_bin($4::interval, time, 'epoch') AS time, key, sum(value::int8) AS total
           FROM counter_minute, jsonb_each(counts)
           WHERE subject = $1 AND time >= $2 AND time < $3 AND ($5::timestamptz IS NULL OR time >= $5::timestamptz + $4::interval)
           GROUP BY 1, 2) c
         GROUP BY 1 ORDER BY 1 LIMIT $6`,
        ...[id, ...sqlBounds(range), bucket, cursor && new Date(readCursor(cursorTime, cursor) ?? 0), limit + 1],
      );
      return page(
        found.map(({ time, counts }) => ({ ...countersView(counts), time })),
        limit,
        ({ time }) => time.getTime(),
      );
    },
  );
}
