import { LRUCache } from 'lru-cache';
import { z } from 'zod';
import { upTo } from '../platform/cache-limit.ts';
import { type Database, rows, type Sql } from '../platform/database.ts';

const NOTE_AGAIN_MS = 60_000;
const ID_COLUMNS = { login: 'name', api_key: 'id::text' };

export const plainClientSchema = z.object({
  kind: z.enum(['gateway', 'device', 'key']),
  name: z.string(),
  since: z.date(),
});

export const findPlainClients = (
  sql: Sql,
  after: string,
  limit: number,
): Promise<(z.output<typeof plainClientSchema> & { id: string })[]> =>
  rows(
    sql,
    `SELECT * FROM (SELECT name AS id, kind, name, plain_at AS since FROM login WHERE hash IS NOT NULL
       UNION ALL SELECT ' ' || id, 'key', name, plain_at FROM api_key WHERE revoked_at IS NULL AND coalesce(expires_at > now(), true)) client
     WHERE since IS NOT NULL AND id > $1 ORDER BY id LIMIT $2`,
    ...[after, limit],
  );

export async function forgetPlainClients(sql: Sql): Promise<void> {
  for (const table of Object.keys(ID_COLUMNS))
    await sql.query(`UPDATE ${table} SET plain_at = NULL WHERE plain_at IS NOT NULL`);
}

/** Notes whose latest connection was without TLS, while that is open to other machines. */
export class PlainClients {
  readonly #db: Database | undefined;
  readonly #noted = new LRUCache<string, boolean>({ ...upTo(100_000), ttl: NOTE_AGAIN_MS });

  constructor(db: Database, plainIsOpen: boolean) {
    this.#db = plainIsOpen ? db : undefined;
  }

  /** What the database does not take is noted at the next connection. */
  note(table: keyof typeof ID_COLUMNS, ids: string[], plain: boolean): void {
    const fresh = this.#db ? ids.filter((id) => this.#noted.get(`${table} ${id}`) !== plain) : [];
    if (fresh.length === 0) return;
    for (const id of fresh) this.#noted.set(`${table} ${id}`, plain);
    this.#db
      ?.query(
        `UPDATE ${table} SET plain_at = CASE WHEN $2 THEN now() END WHERE ${ID_COLUMNS[table]} = ANY ($1) AND (plain_at IS NULL) = $2`,
        [fresh, plain],
      )
      .catch(() => this.#noted.clear());
  }
}
