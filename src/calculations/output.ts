// The series that gets a calculation's results.
import { audit } from '../access/audit/audit.ts';
import { requireOwnPeer } from '../access/customers/owned.ts';
import { nameTaken } from '../access/logins/logins.ts';
import type { Actor } from '../api/caller.ts';
import { Problem } from '../api/problem.ts';
import { parseDuration } from '../base/duration.ts';
import { UserError } from '../base/errors.ts';
import { deviceName, gatewayOf, NAME, NAME_RULE } from '../contract/names.ts';
import { mustExist } from '../devices/devices.ts';
import { createDevices, holdDeletions } from '../devices/known-peers.ts';
import type { Database } from '../platform/database.ts';
import { readLatest } from '../storage/read/latest.ts';
import { CALCULATED_ORD, MAX_METRICS_PER_DEVICE, type Series } from '../storage/reading.ts';
import { named } from '../storage/series.ts';
import { Catalog } from '../storage/write/catalog.ts';
import { OWN_DRIVER } from './calculations.ts';
import type { NewCalculation } from './settings.ts';

/** It gets no login. */
async function makeDevice(db: Database, actor: Actor, { device: id, maxAge }: NewCalculation): Promise<void> {
  const { customer } = actor;
  if (await db.prisma.device.count({ where: { id } })) return requireOwnPeer(db, 'device', id, customer);
  const gateway = gatewayOf(id);
  if (!NAME.test(deviceName(id))) throw new UserError(`device: the name of a new one ${NAME_RULE}`);
  if (gateway !== null)
    await requireOwnPeer(db, 'gateway', gateway, customer).then(() => mustExist(db, 'gateway', gateway));
  else if (await db.prisma.gateway.count({ where: { id } })) throw nameTaken(id);
  const silenceLimit = Math.max(300, Math.ceil(parseDuration(maxAge) / 1000));
  await db.prismaTransaction(async ({ device }, sql) => {
    // A deleted device of this name may go on sending, so a customer that it had stays its own.
    await sql.query(`DELETE FROM deleted WHERE kind = 'device' AND id = $1 AND (kept ? 'customer') IS NOT TRUE`, [id]);
    await holdDeletions(sql);
    if ((await createDevices(sql, [id])).length === 0)
      throw new UserError(`device: ${id} cannot be made, since its gateway is full or the name has just been taken`);
    const data = { driver: OWN_DRIVER, silenceLimit, customerId: gateway === null ? customer : undefined };
    const { customerId } = await device.update({ where: { id }, data });
    await requireOwnPeer(sql, 'device', id, customer);
    await audit(sql, actor, {
      action: 'device.create',
      subject: id,
      customer: customerId,
      after: { driver: OWN_DRIVER, customer: customerId },
    });
  });
}

export async function makeOutput(db: Database, actor: Actor, own: NewCalculation): Promise<Series> {
  const output = named(own.device, own.metric);
  await makeDevice(db, actor, own);
  await new Catalog(db).fillIn([output]);
  if (output.series === 0) throw new UserError(`${own.device} already has ${MAX_METRICS_PER_DEVICE} metrics`);
  const [latest] = await readLatest(db, [output]);
  if (latest?.value !== undefined && latest.ord !== CALCULATED_ORD)
    throw new Problem(409, `${own.device} has readings of its own for ${own.metric}; choose another name`);
  return output;
}
