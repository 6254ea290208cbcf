// Gives the space of what was packed back to the file system, without holding anyone up for long.
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf } from '../../base/errors.ts';
import { rows, type Transaction } from '../../platform/database.ts';
import { lock } from '../../platform/locks.ts';

export const LOCK_NOT_AVAILABLE = '55P03';
/** Shorter than Postgres's wait for a deadlock, so that it is never a writer who is broken off. */
export const BRIEF_LOCKS = `SET LOCAL lock_timeout = '500ms'`;
const OLD_READERS_MS = 3000;
/** So many move in a blink. */
const FEW_ROWS = 100_000;
/** A table with more than this for each row, and the slack, is mostly empty. */
const HOLLOW_BYTES = { row: 600, block: 20_000 };
const SLACK_BYTES = 256 * 1024;
const CANCELLED = '57014';

/** Does `work` in a transaction, or gives `otherwise` if that, or a lock, takes too long. */
async function briefly<Result>(client: Transaction, otherwise: Result, work: () => Promise<Result>): Promise<Result> {
  await client.query(`BEGIN; ${BRIEF_LOCKS}`);
  try {
    const done = await work();
    await client.query('COMMIT');
    return done;
  } catch (error) {
    if (![LOCK_NOT_AVAILABLE, CANCELLED].includes(codeOf(error))) throw error;
    await client.query('ROLLBACK');
    return otherwise;
  }
}

/** A snapshot from before the packing, such as a backup's, still needs the deleted rows. */
async function outlastOldReaders(client: Transaction): Promise<boolean> {
  const deadline = performance.now() + OLD_READERS_MS;
  await client.query('SELECT pg_current_xact_id()');
  for (; performance.now() < deadline; await sleep(20)) {
    await client.query('SELECT pg_stat_clear_snapshot()');
    const older = `SELECT FROM pg_stat_activity WHERE datname = current_database() AND usesysid IS NOT NULL
      AND pid <> pg_backend_pid() AND age(backend_xmin) > age(pg_current_xact_id()::xid)`;
    if ((await rows(client, older)).length === 0) return true;
  }
  return false;
}

/** The size of a table's rows; undefined if there is no such table. */
export async function heapBytes(client: Transaction, table: string): Promise<number | undefined> {
  const [found] = await rows<{ bytes: number | null }>(
    client,
    'SELECT pg_relation_size(to_regclass($1)) AS bytes',
    table,
  );
  return found?.bytes ?? undefined;
}

/** `held` says that it is empty, and that a reader or writer is in the way. */
type Removal = 'gone' | 'in use' | 'held';

/** Drops an empty month, or truncates the table of loose blocks. */
function removeIfEmpty(client: Transaction, parent: string, table: string): Promise<Removal> {
  const how = parent === 'block' ? 'TRUNCATE' : 'DROP TABLE';
  // By the index, since the table may begin with many empty pages.
  const isEmpty = async (): Promise<boolean> =>
    (await rows(client, `SELECT FROM ${table} ORDER BY series_id LIMIT 1`)).length === 0;
  return briefly<Removal>(client, 'held', async () => {
    await lock(client, 'packing');
    if ((await heapBytes(client, table)) === undefined) return 'gone';
    if (!(await isEmpty())) return 'in use';
    if (!(await outlastOldReaders(client))) return 'held';
    // Only now, since writers wait for these.
    await lock(client, 'partitions');
    await client.query(`LOCK ${how === 'DROP TABLE' ? `ONLY ${parent}, ` : ''}${table}`);
    if (!(await isEmpty())) return 'in use';
    await client.query(`${how} ${table}`);
    return 'gone';
  });
}

/**
 * For a table that is still in use: its free end is cut off, and the rest is used again. A single row at its end
 * prevents the former, so where few are left, they move to a new file.
 */
async function shrink(client: Transaction, parent: string, table: string): Promise<void> {
  await vacuum(client, table);
  const [hollow] = await rows<{ index: string }>(
    client,
    `SELECT i.relname AS index FROM pg_class c JOIN pg_index ON indrelid = c.oid JOIN pg_class i ON i.oid = indexrelid
     WHERE c.oid = $1::regclass AND c.reltuples <= ${FEW_ROWS} AND pg_total_relation_size(c.oid) > c.reltuples * $2 + ${SLACK_BYTES}`,
    ...[table, parent === 'block' ? HOLLOW_BYTES.block : HOLLOW_BYTES.row],
  );
  if (!hollow) return;
  // By the index, it reads only the rows that are left, and twins keep their order.
  const cluster = `SET LOCAL statement_timeout = '1s'; SET LOCAL enable_sort = off;
    CLUSTER ${table} USING ${client.escapeIdentifier(hollow.index)}`;
  await briefly<unknown>(client, undefined, () => client.query(cluster));
}

export const vacuum = (client: Transaction, table: string): Promise<unknown> =>
  client.query(`VACUUM (ANALYZE) ${table}`);

/** For a partition of `parent` that readings were taken out of. */
export async function tidy(
  client: Transaction,
  parent: string,
  table: string,
  worthShrinking: boolean,
): Promise<Removal> {
  const removal = await removeIfEmpty(client, parent, table);
  if (removal !== 'in use' || !worthShrinking) return removal;
  // A deletion that was cut short has left these, and packing never comes to them.
  const orphans = `DELETE FROM ${table} WHERE NOT EXISTS (SELECT FROM series s WHERE s.id = series_id)`;
  if ((await client.query(orphans)).rowCount) return tidy(client, parent, table, true);
  await shrink(client, parent, table);
  return removal;
}
