// How lists, series, the live stream and rules choose devices.
import { z } from 'zod';
import { notFound } from '../api/problem.ts';
import { repeated } from '../api/route.ts';
import { rows, type Sql } from '../platform/database.ts';

/** A device is selected if it meets all that is given. An empty selection takes everything. */
export const selectionSchema = z.object({
  device: repeated(z.string()).describe('Any of these devices'),
  gateway: repeated(z.string()).describe('Any of these gateways, with its devices'),
  tag: repeated(z.string()).describe('A device must have them all'),
});
export type Selection = z.output<typeof selectionSchema>;

/** The columns of a row that name its device and, if it has them, its gateway and its tags. */
interface Owner {
  device: string;
  gateway?: string;
  tags?: string;
}

/** SQL for whether a row is selected. It adds its parameters to `values`. */
export function selectedSql({ device, gateway, tag }: Selection, values: unknown[], owner: Owner): string {
  const list = (names: string[]): string => `$${values.push(names)}::text[]`;
  const ofDevices = (condition: string): string => `${owner.device} IN (SELECT id FROM device WHERE ${condition})`;
  const conditions = [
    device && `${owner.device} = ANY (${list(device)})`,
    gateway &&
      (owner.gateway ? `${owner.gateway} = ANY (${list(gateway)})` : ofDevices(`gateway_id = ANY (${list(gateway)})`)),
    tag && (owner.tags ? `${owner.tags} @> ${list(tag)}` : ofDevices(`tags @> ${list(tag)}`)),
  ];
  return conditions.filter(Boolean).join(' AND ') || 'true';
}

/** A selection as a rule stores it: one key, with one name, or `all`. */
export type Scope = { [Key in keyof Selection]?: string } & { all?: true };

export const selectionOf = ({ all: _, ...named }: Scope): Selection =>
  Object.fromEntries(Object.entries(named).map(([key, name]) => [key, [name]]));

/** SQL for each way in which the `scope` of the row `r` can select the device `d`. Joined by OR, no index would serve them. */
export const IN_SCOPE = [
  `d.id = r.scope ->> 'device'`,
  `d.gateway_id = r.scope ->> 'gateway'`,
  `r.scope ? 'tag' AND r.scope ->> 'tag' = ANY (d.tags)`,
  `r.scope ? 'all'`,
];

export async function selectedDevices(sql: Sql, selection: Selection): Promise<string[]> {
  const values: unknown[] = [];
  const selected = selectedSql(selection, values, { device: 'd.id', gateway: 'd.gateway_id', tags: 'd.tags' });
  const found = await rows<{ id: string }>(sql, `SELECT id FROM device d WHERE ${selected}`, ...values);
  return found.map(({ id }) => id);
}

/** Rejects with a 404 unless each device and gateway that the selection names is there. */
export async function requireNamed(sql: Sql, selection: Selection): Promise<void> {
  for (const kind of ['gateway', 'device'] as const) {
    const missing = `SELECT unnest($1::text[]) AS id EXCEPT SELECT id FROM ${kind} WHERE id = ANY ($1)`;
    const [unknown] = selection[kind] ? await rows<{ id: string }>(sql, missing, selection[kind]) : [];
    if (unknown) throw notFound(kind, unknown.id);
  }
}
