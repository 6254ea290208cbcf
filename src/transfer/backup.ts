import { createWriteStream } from 'node:fs';
import { rename, rm } from 'node:fs/promises';
import { pipeline } from 'node:stream/promises';
import { createGzip } from 'node:zlib';
import { to as copyTo } from 'pg-copy-streams';
import { z } from 'zod';
import { type Database, rows, type Transaction } from '../platform/database.ts';
import { ownRelations } from '../platform/migrate.ts';
import { connect, disconnect, liftTimeouts } from '../platform/postgres/session.ts';
import { isoSql } from '../platform/time-range.ts';
import { readVault } from '../platform/vault.ts';
import { UNCOMPACTED_CHUNKS } from '../storage/compact/partitions.ts';
import { oldMonths } from '../storage/compact/upgrade.ts';
import { encryptedThings } from './stored-secrets.ts';

// A backup is a line of JSON, then for each table its rows in COPY's text format and a line `\.`.
// Unlike pg_dump's, it needs no program of the server's version, and opens on any Postgres that Wireloom runs on.
export const FORMAT = 1;
export const END_OF_TABLE = '\\.';
/** They describe the running installation, not its data. The vault goes into the first line, so that a missing key shows at once. */
const NOT_BACKED_UP = [
  '_prisma_migrations',
  'clock',
  'listening',
  'heartbeat',
  'vault',
  'event_channel',
  'console_session',
  'user_link',
];

/** Of these tables, only a part is data. */
const INSTEAD: Record<string, string> = { chunk: UNCOMPACTED_CHUNKS };

const name = z.string().regex(/^\w+$/);
export const headSchema = z.object({
  createdAt: z.iso.datetime().optional(),
  vault: z.object({ salt: z.string(), keys: z.array(z.string()) }).optional(),
  /** What cannot be restored without the secret key. */
  encrypted: z.array(z.string()).optional(),
  migrations: z.array(z.string()),
  months: z.array(z.string().regex(/^\d{4}-\d\d$/)),
  sequences: z.array(z.object({ name, value: z.int() })),
  tables: z.array(z.object({ name, columns: z.array(name) })),
});
export type Head = z.output<typeof headSchema>;

export const columnList = (columns: string[]): string => columns.map((column) => `"${column}"`).join();

async function describe(client: Transaction): Promise<Head> {
  const tables = ownRelations().filter((table) => !NOT_BACKED_UP.includes(table));
  const [{ createdAt, hasVault }] = (await rows(
    client,
    `SELECT ${isoSql('now()')} AS "createdAt", to_regclass('vault') IS NOT NULL AS "hasVault"`,
  )) as [{ createdAt: string; hasVault: boolean }];
  return {
    createdAt,
    ...(hasVault && { vault: await readVault(client), encrypted: await encryptedThings(client) }),
    migrations: (
      await rows<{ name: string }>(
        client,
        'SELECT migration_name AS name FROM _prisma_migrations WHERE finished_at IS NOT NULL ORDER BY 1',
      )
    ).map((migration) => migration.name),
    months: await oldMonths(client),
    sequences: await rows(
      client,
      `SELECT sequencename AS name, last_value AS value FROM pg_sequences
       WHERE schemaname = current_schema AND last_value IS NOT NULL AND regexp_replace(sequencename, '_[a-z]+_seq$', '') = ANY ($1)`,
      tables,
    ),
    // Tables that others refer to come first.
    tables: await rows(
      client,
      `SELECT relname AS name, array_agg(attname::text ORDER BY attnum) AS columns
       FROM pg_class c JOIN pg_attribute ON attrelid = c.oid AND attnum > 0 AND NOT attisdropped
       WHERE relnamespace = quote_ident(current_schema)::regnamespace AND relkind IN ('r', 'p') AND relname = ANY ($1)
       GROUP BY 1 ORDER BY array_position('{customer_account,gateway,device,series,command_batch}', relname::text), 1`,
      tables,
    ),
  };
}

/** All tables as of one instant, while the backend goes on writing. */
export async function* backUp(db: Database): AsyncGenerator<string | Buffer> {
  const client = await connect(db.address);
  try {
    await client.query(`SET idle_in_transaction_session_timeout = 0; ${liftTimeouts('closed')}`);
    await client.query('BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY');
    const head = await describe(client);
    yield `${JSON.stringify({ wireloomBackup: FORMAT, ...head })}\n`;
    for (const { name, columns } of head.tables) {
      yield* client.query(
        copyTo(`COPY (SELECT ${columnList(columns)} FROM ${INSTEAD[name] ?? `"${name}"`}) TO STDOUT`),
      );
      yield `${END_OF_TABLE}\n`;
    }
  } finally {
    disconnect(client);
  }
}

/** Under another name until it is whole, so that a failed backup never replaces a good one. `check` hears how much is written, and may throw. */
export async function writeBackupFile(db: Database, path: string, check = (_bytes: number): void => {}): Promise<void> {
  const draft = `${path}.partial`;
  const file = createWriteStream(draft, { mode: 0o600, flush: true });
  async function* checked(): AsyncGenerator<string | Buffer> {
    for await (const piece of backUp(db)) {
      check(file.bytesWritten);
      yield piece;
    }
  }
  try {
    await pipeline(checked(), createGzip({ level: 1 }), file);
    await rename(draft, path);
  } finally {
    await rm(draft, { force: true });
  }
}
