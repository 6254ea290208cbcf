import { z } from 'zod';
import { cursorTime, mapPage, type Page, page, pageQuery, pageSchema, readCursor, upTo } from '../api/paging.ts';
import { rangeKeys, rangeOf } from '../api/range.ts';
import { type Api, idParams, orderKey, route, valueSchema } from '../api/route.ts';
import { type Database, firstRows, rows } from '../platform/database.ts';
import { sqlBounds } from '../platform/time-range.ts';
import { mustExist } from './devices.ts';

const meaning = { code: z.union([z.int(), z.string()]), name: z.string(), description: z.string() };
export const errorSchema = z.object({ time: z.date(), device: z.string(), ...meaning, value: valueSchema.nullable() });
export const summarySchema = z.object({
  ...meaning,
  count: z.int(),
  devices: z.int(),
  first: z.date(),
  last: z.date(),
});
const logQuery = pageQuery.extend({
  ...rangeKeys,
  order: orderKey,
  code: z.string().optional().describe('A code or its name'),
});

/** Codes are stored as text; a device's own numbers go out as numbers. */
const CODE = `CASE WHEN code ~ '^(0|-?[1-9][0-9]{0,14})$' THEN code::json ELSE to_json(code) END`;

async function readLog(
  db: Database,
  device: string | null,
  query: z.output<typeof logQuery>,
): Promise<Page<z.output<typeof errorSchema>>> {
  const { order, code, cursor, limit } = query;
  const after = readCursor(z.tuple([cursorTime, z.int()]), cursor);
  const found = await firstRows<z.output<typeof errorSchema> & { id: number }>(
    db,
    `SELECT id, time, device_id AS device, ${CODE} AS code, name, description, value FROM error_event
     WHERE ($1::text IS NULL OR device_id = $1) AND time >= $2 AND time < $3 AND ($4::text IS NULL OR $4 IN (code, name))
       AND ($5::timestamptz IS NULL OR (time, id) ${order === 'asc' ? '>' : '<'} ($5, $6))
     ORDER BY time ${order}, id ${order}`,
    [device, ...sqlBounds(rangeOf(query)), code, after && new Date(after[0]), after?.[1]],
    limit,
  );
  return mapPage(
    page(found, ({ time, id }) => [time.getTime(), id]),
    ({ id: _, ...error }) => error,
  );
}

async function readSummary(
  db: Database,
  device: string | null,
  { cursor, limit }: z.output<typeof pageQuery>,
): Promise<Page<z.output<typeof summarySchema>>> {
  const skipped = readCursor(z.int().min(0), cursor) ?? 0;
  const found = await rows<z.output<typeof summarySchema>>(
    db,
    `SELECT ${CODE} AS code, name, min(description) AS description, sum(count)::int8 AS count, count(*) AS devices,
       min(first) AS first, max(last) AS last
     FROM error_total t WHERE $1::text IS NULL OR device_id = $1
     GROUP BY t.code, name ORDER BY sum(count) DESC, name, t.code OFFSET $2 LIMIT $3`,
    ...[device, skipped, limit + 1],
  );
  return page(upTo(limit, found), () => skipped + limit);
}

export function errorRoutes(api: Api, db: Database): void {
  const log = { querystring: logQuery, response: { 200: pageSchema(errorSchema) } };
  const summary = { querystring: pageQuery, response: { 200: pageSchema(summarySchema) } };

  api.get('/errors', route('read', 'Errors', 'The errors of all devices', log), ({ query }) =>
    readLog(db, null, query),
  );
  api.get(
    '/errors/summary',
    route('read', 'Errors', 'Each code across the fleet, commonest first', summary),
    ({ query }) => readSummary(db, null, query),
  );
  api.get(
    '/devices/:id/errors',
    route('read', 'Errors', 'The errors of a device', { ...log, params: idParams }),
    async ({ params, query }) => {
      await mustExist(db, 'device', params.id);
      return readLog(db, params.id, query);
    },
  );
  api.get(
    '/devices/:id/errors/summary',
    route('read', 'Errors', 'Each code of a device, commonest first', { ...summary, params: idParams }),
    async ({ params, query }) => {
      await mustExist(db, 'device', params.id);
      return readSummary(db, params.id, query);
    },
  );
}
