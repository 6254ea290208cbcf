// What a rule names must be there, and must be its customer's.

import { UserError } from '../../base/errors.ts';
import type { Scope } from '../../devices/selection.ts';
import type { Models } from '../../platform/database.ts';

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
  scope: Pick<Scope, 'customer'>,
): Promise<void> {
  const targets = await alarmTarget.findMany({ where: { id: { in: notify }, customerId: owner ?? undefined } });
  for (const id of notify) {
    const target = targets.find((one) => one.id === id);
    if (!target) throw new UserError(`notify: there is no target "${id}"`);
    if (target.customerId && target.customerId !== scope.customer)
      throw new UserError(`notify: ${id} is a target of ${target.customerId}, so this needs that customer`);
  }
}
