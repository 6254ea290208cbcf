import { finished } from 'node:stream/promises';
import { from as copyFrom } from 'pg-copy-streams';
import { audit, commandLine } from '../access/audit/audit.ts';
import { remakeSqlReaders } from '../access/sql-readers.ts';
import { UserError } from '../base/errors.ts';
import { type Database, rows, type Transaction } from '../platform/database.ts';
import { knownMigrations, migrate } from '../platform/migrate.ts';
import type { Settings } from '../platform/settings.ts';
import type { Vault } from '../platform/vault.ts';
import { fitPeriods } from '../storage/compact/periods.ts';
import { prepareOldTables } from '../storage/compact/upgrade.ts';
import { lastHeard } from '../storage/read/latest.ts';
import { columnList, END_OF_TABLE, FORMAT, type Head, headSchema } from './backup.ts';
import { dropEncrypted, encryptStoredSecrets, PASSWORDS } from './stored-secrets.ts';

const LONGEST_LINE = 64 * 1024 * 1024;
const PIECE = 1024 * 1024;
/** The next start then finds a database that has gone back to that time, as it does after a failover. */
const MARK_RESTORED = `INSERT INTO heartbeat (lineage, epoch, since, until) VALUES ('backup', 'backup', now(), coalesce($1, now()))
  ON CONFLICT (id) DO UPDATE SET lineage = excluded.lineage, epoch = excluded.epoch,
    until = CASE heartbeat.lineage WHEN 'backup' THEN heartbeat.until ELSE excluded.until END`;

export interface Restored {
  /** When the backup was made. For one of an earlier release, that is about when it last heard a device. */
  time: Date | undefined;
  /** What was left out for lack of the secret key. */
  dropped: string[];
  /** The SQL readers whose roles could not be made. */
  readers: string[];
}

async function* linesOf(text: AsyncIterable<string>): AsyncGenerator<string> {
  let rest = '';
  for await (const chunk of text) {
    const lines = (rest + chunk).split('\n');
    rest = lines.pop() ?? '';
    if (rest.length > LONGEST_LINE) throw new UserError('this is not a Wireloom backup');
    yield* lines;
  }
}

function readHead(line: string | undefined): Head {
  if (!line?.startsWith('{"wireloomBackup":')) throw new UserError('this is not a Wireloom backup');
  const json = JSON.parse(line);
  const head = json.wireloomBackup === FORMAT ? headSchema.parse(json) : undefined;
  if (head?.migrations.every((migration) => knownMigrations().includes(migration))) return head;
  throw new UserError('the backup is from a newer release; nothing was changed, upgrade Wireloom');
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
      if (done) throw new UserError('the backup ends too early; nothing was restored');
      ended = value === END_OF_TABLE;
      if (!ended) piece += `${value}\n`;
    }
    await finished(tx.query(copyFrom(`COPY "${name}" (${columnList(columns)}) FROM STDIN`)).end(piece));
  }
}

async function mustBeUnused(db: Database, { tables }: Head): Promise<void> {
  // A start alone makes an authority.
  for (const { name } of tables.filter((table) => table.name !== 'authority')) {
    if ((await rows(db, `SELECT 1 FROM "${name}" LIMIT 1`)).length > 0) {
      throw new UserError(
        'this database is in use; nothing was changed, name a new one with WIRELOOM_DATA_DIR or DATABASE_URL',
      );
    }
  }
}

/** Fills an empty database, all or nothing, under the backup's own schema; then it migrates. */
export async function restore(
  { db, vault, settings }: { db: Database; vault: Vault; settings: Settings },
  text: AsyncIterable<string>,
  withoutSecrets: boolean,
): Promise<Restored> {
  const lines = linesOf(text);
  const head = readHead((await lines.next()).value);
  const locked = head.vault !== undefined && !(await vault.unlock(head.vault));
  const dropped = (locked && head.encrypted) || [];
  // The embedded broker goes by the passwords' hashes.
  if (dropped.some((what) => what !== PASSWORDS || settings.mqttUrl) && !withoutSecrets)
    throw new UserError(
      `the backup needs the secret key of its installation, for ${dropped.join(', ')}; nothing was restored. ${vault.advice}. If the key is lost, --without-secrets restores the rest`,
    );
  await migrate(db, head.migrations);
  await mustBeUnused(db, head);
  await db.transaction(
    async (tx) => {
      await prepareOldTables(tx, head.months);
      if (head.vault) await tx.query('DELETE FROM vault; DELETE FROM authority');
      for (const table of head.tables) await loadTable(tx, table, lines);
      // Reading to the end is what checks the file's checksum.
      if (!(await lines.next()).done)
        throw new UserError('the backup goes on after its last table; nothing was restored');
      for (const { name, value } of head.sequences) await tx.query('SELECT setval($1, $2)', [name, value]);
      if (locked) await dropEncrypted(tx);
      else if (head.vault)
        await tx.query('INSERT INTO vault (salt, keys) VALUES ($1, $2)', [head.vault.salt, head.vault.keys]);
    },
    2 ** 31 - 1,
  );
  await migrate(db);
  const made = head.createdAt ?? (await lastHeard(db));
  const time = made === undefined ? undefined : new Date(made);
  await db.transaction(async (tx) => {
    await tx.query(MARK_RESTORED, [time]);
    await audit(tx, commandLine('restore'), {
      action: 'backup.restore',
      subject: 'database',
      customer: null,
      after: { time, dropped },
    });
  });
  await encryptStoredSecrets(db, vault);
  await fitPeriods(db);
  return { time, dropped, readers: await remakeSqlReaders(db) };
}
