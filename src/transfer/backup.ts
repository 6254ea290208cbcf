import { finished } from 'node:stream/promises';
import { from as copyFrom, to as copyTo } from 'pg-copy-streams';
import { z } from 'zod';
import { doubtOpenCommands } from '../commands/restored.ts';
import { Mistake } from '../contract/mistake.ts';
import { type Database, rows, type Transaction } from '../platform/database.ts';
import { knownMigrations, migrate, ownRelations } from '../platform/migrate.ts';
import { connect, disconnect, liftTimeouts } from '../platform/postgres/session.ts';
import { allowRestoring } from '../storage/packing/allow-blocks.ts';
import { fitPeriods } from '../storage/packing/periods.ts';
import { Partitions, storedMonths } from '../storage/partitions.ts';

// A backup is a line of JSON, then for each table its rows in COPY's text format and a line `\.`.
// Unlike pg_dump's, it needs no program of the server's version, and opens on any Postgres that Wireloom runs on.
const FORMAT = 1;
const END_OF_TABLE = '\\.';
const LONGEST_LINE = 64 * 1024 * 1024;
const PIECE = 1024 * 1024;
/** They describe the running installation, not its data. */
const NOT_BACKED_UP = ['_prisma_migrations', 'ingest_session', 'clock', 'listening'];

const name = z.string().regex(/^\w+$/);
const headSchema = z.object({
  migrations: z.array(z.string()),
  months: z.array(z.string().regex(/^\d{4}-\d\d$/)),
  sequences: z.array(z.object({ name, value: z.int() })),
  tables: z.array(z.object({ name, columns: z.array(name) })),
});
type Head = z.output<typeof headSchema>;

const columnList = (columns: string[]): string => columns.map((column) => `"${column}"`).join();

async function describe(client: Transaction): Promise<Head> {
  const tables = ownRelations().filter((table) => !NOT_BACKED_UP.includes(table));
  return {
    migrations: (
      await rows<{ name: string }>(
        client,
        'SELECT migration_name AS name FROM _prisma_migrations WHERE finished_at IS NOT NULL ORDER BY 1',
      )
    ).map((migration) => migration.name),
    months: await storedMonths(client),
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
       GROUP BY 1 ORDER BY array_position('{gateway,device,series}', relname::text), 1`,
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
      yield* client.query(copyTo(`COPY (SELECT ${columnList(columns)} FROM "${name}") TO STDOUT`));
      yield `${END_OF_TABLE}\n`;
    }
  } finally {
    disconnect(client);
  }
}

async function* linesOf(text: AsyncIterable<string>): AsyncGenerator<string> {
  let rest = '';
  for await (const chunk of text) {
    const lines = (rest + chunk).split('\n');
    rest = lines.pop() ?? '';
    if (rest.length > LONGEST_LINE) throw new Mistake('this is not a Wireloom backup');
    yield* lines;
  }
}

function readHead(line: string | undefined): Head {
  if (!line?.startsWith('{"wireloomBackup":')) throw new Mistake('this is not a Wireloom backup');
  const json = JSON.parse(line);
  const head = json.wireloomBackup === FORMAT ? headSchema.parse(json) : undefined;
  if (head?.migrations.every((migration) => knownMigrations().includes(migration))) return head;
  throw new Mistake('the backup is from a newer release; nothing was changed, upgrade Wireloom');
}

async function loadTable(
  tx: Transaction,
  { name, columns }: Head['tables'][number],
  lines: AsyncGenerator<string>,
): Promise<void> {
  for (let ended = false; !ended; ) {
    let piece = '';
    while (!ended && piece.length < PIECE) {
      const { done, value } = await lines.next();
      if (done) throw new Mistake('the backup ends too early; nothing was restored');
      ended = value === END_OF_TABLE;
      if (!ended) piece += `${value}\n`;
    }
    if (piece) await allowRestoring(tx, name);
    await finished(tx.query(copyFrom(`COPY "${name}" (${columnList(columns)}) FROM STDIN`)).end(piece));
  }
}

/** Fills an empty database, all or nothing, under the backup's own schema; then it migrates. */
export async function restore(db: Database, text: AsyncIterable<string>): Promise<void> {
  const lines = linesOf(text);
  const head = readHead((await lines.next()).value);
  await migrate(db, head.migrations);
  for (const { name } of head.tables) {
    if ((await rows(db, `SELECT 1 FROM "${name}" LIMIT 1`)).length > 0) {
      throw new Mistake(
        'this database is in use; nothing was changed, name a new one with WIRELOOM_DATA_DIR or DATABASE_URL',
      );
    }
  }
  await new Partitions(db).ensure(head.months.map((month) => Date.parse(month)));
  await db.transaction(
    async (tx) => {
      for (const table of head.tables) await loadTable(tx, table, lines);
      // Reading to the end is what checks the file's checksum.
      if (!(await lines.next()).done)
        throw new Mistake('the backup goes on after its last table; nothing was restored');
      for (const { name, value } of head.sequences) await tx.query('SELECT setval($1, $2)', [name, value]);
      await doubtOpenCommands(tx);
    },
    2 ** 31 - 1,
  );
  await migrate(db);
  await fitPeriods(db);
}
