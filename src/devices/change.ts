// What users can say of a device or a gateway. A gateway's customer and tags reach its devices.

import { z } from 'zod';
import { audit, type Change as Entry, ifUnmoved } from '../access/audit/audit.ts';
import { requireCustomer } from '../access/customers/customers.ts';
import type { Actor } from '../api/caller.ts';
import { customerKey } from '../api/ownership.ts';
import { notFound, Problem } from '../api/problem.ts';
import { deviceId, gatewayOf } from '../contract/names.ts';
import { lineSchema, listOf } from '../contract/records.ts';
import type { PeerKind } from '../contract/topics.ts';
import { type Database, type Models, rows, type Sql } from '../platform/database.ts';
import { lock } from '../platform/locks.ts';
import { lockDevices } from '../storage/locks.ts';
import { logChanges } from '../storage/log.ts';
import { refuseMarked } from './delete.ts';
import { INHERITS_CUSTOMER } from './devices.ts';
import { type Grouping, groupingsOf } from './selection.ts';

export const gatewayChangeSchema = z.strictObject({
  label: lineSchema(256).nullable().optional(),
  tags: listOf(lineSchema(64).min(1), 64).optional(),
  customer: customerKey.describe("Needs an admin of the operator. With null, a gateway's device has its gateway's"),
});
export const deviceChangeSchema = gatewayChangeSchema.extend({
  silenceLimit: z
    .int()
    .min(1)
    .max(366 * 86_400)
    .optional(),
});
type Change = z.output<typeof deviceChangeSchema>;

/** A device whose tags or customer have changed. */
export interface Regrouped {
  device: string;
  before: Grouping;
  after: Grouping;
}

/** What the folders above do about such a change. */
export interface Followers {
  /** In its transaction, for the devices that have gone to another customer. No calculation runs meanwhile. */
  moved(sql: Sql, devices: Regrouped[]): Promise<void>;
  /** After its commit. */
  regrouped(devices: Regrouped[]): Promise<void>;
}

interface Shown {
  label: string | null;
  tags: string[];
  customer: string | null;
}

async function lockRow(sql: Sql, kind: PeerKind, id: string): Promise<Shown> {
  const more = kind === 'device' ? `, silence_limit AS "silenceLimit", ${INHERITS_CUSTOMER} AS "inheritsCustomer"` : '';
  const shown = `SELECT label, tags, customer_id AS customer ${more} FROM ${kind} d WHERE id = $1 FOR NO KEY UPDATE`;
  return (await rows<Shown>(sql, shown, id))[0] ?? Promise.reject(notFound(kind, id));
}

const gatewayFor = (kind: PeerKind, id: string): string | null => (kind === 'gateway' ? id : gatewayOf(id));

/** In the order in which the calculator and ingest take them. */
async function takeLocks(sql: Sql, kind: PeerKind, id: string, { customer, tags }: Change): Promise<void> {
  if (customer !== undefined) await lock(sql, 'calculations');
  if (customer === undefined && (kind === 'device' || !tags)) return;
  await lockDevices(sql, 'heads', [{ device: kind === 'device' ? id : deviceId(id, '') }]);
  await lock(sql, 'deletions');
  await sql.query('SELECT id FROM gateway WHERE id = $1 FOR NO KEY UPDATE', [gatewayFor(kind, id)]);
}

const INHERIT = `UPDATE device d SET gateway_tags = g.tags, customer_id = CASE WHEN names_customer THEN d.customer_id ELSE g.customer_id END
  FROM gateway g WHERE g.id = d.gateway_id AND d.id = ANY ($1)`;

async function update(models: Models, kind: PeerKind, id: string, { customer, ...rest }: Change): Promise<void> {
  const data = { ...rest, customerId: customer };
  const namesCustomer = customer === undefined ? undefined : customer !== null;
  if (kind === 'gateway') await models.gateway.updateMany({ where: { id }, data });
  else await models.device.updateMany({ where: { id }, data: { ...data, namesCustomer } });
}

async function devicesReached({ device }: Models, kind: PeerKind, id: string, change: Change): Promise<string[]> {
  if (kind === 'device') return [id];
  if (change.customer === undefined && !change.tags) return [];
  return (await device.findMany({ where: { gatewayId: id }, select: { id: true } })).map((one) => one.id);
}

const movedWithGateway = ({ device, before, after }: Regrouped): Entry => ({
  action: 'device.update',
  subject: device,
  customer: null,
  before: { customer: before.customer },
  after: { customer: after.customer },
});

export async function changePeer(
  { db, followers }: { db: Database; followers: Followers },
  actor: Actor & { role: string },
  [kind, id]: [PeerKind, string],
  change: Change,
): Promise<void> {
  if (change.customer !== undefined && actor.role !== 'admin') throw new Problem(403, 'customer: needs the role admin');
  const regrouped = await db.prismaTransaction(async (models, sql) => {
    await requireCustomer(sql, change.customer);
    await takeLocks(sql, kind, id, change);
    const [before, devices] = [await lockRow(sql, kind, id), await devicesReached(models, kind, id, change)];
    const earlier = await groupingsOf(sql, 'device', devices);
    await update(models, kind, id, change);
    await sql.query(INHERIT, [devices]);
    if (change.customer !== undefined) await refuseMarked(sql, gatewayFor(kind, id), devices);
    await logChanges(sql, devices);
    const after = await lockRow(sql, kind, id);
    const all = [...(await groupingsOf(sql, 'device', devices))].map(
      ([device, grouping]): Regrouped => ({ device, before: earlier.get(device) as Grouping, after: grouping }),
    );
    const moved = all.filter((one) => one.before.customer !== one.after.customer);
    const own = { action: `${kind}.update`, subject: id, customer: ifUnmoved(before, after), before, after } as const;
    await audit(sql, actor, ...(kind === 'gateway' ? moved.map(movedWithGateway) : []), own);
    if (moved.length > 0) await followers.moved(sql, moved);
    return all;
  });
  if (change.tags || change.customer !== undefined) await followers.regrouped(regrouped);
}
