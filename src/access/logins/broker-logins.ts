import type { Login } from '../../contract/topics.ts';
import { DynamicSecurity, PATIENCE_MS } from '../../platform/broker/dynamic-security.ts';
import { type Database, rows, type Sql } from '../../platform/database.ts';
import { EPOCH } from '../../platform/postgres/epoch.ts';
import type { Settings } from '../../platform/settings.ts';
import { repeat } from '../../platform/timing.ts';
import type { Vault } from '../../platform/vault.ts';
import { FORMAT_SQL } from './logins.ts';

const LOOK_MS = 1000;
const AGAIN_MS = 300_000;

/** For `/readyz`, which anybody may ask, and so without the names. */
export async function missingLoginWarnings(sql: Sql): Promise<string[]> {
  const { length } = await rows(sql, 'SELECT FROM login WHERE missing_at_broker');
  return length > 0 ? [`the broker lacks ${length} login(s); the log and their own warnings name them`] : [];
}

/** The lock keeps a revocation from coming in between. */
function giveLogin(db: Database, vault: Vault, broker: DynamicSecurity, name: string): Promise<void> {
  return db.transaction(async (tx) => {
    const locked = `SELECT kind, name, encrypted, ${FORMAT_SQL} FROM login WHERE name = $1 AND encrypted IS NOT NULL FOR UPDATE`;
    const [login] = await rows<Login & { encrypted: string }>(tx, locked, name);
    if (login) await broker.setLogin(login, (await vault.open(tx)).decrypt(login.encrypted));
  });
}

/**
 * A broker that has run on through a restore has later logins. Those that are in use get a row, with no known password, so
 * that they can be renewed and revoked. Gives the names that still have none.
 */
async function takeOver(sql: Sql, names: string[]): Promise<string[]> {
  await sql.query(
    `INSERT INTO login (name, kind, hash) SELECT id, 'gateway', '' FROM gateway WHERE id = ANY ($1)
     UNION ALL SELECT id, 'device', '' FROM device WHERE id = ANY ($1) AND gateway_id IS NULL ON CONFLICT DO NOTHING`,
    [names],
  );
  const left = await rows<{ name: string }>(
    sql,
    'SELECT unnest($1::text[]) AS name EXCEPT SELECT name FROM login',
    names,
  );
  return left.map(({ name }) => name);
}

interface Parts {
  db: Database;
  vault: Vault;
  settings: Settings;
  warn(message: string): void;
}

/**
 * Gives Mosquitto the logins that it lacks, as a new one does, and names those whose password is known only by its hash.
 * The result stops it.
 */
export function supplyLogins(
  { db, vault, settings, warn }: Parts,
  onError: (error: unknown) => void,
): () => Promise<void> {
  const broker = new DynamicSecurity(settings.mqttUrl, settings.mqttLogins, PATIENCE_MS);
  let compared = { connections: -1, epoch: '', at: 0 };
  let unknown: string[] = [];
  let stopped = false;
  const compare = async (epoch: string): Promise<void> => {
    // The database first: a login that is made meanwhile is then in neither list, or only in the broker's.
    const own = await rows<{ name: string; known: boolean }>(
      db,
      'SELECT name, encrypted IS NOT NULL AS known FROM login WHERE hash IS NOT NULL',
    );
    const [listed, { connections }] = [await broker.listLogins(), broker];
    const there = new Set(listed);
    const lacking = listed ? own.filter(({ name }) => !there.delete(name)) : [];
    unknown = [...there];
    for (const { name, known } of lacking) if (known && !stopped) await giveLogin(db, vault, broker, name);
    const missing = lacking.filter(({ known }) => !known).map(({ name }) => name);
    await db.query(
      'UPDATE login SET missing_at_broker = name = ANY ($1) WHERE missing_at_broker <> (name = ANY ($1))',
      [missing],
    );
    if (missing.length > 0)
      warn(`the broker lacks these logins, whose passwords are not known; renew them: ${missing.join(', ')}`);
    compared = { connections, epoch, at: performance.now() };
  };
  const supply = async (): Promise<void> => {
    const [{ epoch }] = (await rows(db, `SELECT ${EPOCH} AS epoch`)) as [{ epoch: string }];
    const isSame = compared.connections === broker.connections && compared.epoch === epoch;
    if (!isSame || performance.now() - compared.at >= AGAIN_MS) await compare(epoch);
    if (unknown.length > 0) unknown = await takeOver(db, unknown);
  };
  const stop = repeat(LOOK_MS, supply, (error) => stopped || onError(error));
  return () => {
    stopped = true;
    // It may be waiting for a broker that will never answer.
    void stop();
    return broker.close();
  };
}
