import { z } from 'zod';
import { loginWarningsSql } from '../access/login-warnings.ts';
import { notFound } from '../api/problem.ts';
import { valueSchema } from '../api/route.ts';
import type { Format } from '../contract/formats.ts';
import { capabilitySchema, deviceStateSchema, lineSchema, listOf } from '../contract/records.ts';
import { type Found, firstRows, prepared, rows, type Sql } from '../platform/database.ts';
import { latestValuesSql } from '../storage/read/latest.ts';
import { hasMetricSql } from '../storage/series.ts';
import { duplicateWarningSql } from './duplicate-clients.ts';
import { type Selection, selectedSql } from './selection.ts';

export const deviceSchema = z.object({
  id: z.string(),
  gateway: z.string().nullable(),
  name: z.string(),
  label: z.string().nullable(),
  tags: z.array(z.string()),
  driver: z.string().nullable(),
  link: z.string().nullable(),
  format: z.string().describe('What it, or its hub, speaks'),
  online: z.boolean(),
  lastSeen: z.date().nullable(),
  silenceLimit: z.int().describe('Seconds without a good frame or a reading after which it counts as offline'),
  latest: z.record(z.string(), z.object({ time: z.string(), value: valueSchema, unit: z.string().nullable() })),
  commands: z.array(capabilitySchema),
  ...deviceStateSchema.shape,
  errorCount: z.int(),
  warnings: z.array(z.string()).describe('Such as a second connection with its login, or one without TLS'),
  createdAt: z.date(),
});
export type DeviceView = z.output<typeof deviceSchema>;

/** What users can say of a device, and of a gateway. */
export const namingKeys = {
  label: lineSchema(256).nullable().optional(),
  tags: listOf(lineSchema(64).min(1), 64).optional(),
};

export interface DeviceFilter extends Selection {
  driver?: string;
  metric?: string;
  online?: boolean;
  search?: string;
  after?: string;
  limit: number;
}

const DEVICE_VIEWS = `SELECT d.id, d.gateway_id AS gateway, split_part(d.id, '.', -1) AS name, d.label, d.tags, d.driver, d.link, d.format,
       p.online, p.last_seen AS "lastSeen", d.silence_limit AS "silenceLimit",
       ${latestValuesSql('d.id', 'unpacked.units')} AS latest,
       coalesce(d.capabilities, '[]') AS commands, coalesce(d.state -> 'settings', '{}') AS settings, coalesce(d.state -> 'needs', '[]') AS needs,
       (SELECT coalesce(sum(count), 0)::int8 FROM error_total WHERE device_id = d.id) AS "errorCount",
       array_remove(ARRAY[${duplicateWarningSql('d')}] || ${loginWarningsSql('d.id')}, NULL) AS warnings, d.created_at AS "createdAt"
     FROM device d JOIN device_presence p USING (id)
     -- Else Postgres unpacks all units anew for each metric.
     CROSS JOIN LATERAL (SELECT d.units || '{}' AS units OFFSET 0) unpacked`;

export function findDevices(sql: Sql, filter: DeviceFilter): Promise<Found<DeviceView>> {
  const { driver, online, search, after, metric, limit } = filter;
  const values: unknown[] = [];
  const given = (value: unknown): string => `$${values.push(value)}`;
  const conditions = [
    selectedSql(filter, values, { device: 'd.id', gateway: 'd.gateway_id', tags: 'd.tags' }),
    driver !== undefined && `d.driver = ${given(driver)}`,
    online !== undefined && `p.online = ${given(online)}`,
    search && `strpos(lower(concat_ws(' ', d.id, d.label, array_to_string(d.tags, ' '))), lower(${given(search)})) > 0`,
    after !== undefined && `d.id > ${given(after)}`,
    metric !== undefined && hasMetricSql('d.id', given(metric)),
  ];
  const ids = `SELECT id FROM device d ${online === undefined ? '' : 'JOIN device_presence p USING (id)'}
    WHERE ${conditions.filter(Boolean).join(' AND ')} ORDER BY id LIMIT ${limit + 1}`;
  return firstRows<DeviceView>(sql, `${DEVICE_VIEWS} WHERE d.id = ANY (ARRAY(${ids})) ORDER BY d.id`, values, limit);
}

export async function getDevice(sql: Sql, id: string): Promise<DeviceView> {
  const [device] = await prepared<DeviceView>(sql, 'device', `${DEVICE_VIEWS} WHERE d.id = $1`, id);
  if (!device) throw notFound('device', id);
  return device;
}

export async function formatOf(sql: Sql, kind: 'device' | 'gateway', id: string): Promise<Format> {
  const [found] = await rows<{ format: Format }>(sql, `SELECT format FROM ${kind} WHERE id = $1`, id);
  if (!found) throw notFound(kind, id);
  return found.format;
}

export async function mustExist(sql: Sql, kind: 'device' | 'gateway', id: string): Promise<void> {
  await formatOf(sql, kind, id);
}
