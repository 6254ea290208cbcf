import { audit, type Change } from '../access/audit/audit.ts';
import { forgetDevicesOf, requireOwnPeer } from '../access/customers/owned.ts';
import type { Logins } from '../access/logins/logins.ts';
import type { Actor } from '../api/caller.ts';
import { notFound, Problem } from '../api/problem.ts';
import { codeOf } from '../base/errors.ts';
import { deviceId } from '../contract/names.ts';
import type { PeerKind } from '../contract/topics.ts';
import { type Database, DEADLOCK, LONG_TRANSACTION_MS, rows, type Sql } from '../platform/database.ts';
import { lock } from '../platform/locks.ts';
import { buryDevices, deleteBuried, ownersLike } from '../storage/compact/remove.ts';
import { lockDevices } from '../storage/locks.ts';
import { logChanges } from '../storage/log.ts';
import { givenUpSql } from './gateways.ts';

interface Parts {
  db: Database;
  logins: Logins;
}

/** Committed before anything is deleted, so that no message under way makes it anew, and nobody moves it. Its login ends with that. */
async function markDeleted({ db, logins }: Parts, actor: Actor, kind: PeerKind, id: string): Promise<void> {
  await db.transaction(async (tx) => {
    // A mark for one that has just gone would wipe what is kept of it.
    if ((await rows(tx, `SELECT FROM ${kind} WHERE id = $1 FOR SHARE`, id)).length === 0) throw notFound(kind, id);
    await requireOwnPeer(tx, kind, id, actor.customer);
    await logins.remove(tx, actor, kind, id);
    await tx.query('INSERT INTO deleted (kind, id) VALUES ($1, $2) ON CONFLICT (kind, id) DO UPDATE SET kept = NULL', [
      kind,
      id,
    ]);
  });
  // Waits for the messages that have not seen the mark.
  await db.transaction((tx) => lock(tx, 'deletions'));
}

/** For things that are still there. A device that has come back has something `kept`. */
export async function refuseMarked(sql: Sql, gateway: string | null, devices: string[]): Promise<void> {
  const marked = `SELECT id FROM deleted WHERE kind = 'gateway' AND id = $1 OR kind = 'device' AND id = ANY ($2) AND kept IS NULL`;
  const [found] = await rows<{ id: string }>(sql, marked, gateway, devices);
  if (found) throw new Problem(409, `${found.id} is being deleted; if that has failed, delete it again`);
}

/** Says whether any of them was a customer's. */
async function auditDeletion(tx: Sql, actor: Actor, kind: PeerKind, ids: string[]): Promise<boolean> {
  const shown = `SELECT id, label, tags, format, customer_id AS customer FROM ${kind} WHERE id = ANY ($1) ORDER BY id`;
  const found = await rows<{ id: string; customer: string | null }>(tx, shown, ids);
  const changes = found.map(
    ({ id, ...before }): Change => ({ action: `${kind}.delete`, subject: id, customer: before.customer, before }),
  );
  await audit(tx, actor, ...changes);
  return found.some(({ customer }) => customer !== null);
}

/** An agent describes its devices only when it starts, so that is kept for one that goes on sending. */
async function deleteDevices(tx: Sql, ids: string[]): Promise<void> {
  await buryDevices(tx, ids);
  await logChanges(tx, ids);
  await tx.query(
    `WITH gone AS (DELETE FROM device WHERE id = ANY ($1) RETURNING *)
     INSERT INTO deleted (kind, id, kept)
     SELECT 'device', id, jsonb_build_object('driver', driver, 'link', link, 'units', units, 'capabilities', capabilities, 'state', state,
         'controls', controls)
       || CASE WHEN names_customer THEN jsonb_build_object('customer', customer_id, 'at', now()) ELSE '{}' END
     FROM gone WHERE gateway_id IS NOT NULL ON CONFLICT (kind, id) DO UPDATE SET kept = excluded.kept`,
    [ids],
  );
  await tx.query('DELETE FROM set_aside WHERE device_id = ANY ($1)', [ids]);
}

/** Writers lock the same rows in another order, so Postgres may have to break this off. `device` is one of those that go. */
async function deleting(db: Database, device: string, work: (tx: Sql) => Promise<void>, attempts = 5): Promise<void> {
  try {
    await db.transaction((tx) => lockDevices(tx, 'heads', [{ device }]).then(() => work(tx)), LONG_TRANSACTION_MS);
  } catch (error) {
    if (codeOf(error) !== DEADLOCK || attempts === 1) throw error;
    return deleting(db, device, work, attempts - 1);
  }
  await deleteBuried(db);
}

export async function deleteDevice(parts: Parts, actor: Actor, id: string): Promise<void> {
  await markDeleted(parts, actor, 'device', id);
  await deleting(parts.db, id, (tx) => auditDeletion(tx, actor, 'device', [id]).then(() => deleteDevices(tx, [id])));
}

/** Its streams stay: they keep a gateway that comes back under this name from storing old records twice, or anew. */
export async function deleteGateway(parts: Parts, actor: Actor, id: string): Promise<void> {
  await markDeleted(parts, actor, 'gateway', id);
  await deleting(parts.db, deviceId(id, ''), async (tx) => {
    await tx.query('SELECT FROM gateway WHERE id = $1 FOR UPDATE', [id]);
    const found = await rows<{ id: string }>(tx, 'SELECT id FROM device WHERE gateway_id = $1', id);
    const devices = found.map((device) => device.id);
    const ofCustomers = [
      await auditDeletion(tx, actor, 'device', devices),
      await auditDeletion(tx, actor, 'gateway', [id]),
    ];
    await deleteDevices(tx, devices);
    const named = `SELECT FROM deleted WHERE kept ? 'customer' AND split_part(id, '.', 1) = $1`;
    if (ofCustomers.includes(true) || (await rows(tx, named, id)).length > 0) await forgetDevicesOf(tx, id);
    // Its gaps go with it, and must not be found again.
    await tx.query(`UPDATE stream s SET stored = stored + ${givenUpSql('s.owner', 's.id')} WHERE owner = $1`, [id]);
    await tx.query('DELETE FROM gateway WHERE id = $1', [id]);
    await tx.query('DELETE FROM set_aside WHERE gateway_id = $1', [id]);
    await buryDevices(tx, await ownersLike(tx, `${id}/`));
  });
}
