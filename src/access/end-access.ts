import type { Caller } from '../api/caller.ts';
import { Problem } from '../api/problem.ts';
import type { Models, Sql } from '../platform/database.ts';
import { type BusEvent, emitEvents } from '../platform/events.ts';

/** With the commit, every process forgets what it knew of this key, user, session or customer, and ends its streams. */
export const endAccess = (sql: Sql, id: string): Promise<void> => emitEvents(sql, [{ type: 'access', data: { id } }]);

/** For an event of the type `access`. */
export const endsAccessOf = ({ id, session, customer }: Caller, { data }: BusEvent): boolean =>
  [id, session, customer].includes(data.id as string);

/** After an admin of the operator has gone. The caller holds the lock `access`. */
export async function requireAdminLeft({ apiKey, user }: Models): Promise<void> {
  const admin = { role: 'admin', customerId: null };
  const keys = await apiKey.count({ where: { ...admin, revokedAt: null, expiresAt: null } });
  const canSignIn = [{ passwordHash: { not: null } }, { identity: { not: null } }];
  if (keys + (await user.count({ where: { ...admin, OR: canSignIn } })) === 0)
    throw new Problem(
      409,
      'this is the last admin key or admin, and nobody could sign in to make another; first make one that does not expire',
    );
}
