import { z } from 'zod';
import type { Actor } from '../../api/caller.ts';
import { notFound, Problem } from '../../api/problem.ts';
import { UserError } from '../../base/errors.ts';
import { lineSchema } from '../../contract/records.ts';
import { type Database, type Models, rows, type Sql } from '../../platform/database.ts';
import { lock } from '../../platform/locks.ts';
import { audit } from '../audit/audit.ts';
import { endAccess } from '../end-access.ts';

const MAX_CUSTOMERS = 10_000;

export const customerSettingsSchema = z.strictObject({
  label: lineSchema(256).nullable().optional(),
  privateTargets: z.boolean().optional().describe('Lets its targets reach loopback and private addresses'),
});
type Settings = z.output<typeof customerSettingsSchema>;

export const customerSchema = z.object({
  id: z.string(),
  label: z.string().nullable(),
  privateTargets: z.boolean(),
  gateways: z.int(),
  devices: z.int(),
  createdAt: z.date(),
});
export type CustomerView = z.output<typeof customerSchema>;

export const findCustomers = (
  sql: Sql,
  { customer, after = '', limit }: { customer?: string[]; after?: string; limit: number },
): Promise<CustomerView[]> =>
  rows(
    sql,
    `SELECT id, label, private_targets AS "privateTargets", (SELECT count(*) FROM gateway WHERE customer_id = c.id) AS gateways,
       (SELECT count(*) FROM device WHERE customer_id = c.id) AS devices, created_at AS "createdAt"
     FROM customer_account c WHERE ($1::text[] IS NULL OR id = ANY ($1)) AND id > $2 ORDER BY id LIMIT $3`,
    ...[customer, after, limit],
  );

export async function getCustomer(sql: Sql, id: string): Promise<CustomerView> {
  return (await findCustomers(sql, { customer: [id], limit: 1 }))[0] ?? Promise.reject(notFound('customer', id));
}

/** For a customer that something is given to. It cannot be deleted until the transaction ends. */
export async function requireCustomer(sql: Sql, id: string | null | undefined): Promise<void> {
  if (id && (await rows(sql, 'SELECT id FROM customer_account WHERE id = $1 FOR KEY SHARE', id)).length === 0)
    throw new UserError(`customer: there is no customer ${JSON.stringify(id)}`);
}

const recordOf = ({ label, privateTargets }: Settings): Settings => ({ label, privateTargets });

export function addCustomer(db: Database, actor: Actor, id: string, settings: Settings): Promise<CustomerView> {
  return db.prismaTransaction(async ({ customer }, sql) => {
    if ((await customer.count()) >= MAX_CUSTOMERS)
      throw new Problem(409, `there are ${MAX_CUSTOMERS} customers already`);
    const added = await sql.query('INSERT INTO customer_account (id) VALUES ($1) ON CONFLICT DO NOTHING RETURNING id', [
      id,
    ]);
    if (added.rows.length === 0) throw new Problem(409, `a customer is already named ${id}`);
    const after = recordOf(await customer.update({ where: { id }, data: settings }));
    await audit(sql, actor, { action: 'customer.create', subject: id, customer: id, after });
    return getCustomer(sql, id);
  });
}

async function lockCustomer(sql: Sql, id: string): Promise<CustomerView> {
  await sql.query('SELECT id FROM customer_account WHERE id = $1 FOR UPDATE', [id]);
  return getCustomer(sql, id);
}

export function changeCustomer(db: Database, actor: Actor, id: string, change: Settings): Promise<CustomerView> {
  return db.prismaTransaction(async ({ customer }, sql) => {
    const before = recordOf(await lockCustomer(sql, id));
    const after = recordOf(await customer.update({ where: { id }, data: change }));
    await audit(sql, actor, { action: 'customer.update', subject: id, customer: id, before, after });
    return getCustomer(sql, id);
  });
}

async function requireUnused(models: Models, { id, gateways, devices }: CustomerView): Promise<void> {
  const counts = {
    gateways,
    devices,
    rules: await models.alarmRule.count({ where: { scope: { path: ['customer'], equals: id } } }),
    schedules: await models.schedule.count({
      where: {
        OR: [
          { customerId: id },
          ...['command', 'report'].map((key) => ({ settings: { path: [key, 'customer'], equals: id } })),
        ],
      },
    }),
    targets: await models.alarmTarget.count({ where: { customerId: id } }),
  };
  const left = Object.entries(counts).flatMap(([what, count]) => (count > 0 ? `${what} (${count})` : []));
  if (left.length > 0) throw new Problem(409, `first move or delete its ${left.join(', ')}`);
}

/** Its keys, users and SQL readers go with it. */
export function deleteCustomer(db: Database, actor: Actor, id: string): Promise<void> {
  return db.prismaTransaction(async (models, sql) => {
    await lock(sql, 'access');
    const [customer, where] = [await lockCustomer(sql, id), { customerId: id }];
    await requireUnused(models, customer);
    const [keys, users] = [await models.apiKey.findMany({ where }), await models.user.findMany({ where })];
    await models.customer.delete({ where: { id } });
    // Nothing of it may fall to a gateway's customer, or to a later one of this name.
    await sql.query(
      `UPDATE deleted SET kept = kept || '{"customer": null}' WHERE kept ? 'customer' AND kept ->> 'customer' = $1`,
      [id],
    );
    await models.alarm.updateMany({ where: { onlyFor: id }, data: { onlyFor: '' } });
    const readers = await models.sqlReader.updateManyAndReturn({ where, data: { customerId: '' } });
    await endAccess(sql, id);
    const before = {
      ...recordOf(customer),
      keys: keys.map(({ name }) => name),
      users: users.map(({ email }) => email),
      sqlReaders: readers.map(({ name }) => name),
    };
    await audit(sql, actor, { action: 'customer.delete', subject: id, customer: null, before });
  });
}
