// The record of corrections and imports.

import { z } from 'zod';
import { audit } from '../access/audit/audit.ts';
import { customerOf, peerOf, requireOwnPeer, unsharedGatewaysSql } from '../access/customers/owned.ts';
import type { Actor } from '../api/caller.ts';
import { ownedParams } from '../api/ownership.ts';
import { notFound, Problem } from '../api/problem.ts';
import { iso } from '../base/time.ts';
import { gatewayOf } from '../contract/names.ts';
import { amongSql, type Selection, selectedDeviceSql } from '../devices/selection.ts';
import { jsonb, rows, type Sql, type Transaction } from '../platform/database.ts';
import { lock } from '../platform/locks.ts';
import { lastExpired } from '../storage/compact/retention.ts';
import type { Span } from '../storage/read/spans.ts';

export const ACTIONS = ['delete', 'scale', 'shift', 'import'] as const;

const settingsSchema = z.object({
  metric: z.union([z.string(), z.array(z.string())]).optional(),
  from: z.iso.datetime().optional().describe("Of an import, its file's first time"),
  to: z.iso.datetime().optional(),
  factor: z.number().optional(),
  offset: z.number().optional(),
  by: z.string().optional(),
  replaced: z.int().optional().describe('The readings that an import has overwritten'),
});

export const correctionSchema = z.object({
  id: z.string(),
  action: z.enum(ACTIONS),
  device: z.string().nullable().describe("Null for an import to a gateway's devices"),
  gateway: z.string().nullable(),
  ...settingsSchema.shape,
  readings: z.int().describe('Those that it has changed or stored'),
  reason: z.string().nullable(),
  author: z.string(),
  createdAt: z.date(),
  undoneAt: z.date().nullable(),
  undoneBy: z.string().nullable(),
  expired: z.boolean().describe('Retention has dropped some of its readings, so it cannot be undone'),
});
export type Correction = z.output<typeof correctionSchema>;

const ID = /^[1-9]\d{0,8}$/;

export const correctionParams = ownedParams({
  what: 'correction',
  id: z.string().regex(ID),
  sql: `SELECT FROM correction c LEFT JOIN device d ON d.id = c.device_id
    WHERE c.id = $1 AND (d.customer_id = $2 OR d.id IS NULL AND c.gateway_id IN ${unsharedGatewaysSql('= $2')})`,
});

/** One device, or all those of a gateway. */
export type Owner = Pick<Correction, 'device' | 'gateway'>;

export const ownerOf = (device: string): Owner => ({ device, gateway: gatewayOf(device) });

export interface NewCorrection extends Owner, Pick<Correction, 'action'> {
  actor: Actor;
  id: number;
  settings: z.output<typeof settingsSchema>;
  readings: number;
  reason?: string;
  time: number;
}

/** Waits for other corrections and imports of the same readings, and keeps them waiting until the connection ends. */
export async function lockHistory(connection: Sql, { gateway, device }: Owner): Promise<void> {
  if (gateway) await lock(connection, 'deviceHistory', { keys: [gateway], shared: Boolean(device), session: true });
  if (device) await lock(connection, 'deviceHistory', { keys: [device], session: true });
}

export async function refuseExpired(tx: Transaction, spans: Span[]): Promise<void> {
  const time = await lastExpired(tx, spans);
  if (time !== undefined)
    throw new Problem(409, `retention has left only rollups until ${iso(time)}, and those cannot be changed`);
}

/** Under that lock, ids are in the order of the work. */
export async function nextCorrectionId(sql: Sql): Promise<number> {
  const [{ id }] = (await rows(sql, `SELECT nextval('correction_id_seq') AS id`)) as [{ id: number }];
  return id;
}

/** An import is noted with its first commit, when it is not yet known how many readings it brings. */
export async function auditCorrection(
  tx: Sql,
  actor: Actor,
  done: 'create' | 'undo',
  correction: Correction,
): Promise<void> {
  const { id, action, device, gateway, metric, from, to, factor, offset, by, reason } = correction;
  const readings = action === 'import' && done === 'create' ? undefined : correction.readings;
  const shown = {
    action,
    gateway: device ? undefined : gateway,
    metric,
    from,
    to,
    factor,
    offset,
    by,
    readings,
    reason,
  };
  await audit(tx, actor, {
    action: `correction.${done}`,
    subject: id,
    devices: [device ?? gateway],
    customer: await customerOf(tx, ...peerOf({ device, gateway })),
    [done === 'undo' ? 'before' : 'after']: shown,
  });
}

/** An import does this with each of its commits. */
export async function saveCorrection(tx: Sql, one: NewCorrection): Promise<void> {
  const { id, action, device, gateway, settings, readings, reason, actor, time } = one;
  const [saved] = await rows<{ isNew: boolean }>(
    tx,
    `INSERT INTO correction (id, action, device_id, gateway_id, settings, readings, reason, author, created_at)
     VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9) ON CONFLICT (id) DO UPDATE SET settings = $5, readings = $6
     RETURNING NOT EXISTS (SELECT FROM correction WHERE id = $1) AS "isNew"`,
    ...[id, action, device, gateway, jsonb(settings), readings, reason, actor.name, new Date(time)],
  );
  if (saved?.isNew) await auditCorrection(tx, actor, 'create', await getCorrection(tx, String(id)));
  else await requireOwnPeer(tx, ...peerOf(one), actor.customer);
}

interface Filter extends Selection {
  id?: number;
  action?: string[];
  order?: 'asc' | 'desc';
  after?: number;
  limit: number;
}

/** A selected device has the imports to its gateway too, unless those may have gone to other customers' devices. */
export async function findCorrections(sql: Sql, filter: Filter): Promise<Correction[]> {
  const { id, action, order = 'asc', after, limit } = filter;
  const values: unknown[] = [id, action, after];
  const selected = selectedDeviceSql(filter, values);
  const isUnshared = filter.customer
    ? `gateway_id IN ${unsharedGatewaysSql(amongSql(filter.customer, values))}`
    : 'true';
  const found = await rows<Correction & { settings: object }>(
    sql,
    `SELECT id::text, action, device_id AS device, gateway_id AS gateway, settings, readings, reason, author,
       created_at AS "createdAt", undone_at AS "undoneAt", undone_by AS "undoneBy", expired
     FROM correction c WHERE ($1::int IS NULL OR id = $1) AND ($2::text[] IS NULL OR action = ANY ($2))
       AND ($3::int IS NULL OR id ${order === 'asc' ? '>' : '<'} $3)
       AND (EXISTS (SELECT FROM device d WHERE d.id = c.device_id AND ${selected})
         OR device_id IS NULL AND ${isUnshared} AND (${selected === 'true'} OR EXISTS (SELECT FROM device d WHERE d.gateway_id = c.gateway_id AND ${selected})))
     ORDER BY c.id ${order} LIMIT ${limit}`,
    ...values,
  );
  return found.map(({ settings, ...rest }) => ({ ...rest, ...settings }));
}

export async function getCorrection(sql: Sql, id: string): Promise<Correction> {
  const [found] = ID.test(id) ? await findCorrections(sql, { id: Number(id), limit: 1 }) : [];
  if (!found) throw notFound('correction', id);
  return found;
}
