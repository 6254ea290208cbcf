// How lists, series, the live stream and rules choose devices.
import { z } from 'zod';
import { requireCustomer } from '../access/customers/customers.ts';
import { notFound } from '../api/problem.ts';
import { customerQuery, repeated } from '../api/route.ts';
import { UserError } from '../base/errors.ts';
import { gatewayOf } from '../contract/names.ts';
import { rows, type Sql } from '../platform/database.ts';

/** A device is selected if it meets all that is given. An empty selection takes everything. */
export const selectionSchema = z.object({
  device: repeated(z.string()).describe('Any of these devices'),
  gateway: repeated(z.string()).describe('Any of these gateways, with its devices'),
  tag: repeated(z.string()).describe('A device must have them all, itself or by its gateway'),
  ...customerQuery,
});
export type Selection = z.output<typeof selectionSchema>;

const names = z
  .union([z.string(), z.array(z.string()).min(1).max(1000)], 'must be a name, or a list of 1 to 1000')
  .optional();

/** The same in a body, where each is a name or a list. */
export const givenSelectionKeys = {
  device: names.describe('Any of these devices'),
  gateway: names.describe('The devices of any of these gateways'),
  tag: names.describe('A device must have them all, itself or by its gateway'),
};

export function selectionIn(body: { [Key in keyof Selection]?: string | string[] }): Selection {
  const keys = Object.keys(selectionSchema.shape) as (keyof Selection)[];
  return Object.fromEntries(keys.flatMap((key) => (body[key] === undefined ? [] : [[key, [body[key]].flat()]])));
}

const tagsSql = (device: string): string => `(${device}.tags || ${device}.gateway_tags)`;

/** SQL that follows a column. Only with `=` does an index give the rows in order. */
export const amongSql = (names: string[], values: unknown[]): string =>
  names.length === 1 ? `= $${values.push(names[0])}::text` : `= ANY ($${values.push(names)}::text[])`;

const allOf = (conditions: (string | false | undefined)[]): string =>
  conditions.filter(Boolean).join(' AND ') || 'true';

/** SQL for whether the device `d` is selected. It adds its parameters to `values`. */
export function selectedDeviceSql({ device, gateway, tag, customer }: Selection, values: unknown[]): string {
  return allOf([
    device && `d.id ${amongSql(device, values)}`,
    gateway && `d.gateway_id ${amongSql(gateway, values)}`,
    tag && `${tagsSql('d')} @> $${values.push(tag)}::text[]`,
    customer && `d.customer_id ${amongSql(customer, values)}`,
  ]);
}

/** The same for a row with a `device_id`, and perhaps a `gateway_id` of its own. */
export function selectedSql(
  { device, gateway, tag, customer }: Selection,
  values: unknown[],
  hasGateway = false,
): string {
  const rest = selectedDeviceSql({ gateway: hasGateway ? undefined : gateway, tag, customer }, values);
  return allOf([
    device && `device_id ${amongSql(device, values)}`,
    hasGateway && gateway && `gateway_id ${amongSql(gateway, values)}`,
    rest !== 'true' && `device_id IN (SELECT id FROM device d WHERE ${rest})`,
  ]);
}

/** A page of a long table of such rows. */
interface Listing {
  table: string;
  where: string;
  order: string;
  limit: number;
  /** If a row can be of a gateway alone: SQL for whether such a one is a customer's, given `amongSql` of those. */
  deviceless?(among: string): string;
}

/**
 * SQL for a table that has the selected rows of that page, and one more. A customer's are read device by device, so that it
 * does not matter how many rows the others have.
 */
export function selectedRowsSql(selection: Selection, values: unknown[], listing: Listing): string {
  const [{ customer, ...rest }, { table, where, order, limit, deviceless }] = [selection, listing];
  const first = (condition: string): string =>
    `(SELECT * FROM ${table} WHERE ${condition} AND ${where} ORDER BY ${order} LIMIT ${limit + 1})`;
  if (!customer) return first(selectedSql(rest, values, Boolean(deviceless)));
  const devices = `(SELECT id AS selected FROM device d WHERE ${selectedDeviceSql(selection, values)}) devices`;
  const others =
    deviceless &&
    `device_id IS NULL AND (${deviceless(amongSql(customer, values))}) AND ${selectedSql(rest, values, true)}`;
  return `(SELECT found.* FROM ${devices}, LATERAL ${first('device_id = selected')} found
    ${others ? `UNION ALL ${first(others)}` : ''} ORDER BY ${order} LIMIT ${limit + 1})`;
}

