// Whose a device or a gateway is.

import { type Ownership, ownedParams, ownedRow, requireOwn } from '../../api/ownership.ts';
import { deviceId } from '../../contract/names.ts';
import type { PeerKind } from '../../contract/topics.ts';
import { rows, type Sql } from '../../platform/database.ts';

/** SQL for whether the gateway `g` has devices of other customers than its own. One that was just deleted may come back. */
export const IS_SHARED = `(EXISTS (SELECT FROM device WHERE gateway_id = g.id AND names_customer AND customer_id IS DISTINCT FROM g.customer_id)
  OR EXISTS (SELECT FROM deleted gone WHERE kept ? 'customer' AND split_part(gone.id, '.', 1) = g.id
    AND kept ->> 'customer' IS DISTINCT FROM g.customer_id AND (kept ->> 'at')::timestamptz > now() - interval '1 day'
    AND NOT EXISTS (SELECT FROM device WHERE id = gone.id)))`;

/** SQL for the ids of the gateways that serve no others than their own customer, if that meets the test. */
export const unsharedGatewaysSql = (test: string): string =>
  `(SELECT id FROM gateway g WHERE customer_id ${test} AND NOT ${IS_SHARED})`;

/** What a customer must have to change one. A gateway's configuration, frames, password, tags and imports bear on all its devices. */
export const PEER_OWNERSHIP: Record<PeerKind, Ownership> = {
  device: ownedRow('device', 'device'),
  gateway: {
    what: 'gateway',
    sql: `SELECT CASE WHEN ${IS_SHARED} THEN 'the gateway also serves another customer, so only the operator can do this' END AS refusal
    FROM gateway g WHERE id = $1 AND customer_id = $2`,
  },
};

export const deviceParams = ownedParams(PEER_OWNERSHIP.device);
export const gatewayParams = ownedParams(ownedRow('gateway', 'gateway'));
export const wholeGatewayParams = ownedParams(PEER_OWNERSHIP.gateway);

export const requireOwnPeer = (sql: Sql, kind: PeerKind, id: string, customer: string | null): Promise<void> =>
  requireOwn(sql, PEER_OWNERSHIP[kind], id, customer);

/** What an alarm or a correction is about: its device, or else its gateway. */
export const peerOf = ({ device, gateway }: Partial<Record<PeerKind, string | null>>): [PeerKind, string] =>
  device ? ['device', device] : ['gateway', gateway ?? ''];

/** The customer that may change it, if there is one. It is not moved until the transaction ends. */
export async function customerOf(sql: Sql, kind: PeerKind, id: string): Promise<string | null> {
  const source = kind === 'device' ? 'device WHERE' : `gateway g WHERE NOT ${IS_SHARED} AND`;
  const [found] = await rows<{ customer: string | null }>(
    sql,
    `SELECT customer_id AS customer FROM ${source} id = $1 FOR SHARE`,
    id,
  );
  return found?.customer ?? null;
}

/** Drops what is kept of a deleted gateway's devices, where a later gateway of that name may be another customer's. */
export async function forgetDevicesOf(sql: Sql, gateway: string): Promise<void> {
  await sql.query(`DELETE FROM deleted WHERE kind = 'device' AND starts_with(id, $1)`, [deviceId(gateway, '')]);
}
