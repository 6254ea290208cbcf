import { z } from 'zod';
import { deviceParams } from '../access/customers/owned.ts';
import { cursorTime, mapPage, type Page, page, pageQuery, pageSchema, readCursor, upTo } from '../api/paging.ts';
import { rangeKeys, rangeOf } from '../api/range.ts';
import { type Api, orderKey, route, valueSchema } from '../api/route.ts';
import { type Database, firstRows, rows } from '../platform/database.ts';
import { sqlBounds, type TimeRange } from '../platform/time-range.ts';
import { mustExist } from './devices.ts';
import { type Selection, selectedRowsSql, selectedSql, selectionSchema } from './selection.ts';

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
  query: z.output<typeof logQuery> & Selection,
  range: TimeRange,
): Promise<Page<z.output<typeof errorSchema>>> {
  const { order, code, cursor, limit } = query;
  const after = readCursor(z.tuple([cursorTime, z.int()]), cursor);
  const values = [...sqlBounds(range), code, after && new Date(after[0]), after?.[1]];
  const selected = selectedRowsSql(query, values, {
    table: 'error_event',
    where: `time >= $1 AND time < $2 AND ($3::text IS NULL OR $3 IN (code, name))
      AND ($4::timestamptz IS NULL OR (time, id) ${order === 'asc' ? '>' : '<'} ($4, $5))`,
    order: `time ${order}, id ${order}`,
    limit,
  });
  const found = await firstRows<z.output<typeof errorSchema> & { id: number }>(
    db,
    `SELECT id, time, device_id AS device, ${CODE} AS code, name, description, value FROM ${selected} e ORDER BY time ${order}, id ${order}`,
    values,
    limit,
  );
  return mapPage(
    page(found, ({ time, id }) => [time.getTime(), id]),
    ({ id: _, ...error }) => error,
  );
}

async function readSummary(
  db: Database,
  { cursor, limit, ...selection }: z.output<typeof pageQuery> & Selection,
): Promise<Page<z.output<typeof summarySchema>>> {
  const skipped = readCursor(z.int().min(0), cursor) ?? 0;
  const values = [skipped, limit + 1];
  const found = await rows<z.output<typeof summarySchema>>(
    db,
    `SELECT ${CODE} AS code, name, min(description) AS description, sum(count)::int8 AS count, count(*) AS devices,
       min(first) AS first, max(last) AS last
     FROM error_total t WHERE ${selectedSql(selection, values)}
     GROUP BY t.code, name ORDER BY sum(count) DESC, name, t.code OFFSET $1 LIMIT $2`,
    ...values,
  );
  return page(upTo(limit, found), () => skipped + limit);
}

export function errorRoutes(api: Api, db: Database): void {
  const log = { querystring: logQuery, response: { 200: pageSchema(errorSchema) } };
  const summary = { querystring: pageQuery, response: { 200: pageSchema(summarySchema) } };

  api.get(
    '/errors',
    route('read', 'Errors', 'The errors of all devices, or of a selection', {
      ...log,
      querystring: logQuery.extend(selectionSchema.shape),
    }),
    ({ query }) => readLog(db, query, rangeOf(query, api.clock)),
  );
  api.get(
    '/errors/summary',
    route('read', 'Errors', 'Each code across the fleet, commonest first', {
      ...summary,
      querystring: pageQuery.extend(selectionSchema.shape),
    }),
    ({ query }) => readSummary(db, query),
  );
  api.get(
    '/devices/:id/errors',
    route('read', 'Errors', 'The errors of a device', { ...log, params: deviceParams }),
    async ({ params, query }) => {
      await mustExist(db, 'device', params.id);
      return readLog(db, { ...query, device: [params.id] }, rangeOf(query, api.clock));
    },
  );
  api.get(
    '/devices/:id/errors/summary',
    route('read', 'Errors', 'Each code of a device, commonest first', { ...summary, params: deviceParams }),
    async ({ params, query }) => {
      await mustExist(db, 'device', params.id);
      return readSummary(db, { ...query, device: [params.id] });
    },
  );
}
