import { z } from 'zod';
import { notFound } from '../api/problem.ts';
import { valueSchema } from '../api/route.ts';
import { deviceStateSchema, offerSchema } from '../contract/records.ts';
import { type Database, LONG_TRANSACTION_MS, rows, type Sql } from '../platform/database.ts';

export const deviceSchema = z.object({
  id: z.string(),
  gateway: z.string().nullable(),
  name: z.string(),
  label: z.string().nullable(),
  tags: z.array(z.string()),
  driver: z.string().nullable(),
  link: z.string().nullable(),
  online: z.boolean(),
  lastSeen: z.date().nullable(),
  silenceLimit: z.int().describe('Seconds without a good frame or a reading after which it counts as offline'),
  latest: z.record(z.string(), z.object({ time: z.string(), value: valueSchema, unit: z.string().nullable() })),
  commands: z.array(offerSchema),
  ...deviceStateSchema.shape,
  errorCount: z.int(),
  createdAt: z.date(),
});
export type DeviceView = z.output<typeof deviceSchema>;

export interface DeviceFilter {
  id?: string;
  gateway?: string;
  driver?: string;
  tag?: string[];
  online?: boolean;
  search?: string;
  after?: string;
  limit: number;
}

export function findDevices(
  sql: Sql,
  { id, gateway, driver, tag, online, search, after, limit }: DeviceFilter,
): Promise<DeviceView[]> {
  return rows<DeviceView>(
    sql,
    `SELECT d.id, d.gateway_id AS gateway, split_part(d.id, '.', -1) AS name, d.label, d.tags, d.driver, d.link,
       p.online, p.last_seen AS "lastSeen", d.silence_limit AS "silenceLimit",
       (SELECT coalesce(json_object_agg(s.metric, json_build_object(
            'time', to_char(t.last_time, 'YYYY-MM-DD"T"HH24:MI:SS.MS"Z"'),
            'value', coalesce(to_json(t.last_text), to_json(t.last_value)), 'unit', d.units ->> s.metric) ORDER BY s.metric), '{}')
        FROM series s JOIN series_total t ON t.series_id = s.id WHERE s.device_id = d.id) AS latest,
       coalesce(d.offers, '[]') AS commands, coalesce(d.state -> 'settings', '{}') AS settings, coalesce(d.state -> 'needs', '[]') AS needs,
       (SELECT coalesce(sum(count), 0)::int8 FROM error_total WHERE device_id = d.id) AS "errorCount", d.created_at AS "createdAt"
     FROM device d JOIN device_presence p USING (id)
     WHERE ($1::text IS NULL OR d.id = $1) AND ($2::text IS NULL OR d.gateway_id = $2) AND ($3::text IS NULL OR d.driver = $3)
       AND ($4::text[] IS NULL OR d.tags @> $4) AND ($5::boolean IS NULL OR p.online = $5)
       AND ($6::text IS NULL OR strpos(lower(concat_ws(' ', d.id, d.label, array_to_string(d.tags, ' '))), lower($6)) > 0)
       AND ($7::text IS NULL OR d.id > $7)
     ORDER BY d.id LIMIT $8`,
    ...[id, gateway, driver, tag, online, search, after, limit],
  );
}

export async function getDevice(sql: Sql, id: string): Promise<DeviceView> {
  const [device] = await findDevices(sql, { id, limit: 1 });
  if (!device) throw notFound('device', id);
  return device;
}

export async function mustExist(sql: Sql, kind: 'device' | 'gateway', id: string): Promise<void> {
  if ((await rows(sql, `SELECT 1 FROM ${kind} WHERE id = $1`, id)).length === 0) throw notFound(kind, id);
}

/** The series go first and at once, so that nothing more is stored under them while their readings are deleted. */
export async function deleteDevices(db: Database, ids: string[]): Promise<void> {
  const series = await db.transaction(async (tx) => {
    const gone = await rows<{ id: number }>(tx, 'DELETE FROM series WHERE device_id = ANY ($1) RETURNING id', ids);
    await tx.query('DELETE FROM device WHERE id = ANY ($1)', [ids]);
    await tx.query('DELETE FROM set_aside WHERE device_id = ANY ($1)', [ids]);
    for (const table of ['counter_total', 'counter_minute'])
      await tx.query(`DELETE FROM ${table} WHERE subject = ANY ($1)`, [ids]);
    return gone.map(({ id }) => id);
  }, LONG_TRANSACTION_MS);
  await db.transaction(async (tx) => {
    for (const table of ['reading', 'rollup'])
      await tx.query(`DELETE FROM ${table} WHERE series_id = ANY ($1)`, [series]);
  }, LONG_TRANSACTION_MS);
}
