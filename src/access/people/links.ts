// One-time links, for invitations and resets.
import { Problem } from '../../api/problem.ts';
import { DAY_MS } from '../../base/duration.ts';
import type { Models, Sql } from '../../platform/database.ts';
import type { User } from '../../platform/generated/client.ts';
import { hostOf } from '../../platform/listen.ts';
import type { Settings } from '../../platform/settings.ts';
import { trustFor } from '../../platform/tls/authority.ts';
import type { Vault } from '../../platform/vault.ts';
import { addressOf, type Seen } from '../addresses.ts';
import { hashOf, newSecret } from '../secrets.ts';

const VALID_MS = { invitation: 7 * DAY_MS, reset: DAY_MS };

/** Gives its token. The user's earlier link ends. */
export async function issueLink({ userLink }: Models, { id: userId, signedInAt }: User, now: number): Promise<string> {
  const token = newSecret('wli');
  const link = { hash: hashOf(token), expiresAt: new Date(now + VALID_MS[signedInAt ? 'reset' : 'invitation']) };
  await userLink.upsert({ where: { userId }, create: { ...link, userId }, update: link });
  return token;
}

/** The token is in the fragment, which no proxy or log gets to see. */
export async function linkTo(
  { db, vault, settings }: { db: Sql; vault: Vault; settings: Settings },
  token: string,
  seen?: Seen,
): Promise<string> {
  const { url, ownAuthority } = addressOf(settings, 'http', seen);
  if (ownAuthority) await trustFor(db, vault, [hostOf(url)], !seen?.byCustomer);
  return `${url}/#invitation=${token}`;
}

export async function invitedBy({ userLink }: Models, token: string, now: number): Promise<User> {
  const where = { hash: hashOf(token), expiresAt: { gt: new Date(now) } };
  const link = await userLink.findFirst({ where, include: { user: true } });
  if (!link) throw new Problem(410, 'this link has been used, or has expired; ask an admin for a new one');
  return link.user;
}

/** The caller holds the lock `access`. */
export async function useLink(models: Models, token: string, now: number): Promise<User> {
  const user = await invitedBy(models, token, now);
  await models.userLink.delete({ where: { userId: user.id } });
  return user;
}
