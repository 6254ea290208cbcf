import { LRUCache } from 'lru-cache';
import { z } from 'zod';
import type { Actor, Holder } from '../api/caller.ts';
import { Problem } from '../api/problem.ts';
import { ROLES, type Role } from '../contract/roles.ts';
import { upTo } from '../platform/cache-limit.ts';
import type { Database, Models, Sql } from '../platform/database.ts';
import type { ApiKey } from '../platform/generated/client.ts';
import { lock } from '../platform/locks.ts';
import { audit, commandLine } from './audit/audit.ts';
import { requireCustomer } from './customers/customers.ts';
import { endAccess, requireAdminLeft } from './end-access.ts';
import { hashOf, newSecret } from './secrets.ts';

const MAX_KEYS_PER_CUSTOMER = 1000;
export const ENVIRONMENT: Holder = {
  kind: 'key',
  id: 'environment',
  name: 'WIRELOOM_ADMIN_KEY',
  role: 'admin',
  customer: null,
};

export const keyName = z.string().regex(/^[^\p{Cc}\p{Cs}]{1,128}$/u, 'must be 1 to 128 characters on one line');

export const keySchema = z.object({
  id: z.string(),
  name: z.string(),
  role: z.enum(ROLES),
  customer: z.string().nullable(),
  createdAt: z.date(),
  expiresAt: z.date().nullable(),
  revokedAt: z.date().nullable(),
});
type KeyView = z.output<typeof keySchema>;

export function keyView({ id, name, role, customerId, createdAt, expiresAt, revokedAt }: ApiKey): KeyView {
  return { id, name, role: role as Role, customer: customerId, createdAt, expiresAt, revokedAt };
}

export interface NewKey {
  name: string;
  role: Role;
  customer?: string | null;
  expiresAt?: Date;
}

const recordOf = ({ name, role, customer, expiresAt }: KeyView): object => ({ name, role, customer, expiresAt });

async function addKey({ apiKey }: Models, sql: Sql, actor: Actor, given: NewKey): Promise<KeyView & { key: string }> {
  const [{ customer: customerId = null, ...rest }, key] = [given, newSecret('wlk')];
  await requireCustomer(sql, customerId);
  if (customerId && (await apiKey.count({ where: { customerId, revokedAt: null } })) >= MAX_KEYS_PER_CUSTOMER)
    throw new Problem(409, `${customerId} has ${MAX_KEYS_PER_CUSTOMER} keys already; revoke some`);
  const made = keyView(await apiKey.create({ data: { ...rest, customerId, hash: hashOf(key) } }));
  await audit(sql, actor, { action: 'key.create', subject: made.id, customer: customerId, after: recordOf(made) });
  return { ...made, key };
}

/** API keys. Only their hashes are stored. */
export class Keys {
  readonly #db: Database;
  readonly #adminHash: string | undefined;
  /** Revocations arrive as events; the time limit covers one that was missed. */
  readonly #known = new LRUCache<string, Holder>({ ...upTo(10_000), ttl: 5000 });

  constructor(db: Database, adminKey?: string) {
    this.#db = db;
    this.#adminHash = adminKey && hashOf(adminKey);
  }

  /** Also one that has expired. */
  async find(key: string): Promise<Holder | undefined> {
    const hash = hashOf(key);
    if (hash === this.#adminHash) return ENVIRONMENT;
    const known = this.#known.get(hash);
    if (known) return known;
    const stored = await this.#db.prisma.apiKey.findFirst({ where: { hash, revokedAt: null } });
    if (!stored) return undefined;
    const { id, name, role, customer, expiresAt } = keyView(stored);
    const holder: Holder = { kind: 'key', id, name, role, customer, expiresAt: expiresAt ?? undefined };
    this.#known.set(hash, holder);
    return holder;
  }

  create(actor: Actor, key: NewKey): Promise<KeyView & { key: string }> {
    return this.#db.prismaTransaction((models, sql) => addKey(models, sql, actor, key));
  }

  /** Gives an admin key if there is no way in yet. Of processes that start together, one does. */
  async createFirst(): Promise<string | undefined> {
    if (this.#adminHash) return undefined;
    return this.#db.prismaTransaction(async (models, sql) => {
      await lock(sql, 'access');
      if (await models.apiKey.count({ where: { role: 'admin', customerId: null } })) return undefined;
      return (await addKey(models, sql, commandLine('serve'), { name: 'first start', role: 'admin' })).key;
    });
  }

  /** Says whether there is such a key. */
  async revoke(actor: Actor, id: string, now: number): Promise<boolean> {
    const found = await this.#db.prismaTransaction(async (models, sql) => {
      await lock(sql, 'access');
      const key = await models.apiKey.findUnique({ where: { id } });
      if (!key || key.revokedAt) return key !== null;
      await models.apiKey.update({ where: { id }, data: { revokedAt: new Date(now) } });
      if (!this.#adminHash && key.role === 'admin' && !key.customerId && !key.expiresAt) await requireAdminLeft(models);
      await endAccess(sql, key.id);
      const before = recordOf(keyView(key));
      await audit(sql, actor, { action: 'key.revoke', subject: key.id, customer: key.customerId, before });
      return true;
    });
    this.forget();
    return found;
  }

  forget(): void {
    this.#known.clear();
  }
}
