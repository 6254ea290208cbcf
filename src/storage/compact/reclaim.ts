// Gives space back to the file system, without holding anyone up for long.
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf } from '../../base/errors.ts';
import { type Database, LONG_TRANSACTION_MS, rows, type Transaction } from '../../platform/database.ts';
import { connect, disconnect, liftTimeouts } from '../../platform/postgres/session.ts';
import { within } from '../../platform/timing.ts';

const LOCK_NOT_AVAILABLE = '55P03';
/** Shorter than Postgres's wait for a deadlock, so that it is never a writer who is broken off. */
const BRIEF_LOCKS = `SET LOCAL lock_timeout = '500ms'`;
const OLD_READERS_MS = 3000;

const SNAPSHOTS = `SELECT virtualxid AS id FROM pg_locks JOIN pg_stat_activity USING (pid)
  WHERE locktype = 'virtualxid' AND granted AND backend_xmin IS NOT NULL
    AND datname = current_database() AND usesysid IS NOT NULL AND pid <> pg_backend_pid()`;

/** To a snapshot from before, such as a backup's, a truncated table would seem to have been empty. */
async function outlastReaders(tx: Transaction): Promise<boolean> {
  const readers = (await rows<{ id: string }>(tx, SNAPSHOTS)).map(({ id }) => id);
  for (const deadline = performance.now() + OLD_READERS_MS; performance.now() < deadline; await sleep(20))
    if ((await rows(tx, 'SELECT FROM pg_locks WHERE virtualxid = ANY ($1)', readers)).length === 0) return true;
  return false;
}

/** Empties tables if `isSpent` says that they may be, which nobody can change meanwhile. False also if a reader is in the way. */
export function truncate(
  db: Database,
  tables: string,
  isSpent: (tx: Transaction) => Promise<boolean>,
): Promise<boolean> {
  const work = async (tx: Transaction): Promise<boolean> => {
    await tx.query(`${BRIEF_LOCKS}; LOCK ${tables} IN SHARE ROW EXCLUSIVE MODE`);
    if (!((await isSpent(tx)) && (await outlastReaders(tx)))) return false;
    await tx.query(`TRUNCATE ${tables}`);
    return true;
  };
  return db.transaction(work, LONG_TRANSACTION_MS).catch((error) => {
    if (codeOf(error) !== LOCK_NOT_AVAILABLE) throw error;
    return false;
  });
}

/** Lets new blocks take the place of deleted ones, sooner than autovacuum would. */
export async function vacuumBlocks(db: Database): Promise<void> {
  const client = await connect(db.address);
  const work = client.query(liftTimeouts('closed')).then(() => client.query('VACUUM (ANALYZE, SKIP_LOCKED) block'));
  await within(LONG_TRANSACTION_MS, 'the database', work).finally(() => disconnect(client));
}
