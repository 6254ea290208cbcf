import { z } from 'zod';
import { loginWarningsSql } from '../access/logins/login-warnings.ts';
import { notFound } from '../api/problem.ts';
import { valueSchema } from '../api/route.ts';
import { iso } from '../base/time.ts';
import { controlSchema } from '../contract/firmware/control/control.ts';
import { capabilitiesOf, controlsOf } from '../contract/firmware/control/requests.ts';
import type { Format } from '../contract/formats.ts';
import { capabilitySchema, deviceStateSchema } from '../contract/records.ts';
import { type Found, firstRows, MAX_PAGE_BYTES, prepared, rows, type Sql } from '../platform/database.ts';
import { readLatestOf } from '../storage/read/latest.ts';
import { hasMetricSql } from '../storage/series.ts';
import { duplicateWarningSql } from './duplicate-clients.ts';
import { type Selection, selectedDeviceSql } from './selection.ts';

export const deviceSchema = z.object({
  id: z.string(),
  gateway: z.string().nullable(),
  name: z.string(),
  label: z.string().nullable(),
  tags: z.array(z.string()),
  customer: z.string().nullable(),
  inheritsCustomer: z.boolean().describe("It names none of its own, and has its gateway's"),
  driver: z.string().nullable(),
  link: z.string().nullable(),
  format: z.string().describe('What it, or its hub, speaks'),
  online: z.boolean(),
  lastSeen: z.date().nullable(),
  silenceLimit: z.int().describe('Seconds without a good frame or a reading after which it counts as offline'),
  latest: z.record(z.string(), z.object({ time: z.string(), value: valueSchema, unit: z.string().nullable() })),
  commands: z.array(capabilitySchema),
  controls: z.record(z.string(), controlSchema).describe('The metrics that the command `set` can change'),
  ...deviceStateSchema.shape,
  errorCount: z.int(),
  warnings: z.array(z.string()).describe('Such as a second connection with its login, or one without TLS'),
  createdAt: z.date(),
});
export type DeviceView = z.output<typeof deviceSchema>;

export interface DeviceFilter extends Selection {
  driver?: string;
  metric?: string;
  online?: boolean;
  search?: string;
  after?: string;
  limit: number;
}

export const INHERITS_CUSTOMER = '(d.gateway_id IS NOT NULL AND NOT d.names_customer)';

const DEVICE_VIEWS = `SELECT d.id, d.gateway_id AS gateway, split_part(d.id, '.', -1) AS name, d.label, d.tags, d.customer_id AS customer,
       ${INHERITS_CUSTOMER} AS "inheritsCustomer", d.driver, d.link, d.format,
       p.online, p.last_seen AS "lastSeen", d.silence_limit AS "silenceLimit", d.units, d.controls,
       coalesce(d.capabilities, '[]') AS commands, coalesce(d.state -> 'settings', '{}') AS settings, coalesce(d.state -> 'needs', '[]') AS needs,
       (SELECT coalesce(sum(count), 0)::int8 FROM error_total WHERE device_id = d.id) AS "errorCount",
       array_remove(ARRAY[${duplicateWarningSql('d')}] || ${loginWarningsSql('d.id')}, NULL) AS warnings, d.created_at AS "createdAt"
     FROM device d JOIN device_presence p USING (id)`;

type Row = Omit<DeviceView, 'latest'> & { units: Record<string, string> };

/** Of the first of them, if their values are too many for one answer. */
async function withLatest(sql: Sql, found: Row[]): Promise<DeviceView[]> {
  const ids = found.map(({ id }) => id);
  // Many values have one time, and writing that out takes longer than all else.
  let last = { time: Number.NaN, text: '' };
  return (await readLatestOf(sql, ids, MAX_PAGE_BYTES)).map((values, place) => {
    const { units, ...device } = found[place] as Row;
    const entries = values.map(({ metric, time, value }) => {
      if (time !== last.time) last = { time, text: iso(time) };
      return [metric, { time: last.text, value, unit: Object.hasOwn(units, metric) ? units[metric] : null }];
    });
    const [format, latest] = [device.format as Format, Object.fromEntries(entries)];
    if (format === 'wireloom') return { ...device, latest };
    const controls = controlsOf(format, device.controls, Object.keys(latest));
    return { ...device, latest, controls, commands: capabilitiesOf(format, Object.keys(controls)) };
  });
}

/** The first of the devices that pass the filter, and one more. */
async function findIds(sql: Sql, filter: DeviceFilter): Promise<string[]> {
  const { driver, online, search, after, metric, limit } = filter;
  const values: unknown[] = [];
  const given = (value: unknown): string => `$${values.push(value)}`;
  const conditions = [
    selectedDeviceSql(filter, values),
    driver !== undefined && `d.driver = ${given(driver)}`,
    search && `strpos(lower(concat_ws(' ', d.id, d.label, array_to_string(d.tags, ' '))), lower(${given(search)})) > 0`,
    after !== undefined && `d.id > ${given(after)}`,
    metric !== undefined && hasMetricSql('d.id', given(metric)),
  ].filter(Boolean);
  const first = async (from: string): Promise<string[]> =>
    (await rows<{ id: string }>(sql, `SELECT id FROM ${from} ORDER BY id LIMIT ${limit + 1}`, ...values)).map(
      ({ id }) => id,
    );
  const passing = `WHERE ${conditions.join(' AND ')}`;
  if (online === undefined) return first(`device d ${passing}`);
  // Where few match, looking at all at once is several times as fast as going from one to the next.
  const matching = `${online ? '' : 'NOT'} p.online`;
  const some = await first(`(SELECT id FROM device d ${passing} ORDER BY id LIMIT ${2 * limit}) d,
    LATERAL (SELECT online FROM device_presence WHERE id = d.id OFFSET 0) p WHERE ${matching}`);
  if (some.length > limit) return some;
  return first(`(SELECT id FROM device d JOIN device_presence p USING (id) ${passing} AND ${matching} OFFSET 0) d`);
}

export async function findDevices(sql: Sql, filter: DeviceFilter): Promise<Found<DeviceView>> {
  const each = `SELECT v.* FROM unnest($1::text[]) w (id), LATERAL (${DEVICE_VIEWS} WHERE d.id = w.id OFFSET 0) v`;
  const found = await firstRows<Row>(sql, each, [await findIds(sql, filter)], filter.limit);
  const devices = await withLatest(sql, found.rows);
  return { rows: devices, more: found.more || devices.length < found.rows.length };
}

export async function getDevice(sql: Sql, id: string): Promise<DeviceView> {
  const [device] = await withLatest(sql, await prepared<Row>(sql, `${DEVICE_VIEWS} WHERE d.id = $1`, id));
  if (!device) throw notFound('device', id);
  return device;
}

export async function formatOf(sql: Sql, kind: 'device' | 'gateway', id: string): Promise<Format> {
  const [found] = await prepared<{ format: Format }>(sql, `SELECT format FROM ${kind} WHERE id = $1`, id);
  if (!found) throw notFound(kind, id);
  return found.format;
}

export async function mustExist(sql: Sql, kind: 'device' | 'gateway', id: string): Promise<void> {
  await formatOf(sql, kind, id);
}
