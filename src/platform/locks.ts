// Postgres advisory locks.
import type { Sql } from './database.ts';

const BASE = 0x776c0000;

const LOCKS = {
  migrations: BASE + 1,
  dataDir: BASE + 2,
  partitions: BASE + 3,
  /** Held while keys or users lose rights. */
  access: BASE + 4,
  /** Held, shared, by each process that has live readers. */
  liveReaders: BASE + 5,
  /** Keyed by a device or a gateway. */
  deviceHistory: BASE + 6,
  deviceCommands: BASE + 7,
  /** Held, shared, while a message makes a device or a gateway; and alone before one is deleted, or while a gateway's devices get its customer. */
  deletions: BASE + 8,
  /** Held by the ingest process that takes direct devices' messages off an outside broker. */
  deviceSession: BASE + 9,
  /** These three are keyed by a group of devices. */
  heads: BASE + 10,
  blocks: BASE + 11,
  corrections: BASE + 12,
  calculations: BASE + 13,
  /** Keyed by an Idempotency-Key. */
  batchKeys: BASE + 14,
  /** These two are held while commands are made, so that those keep the order of their causes. */
  ruleCommands: BASE + 15,
  schedules: BASE + 16,
} as const;

export type LockName = keyof typeof LOCKS;

interface LockOptions {
  /** Each has a lock of its own. They are taken in this order. */
  keys?: number[] | string[];
  shared?: boolean;
  /** It outlasts the transaction, until `unlock` or the end of the connection. */
  session?: boolean;
}

/** Gives for each key whether `action` said true of it. */
async function call(sql: Sql, action: string, name: LockName, { keys = [0], shared }: LockOptions): Promise<boolean[]> {
  const key = typeof keys[0] === 'string' ? 'hashtext(key)' : 'key::int';
  const { rows } = await sql.query<{ result: string }>(
    `SELECT pg_${action}${shared ? '_shared' : ''}(${LOCKS[name]}, ${key})::text AS result FROM unnest($1::text[]) key`,
    [keys.map(String)],
  );
  return rows.map(({ result }) => result === 'true');
}

const taking = ({ session }: LockOptions): string => (session ? 'advisory_lock' : 'advisory_xact_lock');

/** Waits for a lock, and holds it until the transaction ends. */
export async function lock(sql: Sql, name: LockName, options: LockOptions = {}): Promise<void> {
  await call(sql, taking(options), name, options);
}

/** The same without waiting. Says whether it got the lock. */
export const tryLock = async (sql: Sql, name: LockName, options: LockOptions = {}): Promise<boolean> =>
  !(await tryLocks(sql, name, options)).includes(false);

/** Says that for each key. */
export const tryLocks = (sql: Sql, name: LockName, options: LockOptions): Promise<boolean[]> =>
  call(sql, `try_${taking(options)}`, name, options);

export async function unlock(sql: Sql, name: LockName, options: LockOptions = {}): Promise<void> {
  await call(sql, 'advisory_unlock', name, options);
}

export const isLockedSql = (name: LockName): string =>
  `EXISTS (SELECT FROM pg_locks WHERE locktype = 'advisory' AND classid = ${LOCKS[name]}
    AND database = (SELECT oid FROM pg_database WHERE datname = current_database()))`;
