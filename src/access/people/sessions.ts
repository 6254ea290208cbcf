import type { Actor, Holder } from '../../api/caller.ts';
import { DAY_MS, MINUTE_MS } from '../../base/duration.ts';
import type { Role } from '../../contract/roles.ts';
import type { Database, Models, Sql } from '../../platform/database.ts';
import type { Prisma, User } from '../../platform/generated/client.ts';
import { audit } from '../audit/audit.ts';
import { endAccess } from '../end-access.ts';
import { hashOf, newSecret } from '../secrets.ts';

const IDLE_MS = 14 * DAY_MS;
export const LONGEST_SESSION_MS = 90 * DAY_MS;
const MAX_PER_USER = 50;

/** Where somebody signs in. */
export interface Client {
  address: string;
  browser?: string;
}

export function holderOfUser({ id, email, role, customerId }: User): Holder {
  return { kind: 'user', id, name: email, role: role as Role, customer: customerId };
}

export const actorOfUser = (user: User, address: string): Actor => ({
  ...holderOfUser(user),
  address,
  operator: user.customerId === null,
});

export async function endSessions({ session }: Models, sql: Sql, where: Prisma.SessionWhereInput): Promise<void> {
  for (const { id } of await session.findMany({ where })) await endAccess(sql, id);
  await session.deleteMany({ where });
}

/** For a user who has proved who they are, by `method`. Gives the cookie's value. */
export async function startSession(
  models: Models,
  sql: Sql,
  user: User,
  { address, browser, method }: Client & { method: string },
  now: number,
): Promise<string> {
  const [secret, time, userId] = [newSecret('wlc'), new Date(now), user.id];
  const oldest = await models.session.findMany({
    where: { userId },
    orderBy: { usedAt: 'desc' },
    skip: MAX_PER_USER - 1,
  });
  const stale = [{ expiresAt: { lte: time } }, { id: { in: oldest.map(({ id }) => id) } }];
  await endSessions(models, sql, { userId, OR: stale });
  const times = { createdAt: time, usedAt: time, expiresAt: new Date(now + IDLE_MS) };
  await models.session.create({ data: { userId, hash: hashOf(secret), address, browser, ...times } });
  await models.user.update({ where: { id: userId }, data: { signedInAt: time } });
  await audit(sql, actorOfUser(user, address), {
    action: 'user.signIn',
    subject: userId,
    customer: user.customerId,
    after: { method, browser },
  });
  return secret;
}

/** Whose cookie this is. Its use prolongs it. */
export async function resumeSession({ prisma }: Database, secret: string, now: number): Promise<Holder | undefined> {
  const where = { hash: hashOf(secret), expiresAt: { gt: new Date(now) } };
  const found = await prisma.session.findFirst({ where, include: { user: true } });
  if (!found) return undefined;
  const expiresAt = new Date(Math.min(now + IDLE_MS, +found.createdAt + LONGEST_SESSION_MS));
  if (now - +found.usedAt > MINUTE_MS)
    await prisma.session.updateMany({ where, data: { usedAt: new Date(now), expiresAt } });
  return { ...holderOfUser(found.user), session: found.id, expiresAt };
}
