import { createHash, randomUUID } from 'node:crypto';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { codeOf, messageOf, UserError } from '../base/errors.ts';
import { type Database, LONG_TRANSACTION_MS, rows, type Sql } from './database.ts';
import { lock } from './locks.ts';
import { PACKAGE_ROOT } from './package.ts';
import { withdrawDefaultGrants } from './postgres/grants.ts';

const FOLDER = join(PACKAGE_ROOT, 'prisma', 'migrations');
const OLDEST_POSTGRES = 15;
const [DUPLICATE_TABLE, STILL_DEPENDED_ON] = ['42P07', '2BP01'];

/** Prisma's own table, so that `prisma migrate` and this agree on what was applied. */
const HISTORY_TABLE = `CREATE TABLE IF NOT EXISTS _prisma_migrations (
  id varchar(36) PRIMARY KEY,
  checksum varchar(64) NOT NULL,
  finished_at timestamptz,
  migration_name varchar(255) NOT NULL,
  logs text,
  rolled_back_at timestamptz,
  started_at timestamptz NOT NULL DEFAULT now(),
  applied_steps_count integer NOT NULL DEFAULT 0
)`;

export function knownMigrations(): string[] {
  return readdirSync(FOLDER, { withFileTypes: true })
    .filter((entry) => entry.isDirectory())
    .map((entry) => entry.name)
    .sort();
}

const scriptOf = (name: string): string => readFileSync(join(FOLDER, name, 'migration.sql'), 'utf8');

/** Our tables and private views, under all the names that they have had. The schema may hold other programs' too. */
export function ownRelations(): string[] {
  const scripts = [HISTORY_TABLE, ...knownMigrations().map(scriptOf)].join('\n');
  return (
    scripts.match(
      /(?<=^(?:CREATE (?:TABLE|VIEW) (?:IF NOT EXISTS )?|ALTER TABLE \S+ RENAME TO )"?)[a-z_]+(?=[" ])/gm,
    ) ?? []
  );
}

/** A migration with a ready.sql waits for work that a running backend does first. Later ones do not wait for it. */
async function isReady(sql: Sql, name: string): Promise<boolean> {
  const file = join(FOLDER, name, 'ready.sql');
  return !existsSync(file) || (await rows(sql, readFileSync(file, 'utf8'))).length > 0;
}

async function checkServer(sql: Sql): Promise<void> {
  const [server] = await rows<{ major: number; encoding: string }>(
    sql,
    `SELECT current_setting('server_version_num')::int / 10000 AS major, current_setting('server_encoding') AS encoding`,
  );
  if (server && server.major < OLDEST_POSTGRES) {
    throw new UserError(`DATABASE_URL leads to Postgres ${server.major}; use ${OLDEST_POSTGRES} or later`);
  }
  if (server && !['UTF8', 'SQL_ASCII'].includes(server.encoding)) {
    throw new UserError(`the database is encoded in ${server.encoding}; create one with ENCODING 'UTF8'`);
  }
}

/**
 * Applies what is missing, all or nothing, and gives the names. Processes that start together take turns.
 * The Prisma CLI could do this too, but it is large, slow to start, and downloads an engine.
 */
export function migrate(db: Database, wanted: string[] = knownMigrations()): Promise<string[]> {
  return db.transaction(async (tx) => {
    await checkServer(tx);
    await lock(tx, 'migrations');
    const { schema } = db.address;
    // IF NOT EXISTS would need the right to create one even where it is there.
    if (schema && (await rows(tx, 'SELECT FROM pg_namespace WHERE nspname = $1', schema)).length === 0)
      await tx.query(`CREATE SCHEMA ${tx.escapeIdentifier(schema)}`);
    await tx.query(HISTORY_TABLE);
    const history = await rows<{ name: string }>(
      tx,
      'SELECT migration_name AS name FROM _prisma_migrations WHERE finished_at IS NOT NULL',
    );
    const applied = history.map(({ name }) => name);
    const known = knownMigrations();
    const newer = applied.find((name) => !known.includes(name));
    if (newer) {
      throw new UserError(
        `the database has migration ${newer}, from a newer release or another program; nothing was changed, upgrade Wireloom or give it a ?schema= of its own`,
      );
    }
    if (applied.some((name) => !wanted.includes(name)))
      throw new UserError('the database has a later schema already; use a new one');
    const done: string[] = [];
    for (const name of wanted.filter((one) => !applied.includes(one))) {
      if (!(await isReady(tx, name))) continue;
      const sql = scriptOf(name);
      await tx.query(sql).catch((error) => {
        if (codeOf(error) === DUPLICATE_TABLE)
          throw new UserError(`${messageOf(error)}; give Wireloom an empty database of its own`);
        if (codeOf(error) !== STILL_DEPENDED_ON) throw error;
        throw new UserError(
          `the database cannot be upgraded: ${error.detail.replaceAll('\n', ', and ')}; drop that first`,
        );
      });
      await tx.query(
        `INSERT INTO _prisma_migrations (id, checksum, migration_name, finished_at, applied_steps_count)
         VALUES ($1, $2, $3, now(), 1)`,
        [randomUUID(), createHash('sha256').update(sql).digest('hex'), name],
      );
      done.push(name);
    }
    await withdrawDefaultGrants(tx, ownRelations());
    return done;
  }, LONG_TRANSACTION_MS);
}
