// What a rule names must be there, and must be its customer's.

import { requireCustomer } from '../../access/customers/customers.ts';
import { UserError } from '../../base/errors.ts';
import { gatewayOf } from '../../contract/names.ts';
import { firstUnknown, type Scope, selectionOf } from '../../devices/selection.ts';
import type { Models, Sql } from '../../platform/database.ts';

/** A gateway's device need not be there yet, since it appears only with its first record. */
export async function checkNamed(sql: Sql, scope: Scope): Promise<void> {
  await requireCustomer(sql, scope.customer);
  const { device, gateway, customer } = selectionOf(scope);
  const unknown = await firstUnknown(sql, { device, gateway, customer });
  if (!unknown) return;
  const host = gatewayOf(scope.device ?? '');
  const missing = host ? await firstUnknown(sql, { gateway: [host], customer }) : unknown;
  if (missing) throw new UserError(`${unknown[0]}: there is no ${missing[0]} "${missing[1]}"`);
}

/** A rule about a gateway itself would never fire for a customer that only has devices there. */
export async function checkOwnGateway(models: Models, { gateway: id, customer: customerId }: Scope): Promise<void> {
  if (id && customerId && !(await models.gateway.count({ where: { id, customerId } })))
    throw new UserError(
      `gateway: ${id} is not a gateway of ${customerId}; a rule with silent watches the devices there`,
    );
}

/** A customer's target hears only of that customer's devices, and the operator's only from the operator's rules. */
export async function checkTargets(
  { alarmTarget }: Models,
  notify: string[],
  owner: string | null,
  scope: Scope,
): Promise<void> {
  const targets = await alarmTarget.findMany({ where: { id: { in: notify }, customerId: owner ?? undefined } });
  for (const id of notify) {
    const target = targets.find((one) => one.id === id);
    if (!target) throw new UserError(`notify: there is no target "${id}"`);
    if (target.customerId && target.customerId !== scope.customer)
      throw new UserError(`notify: ${id} is a target of ${target.customerId}, so the rule needs that customer`);
  }
}
