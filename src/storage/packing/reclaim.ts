// Gives the space of what was packed back to the file system, without holding anyone up for long.
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf } from '../../contract/mistake.ts';
import { rows, type Transaction } from '../../platform/database.ts';
import { LOCKS } from '../../platform/locks.ts';

const LOCK_NOT_AVAILABLE = '55P03';
/** Shorter than Postgres's wait for a deadlock, so that it is never a writer who is broken off. */
const LOCK_WAIT = '500ms';
const OLD_READERS_MS = 3000;
/** Up to this size, a table's indexes are built anew in a blink. */
const REINDEX_UP_TO = 16 * 1024 * 1024;

/** Does `work` in a transaction, unless a lock is not to be had soon. */
async function briefly(client: Transaction, work: () => Promise<boolean>): Promise<boolean> {
  await client.query(`BEGIN; SET LOCAL lock_timeout = '${LOCK_WAIT}'`);
  try {
    const done = await work();
    await client.query('COMMIT');
    return done;
  } catch (error) {
    if (codeOf(error) !== LOCK_NOT_AVAILABLE) throw error;
    await client.query('ROLLBACK');
    return false;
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

/** Drops an empty month, or truncates the table of loose blocks, and tells whether it could. */
function removeIfEmpty(client: Transaction, parent: string, table: string): Promise<boolean> {
  const how = parent === 'block' ? 'TRUNCATE' : 'DROP TABLE';
  // By the index, since the table may begin with many empty pages.
  const isEmpty = async (): Promise<boolean> =>
    (await rows(client, `SELECT FROM ${table} ORDER BY series_id LIMIT 1`)).length === 0;
  return briefly(client, async () => {
    for (const lock of [LOCKS.packing, LOCKS.partitions])
      await client.query('SELECT pg_advisory_xact_lock($1, 0)', [lock]);
    if ((await heapBytes(client, table)) === undefined) return true;
    if (!(await isEmpty()) || !(await outlastOldReaders(client))) return false;
    await client.query(`LOCK ${how === 'DROP TABLE' ? `ONLY ${parent}, ` : ''}${table}`);
    if (!(await isEmpty())) return false;
    await client.query(`${how} ${table}`);
    return true;
  });
}

/** For a table that is still in use: its free end is cut off, and the rest is used again. */
export async function shrink(client: Transaction, table: string): Promise<void> {
  await client.query(`VACUUM (ANALYZE) ${table}`);
  await briefly(client, async () => {
    const bloated = await rows(
      client,
      `SELECT WHERE pg_relation_size($1::text) <= ${REINDEX_UP_TO}
         AND pg_indexes_size($1::text) > 2 * pg_relation_size($1::text) + 256 * 1024`,
      table,
    );
    if (bloated.length > 0) await client.query(`REINDEX TABLE ${table}`);
    return true;
  });
}

/** For a partition of `parent` that readings were taken out of. */
export async function tidy(client: Transaction, parent: string, table: string, worthShrinking: boolean): Promise<void> {
  if ((await removeIfEmpty(client, parent, table)) || !worthShrinking) return;
  // A deletion that was cut short has left these, and packing never comes to them.
  const orphans = await client.query(
    `DELETE FROM ${table} WHERE NOT EXISTS (SELECT FROM series s WHERE s.id = series_id)`,
  );
  if (!orphans.rowCount || !(await removeIfEmpty(client, parent, table))) await shrink(client, table);
}
