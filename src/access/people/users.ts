// Users as an admin manages them.
import { z } from 'zod';
import type { Actor } from '../../api/caller.ts';
import { notFound, Problem } from '../../api/problem.ts';
import { ROLES, type Role } from '../../contract/roles.ts';
import type { Database, Models, Sql } from '../../platform/database.ts';
import type { User } from '../../platform/generated/client.ts';
import { lock } from '../../platform/locks.ts';
import { audit, ifUnmoved } from '../audit/audit.ts';
import { requireCustomer } from '../customers/customers.ts';
import { endAccess, requireAdminLeft } from '../end-access.ts';
import { issueLink } from './links.ts';
import { endSessions } from './sessions.ts';

const MAX_USERS_PER_OWNER = 1000;

export const emailSchema = z
  .string()
  .trim()
  .toLowerCase()
  .max(254)
  .regex(z.regexes.html5Email, 'must be an e-mail address, without a name');

export const userSchema = z.object({
  id: z.string(),
  email: z.string(),
  role: z.enum(ROLES),
  customer: z.string().nullable(),
  hasPassword: z.boolean(),
  hasTotp: z.boolean(),
  hasProvider: z.boolean().describe('They are known to have an account at the OpenID provider'),
  signedInAt: z.date().nullable().describe('The latest time'),
  createdAt: z.date(),
});
export type UserView = z.output<typeof userSchema>;

export function userView({
  id,
  email,
  role,
  customerId,
  passwordHash,
  totpStep,
  identity,
  signedInAt,
  createdAt,
}: User): UserView {
  const has = { hasPassword: passwordHash !== null, hasTotp: totpStep !== null, hasProvider: identity !== null };
  return { id, email, role: role as Role, customer: customerId, ...has, signedInAt, createdAt };
}

type Rights = { role: Role; customer?: string | null };

const recordOf = ({ email, role, customerId }: User): { email: string; role: string; customer: string | null } => ({
  email,
  role,
  customer: customerId,
});

export async function getUser({ user }: Models, id: string): Promise<User> {
  const found = z.uuid().safeParse(id).success && (await user.findUnique({ where: { id } }));
  return found || Promise.reject(notFound('user', id));
}

/** No other change of a user, and no sign-in, comes in between. */
export function withUser<Result>(
  db: Database,
  id: string,
  work: (user: User, models: Models, sql: Sql) => Promise<Result>,
): Promise<Result> {
  return db.prismaTransaction(async (models, sql) => {
    await lock(sql, 'access');
    return work(await getUser(models, id), models, sql);
  });
}

/** Gives the token of the invitation with it. */
export function addUser(
  db: Database,
  actor: Actor,
  { email, role, customer: customerId = null }: Rights & { email: string },
  now: number,
): Promise<[UserView, string]> {
  return db.prismaTransaction(async (models, sql) => {
    await lock(sql, 'access');
    await requireCustomer(sql, customerId);
    if (await models.user.count({ where: { email } })) throw new Problem(409, `${email} is a user already`);
    if ((await models.user.count({ where: { customerId } })) >= MAX_USERS_PER_OWNER)
      throw new Problem(409, `there are ${MAX_USERS_PER_OWNER} users already`);
    const user = await models.user.create({ data: { email, role, customerId } });
    await audit(sql, actor, { action: 'user.create', subject: user.id, customer: customerId, after: recordOf(user) });
    return [userView(user), await issueLink(models, user, now)];
  });
}

/** With `hasAdminKey`, there is always a way in. */
export interface Context {
  db: Database;
  actor: Actor;
  hasAdminKey: boolean;
}

async function keepAnAdmin(models: Models, before: User, { hasAdminKey }: Context): Promise<void> {
  if (!hasAdminKey && before.role === 'admin' && !before.customerId) await requireAdminLeft(models);
}

export function changeUser(context: Context, id: string, { role, customer }: Partial<Rights>): Promise<UserView> {
  return withUser(context.db, id, async (user, models, sql) => {
    await requireCustomer(sql, customer);
    const changed = await models.user.update({ where: { id }, data: { role, customerId: customer } });
    await keepAnAdmin(models, user, context);
    // An admin of the former customer may hold the link.
    if (changed.customerId !== user.customerId) await models.userLink.deleteMany({ where: { userId: id } });
    await endAccess(sql, user.id);
    const [before, after] = [recordOf(user), recordOf(changed)];
    await audit(sql, context.actor, {
      action: 'user.update',
      subject: user.id,
      customer: ifUnmoved(before, after),
      before,
      after,
    });
    return userView(changed);
  });
}

export function deleteUser(context: Context, id: string): Promise<void> {
  return withUser(context.db, id, async (user, models, sql) => {
    await models.user.delete({ where: { id } });
    await keepAnAdmin(models, user, context);
    await endAccess(sql, user.id);
    await audit(sql, context.actor, {
      action: 'user.delete',
      subject: user.id,
      customer: user.customerId,
      before: recordOf(user),
    });
  });
}

/** Takes away every way in which the user has signed in, and gives the token of a new link. */
export function resetUser(db: Database, actor: Actor, id: string, now: number): Promise<string> {
  return withUser(db, id, async (user, models, sql) => {
    const data = { passwordHash: null, totpSecret: null, totpStep: null, identity: null };
    await models.user.update({ where: { id }, data });
    await endSessions(models, sql, { userId: id });
    await audit(sql, actor, {
      action: 'user.reset',
      subject: user.id,
      customer: user.customerId,
      before: recordOf(user),
    });
    return issueLink(models, user, now);
  });
}