/** A selection as a rule stores it: one key with one name, or `all`; and beside that or alone, `customer`. */
export type Scope = { [Key in keyof Selection]?: string } & { all?: true };

const OF_ITS_CUSTOMER = `(NOT r.scope ? 'customer' OR d.customer_id = r.scope ->> 'customer')`;

/** SQL for each way in which the `scope` of the row `r` can select the device `d`. Joined by OR, no index would serve them. */
export const IN_SCOPE = [
  `d.id = r.scope ->> 'device' AND ${OF_ITS_CUSTOMER}`,
  `d.gateway_id = r.scope ->> 'gateway' AND ${OF_ITS_CUSTOMER}`,
  `r.scope ? 'tag' AND r.scope ->> 'tag' = ANY (${tagsSql('d')}) AND ${OF_ITS_CUSTOMER}`,
  `r.scope ? 'all' AND NOT r.scope ? 'customer'`,
  `d.customer_id = r.scope ->> 'customer' AND NOT r.scope ?| '{device,gateway,tag}'`,
];

/** What a selection goes by, beside a device's id. */
export interface Grouping {
  tags: string[];
  customer: string | null;
}

export async function groupingsOf(sql: Sql, kind: 'device' | 'gateway', ids: string[]): Promise<Map<string, Grouping>> {
  if (ids.length === 0) return new Map();
  const found = await rows<Grouping & { id: string }>(
    sql,
    `SELECT id, ${kind === 'device' ? tagsSql('device') : 'tags'} AS tags, customer_id AS customer FROM ${kind} WHERE id = ANY ($1)`,
    [...new Set(ids)],
  );
  return new Map(found.map((one) => [one.id, one]));
}

/** Whether it meets the selection's `tag` and `customer`. */
export const isGrouped = ({ tag = [], customer }: Selection, grouping: Grouping): boolean =>
  tag.every((one) => grouping.tags.includes(one)) && (!customer || customer.includes(grouping.customer as string));

export async function selectedDevices(sql: Sql, selection: Selection): Promise<string[]> {
  const values: unknown[] = [];
  const selected = selectedDeviceSql(selection, values);
  const found = await rows<{ id: string }>(sql, `SELECT id FROM device d WHERE ${selected}`, ...values);
  return found.map(({ id }) => id);
}

/** SQL for the gateways that customers know of: their own, and those of their devices. */
export const knownGatewaysSql = (among: string): string =>
  `(SELECT id FROM gateway WHERE customer_id ${among} UNION SELECT gateway_id FROM device WHERE customer_id ${among} AND names_customer)`;

/** The first device or gateway that the selection names, and that is not there or not its customers'. */
async function firstUnknown(sql: Sql, selection: Selection): Promise<[kind: string, id: string] | undefined> {
  for (const kind of ['gateway', 'device'] as const) {
    if (!selection[kind]) continue;
    const values: unknown[] = [selection[kind]];
    const among = selection.customer && amongSql(selection.customer, values);
    const isOwn = among && (kind === 'device' ? `customer_id ${among}` : `id IN ${knownGatewaysSql(among)}`);
    const missing = `SELECT unnest($1::text[]) AS id EXCEPT SELECT id FROM ${kind} WHERE ${allOf(['id = ANY ($1)', isOwn])}`;
    const [unknown] = await rows<{ id: string }>(sql, missing, ...values);
    if (unknown) return [kind, unknown.id];
  }
  return undefined;
}

/** For a selection in a body. A gateway's device need not be there yet if it is `forLater`, since it appears with its first record. */
export async function checkNamed(
  sql: Sql,
  { device, gateway, customer }: Selection,
  { forLater = false, within = '' } = {},
): Promise<void> {
  for (const id of customer ?? []) await requireCustomer(sql, id);
  const hosts = device?.flatMap((id) => (forLater && gatewayOf(id)) || []) ?? [];
  const named = { device: device?.filter((id) => !forLater || !gatewayOf(id)), gateway };
  for (const [key, selection] of [[undefined, named] as const, ['device', { gateway: hosts }] as const]) {
    const [kind, id] = (await firstUnknown(sql, { ...selection, customer })) ?? [];
    if (kind) throw new UserError(`${within && `${within}.`}${key ?? kind}: there is no ${kind} "${id}"`);
  }
}

/** The selected devices, or a 404 if there is such a one. */
export async function requireSelected(sql: Sql, { device, gateway, tag, customer }: Selection): Promise<string[]> {
  const unknown = await firstUnknown(sql, { device, gateway, customer });
  if (unknown) throw notFound(...unknown);
  return selectedDevices(sql, { device, gateway, tag, customer });
}
