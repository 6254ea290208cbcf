import { LRUCache } from 'lru-cache';
import { z } from 'zod';
import { type Caller, ROLES, type Role } from '../api/caller.ts';
import { Problem } from '../api/problem.ts';
import { upTo } from '../platform/cache-limit.ts';
import type { Database, Models } from '../platform/database.ts';
import { emitEvents } from '../platform/events.ts';
import { lock } from '../platform/locks.ts';
import { hashOf, newSecret } from './secrets.ts';

export const keyName = z.string().regex(/^[^\p{Cc}\p{Cs}]{1,128}$/u, 'must be 1 to 128 characters on one line');

export const allows = (held: Role, needed: Role): boolean => ROLES.indexOf(held) >= ROLES.indexOf(needed);

async function addKey({ apiKey }: Models, name: string, role: Role): Promise<Caller & { key: string }> {
  const key = newSecret('wlk');
  const { id } = await apiKey.create({ data: { name, role, hash: hashOf(key) } });
  return { id, name, role, key };
}

/** API keys. Only their hashes are stored. */
export class Keys {
  readonly #db: Database;
  readonly #adminHash: string | undefined;
  /** Revocations arrive as events; the time limit covers one that was missed. */
  readonly #known = new LRUCache<string, Caller>({ ...upTo(10_000), ttl: 5000 });

  constructor(db: Database, adminKey?: string) {
    this.#db = db;
    this.#adminHash = adminKey && hashOf(adminKey);
  }

  async find(key: string): Promise<Caller | undefined> {
    const hash = hashOf(key);
    if (hash === this.#adminHash) return { id: 'environment', name: 'WIRELOOM_ADMIN_KEY', role: 'admin' };
    const known = this.#known.get(hash);
    if (known) return known;
    const holder = (await this.#db.prisma.apiKey.findFirst({
      where: { hash, revokedAt: null },
      select: { id: true, name: true, role: true },
    })) as Caller | null;
    if (holder) this.#known.set(hash, holder);
    return holder ?? undefined;
  }

  create(name: string, role: Role): Promise<Caller & { key: string }> {
    return addKey(this.#db.prisma, name, role);
  }

  /** Gives an admin key if there is no way in yet. Of processes that start together, one does. */
  async createFirst(): Promise<string | undefined> {
    if (this.#adminHash) return undefined;
    return this.#db.prismaTransaction(async (models, sql) => {
      await lock(sql, 'adminKeys');
      if (await models.apiKey.count({ where: { role: 'admin' } })) return undefined;
      return (await addKey(models, 'first start', 'admin')).key;
    });
  }

  /** Says whether there is such a key. */
  async revoke(id: string, now: number): Promise<boolean> {
    const found = await this.#db.prismaTransaction(async ({ apiKey }, sql) => {
      await lock(sql, 'adminKeys');
      const key = await apiKey.findUnique({ where: { id } });
      if (!key || key.revokedAt) return key;
      const admins = await apiKey.count({ where: { role: 'admin', revokedAt: null } });
      if (!this.#adminHash && key.role === 'admin' && admins === 1)
        throw new Problem(409, 'this is the last admin key, and nobody could sign in to make another; make one first');
      await emitEvents(sql, [{ type: 'key', data: { id: key.id } }]);
      return apiKey.update({ where: { id }, data: { revokedAt: new Date(now) } });
    });
    this.forget();
    return found !== null;
  }

  forget(): void {
    this.#known.clear();
  }
}
