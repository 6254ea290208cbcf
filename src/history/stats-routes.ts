import { z } from 'zod';
import { deviceParams } from '../access/customers/owned.ts';
import { cursorTime, page, pageQuery, pageSchema, readCursor, upTo } from '../api/paging.ts';
import { notFound } from '../api/problem.ts';
import { rangeKeys, rangeOf } from '../api/range.ts';
import { type Api, route, valueSchema } from '../api/route.ts';
import { DAY_MS, MINUTE_MS, parseDuration } from '../base/duration.ts';
import { groupBy } from '../base/group-by.ts';
import { Zone } from '../base/zone.ts';
import { counterName, counterSeries, countersSchema, countersView } from '../devices/counters.ts';
import { mustExist } from '../devices/devices.ts';
import { type Database, prepared, type Transaction } from '../platform/database.ts';
import { readLatest } from '../storage/read/latest.ts';
import type { Series } from '../storage/reading.ts';
import { seriesOf } from '../storage/series.ts';
import { readTotals, type Total } from '../storage/totals.ts';
import { readSeries } from './series.ts';

/** A page of history ends early with so many. */
const MAX_COUNTS = 200_000;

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

async function readStats(tx: Transaction, id: string): Promise<z.output<typeof statsSchema>> {
  const [device] = await prepared<z.output<typeof summarySchema> & { units: Record<string, string> }>(
    tx,
    `SELECT online, units, last_seen AS "lastSeen",
       (SELECT coalesce(sum(count), 0)::int8 FROM error_total WHERE device_id = $1) AS errors,
       (SELECT coalesce(sum(count), 0) FROM set_aside WHERE device_id = $1 AND kind = 'refused') AS "setAside"
     FROM device JOIN device_presence USING (id) WHERE id = $1`,
    id,
  );
  if (!device) throw notFound('device', id);
  const { units, ...summary } = device;
  const unitOf = new Map(Object.entries(units));
  const [all, counters] = [await seriesOf(tx, [id], 'metrics'), await counterSeries(tx, [id])];
  // Both kinds lie in the same chunks, which are thus read once.
  const [totals, latest] = [await readTotals(tx, [...all, ...counters]), await readLatest(tx, all)];
  const counts = totals.splice(all.length).map(({ sum }, n) => [counterName((counters[n] as Series).metric), sum]);
  const metrics = all.flatMap(({ metric }, place): [string, z.output<typeof metricSchema>][] => {
    const [{ count, numbers, min, max, sum }, last] = [totals[place] as Total, latest[place]];
    if (last?.value === undefined) return [];
    const figures = numbers > 0 ? { min, max, mean: sum / numbers } : { min: null, max: null, mean: null };
    const unit = unitOf.get(metric) ?? null;
    return [[metric, { count, ...figures, latest: last.value, latestTime: new Date(last.time), unit }]];
  });
  return {
    ...countersView(Object.fromEntries(counts)),
    readings: totals.reduce((total, { count }) => total + count, 0),
    ...summary,
    metrics: Object.fromEntries(metrics),
  };
}

export function statsRoutes(api: Api, db: Database): void {
  api.get(
    '/devices/:id/stats',
    route('read', 'Statistics', 'All-time counters and figures per metric', {
      params: deviceParams,
      response: { 200: statsSchema },
    }),
    ({ params: { id } }) => db.snapshot((tx) => readStats(tx, id)),
  );

  api.get(
    '/devices/:id/stats/history',
    route('read', 'Statistics', 'The link counters over time, in UTC buckets', {
      params: deviceParams,
      querystring: historyQuery,
      response: { 200: pageSchema(statsBucketSchema) },
    }),
    async ({ params: { id }, query: { bucket, cursor, limit, ...range } }) => {
      await mustExist(db, 'device', id);
      const [{ from, to }, size] = [rangeOf(range, api.clock), parseDuration(bucket)];
      const after = readCursor(cursorTime, cursor);
      let most = limit;
      const { points } = await db.snapshot(async (tx) => {
        const all = await counterSeries(tx, [id]);
        most = Math.min(limit, Math.ceil(MAX_COUNTS / all.length));
        const buckets = { bucket: `${size / MINUTE_MS}m`, zone: new Zone('UTC'), points: 0, fill: false };
        const rest = { from: after === undefined ? from : Math.max(from ?? 0, after + size), to, now: api.clock.now() };
        return readSeries(tx, all, { ...buckets, ...rest, limit: most * all.length + 1 });
      });
      const items = [...groupBy(points, ({ time }) => time)].map(([time, own]) => ({
        ...countersView(Object.fromEntries(own.map(({ metric, sum }) => [counterName(metric), sum ?? 0]))),
        time: new Date(time),
      }));
      return page(upTo(most, items), ({ time }) => time.getTime());
    },
  );
}
